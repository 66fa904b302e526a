"""The baseline service, written the obvious way: pydantic, NumPy for each event, and WATCH."""

import hashlib
import os

import numpy as np
import redis.asyncio as redis
from fastapi import FastAPI
from pydantic import BaseModel

ALPHA, K, RANK = 1.5, 256, 175

app = FastAPI()
store = redis.from_url(os.environ["OBVIOUS_REDIS_URL"])


class Event(BaseModel):
    stream: str
    key: str
    delta: float = 1


def column(key: str) -> np.ndarray:
    random = np.random.default_rng(int.from_bytes(hashlib.blake2b(key.encode()).digest()[:8]))
    angle, wait = random.uniform(-np.pi / 2, np.pi / 2, K), random.exponential(size=K)
    scale = (np.cos((1 - ALPHA) * angle) / wait) ** ((1 - ALPHA) / ALPHA)
    return np.sin(ALPHA * angle) / np.cos(angle) ** (1 / ALPHA) * scale


def decode(value: bytes | None) -> np.ndarray:
    return np.zeros(K) if value is None else np.frombuffer(value)


@app.get("/readyz")
async def ready() -> bool:
    return await store.ping()


@app.post("/v1/collections/{collection}/updates")
async def updates(collection: str, events: list[Event]) -> dict[str, int]:
    sums: dict[str, np.ndarray] = {}
    for event in events:
        key = f"{collection}:{event.stream}"
        sums[key] = sums.get(key, 0) + event.delta * column(event.key)

    async def add(pipe: redis.client.Pipeline) -> None:
        stored = await pipe.mget(list(sums))
        pipe.multi()
        pipe.mset(
            {k: (decode(old) + sums[k]).tobytes() for k, old in zip(sums, stored, strict=True)}
        )

    await store.transaction(add, *sums)
    return {"applied": len(events)}


@app.get("/v1/collections/{collection}/distance")
async def distance(collection: str, a: str, b: str) -> dict[str, float]:
    first, second = map(decode, await store.mget(f"{collection}:{a}", f"{collection}:{b}"))
    return {
        "estimate": float(np.partition(np.abs(first - second), RANK - 1)[RANK - 1] ** ALPHA / 1.849)
    }
