"""A small HTTP load generator. A general client would take more processor than the service."""

import asyncio
import time
from collections.abc import Iterable

import uvloop

from tools.testbed.loopback import HOST


def request(method: str, target: str, body: bytes = b"", key: str | None = None) -> bytes:
    head = f"{method} {target} HTTP/1.1\r\nHost: {HOST}\r\nContent-Type: application/json\r\n"
    if key:
        head += f"Idempotency-Key: {key}\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body


def send_all(port: int, requests: Iterable[bytes], connections: int = 1) -> float:
    """The seconds that a loopback service takes to answer them all with 200."""
    waiting = iter(requests)

    async def connection() -> None:
        reader, writer = await asyncio.open_connection(HOST, port)
        for message in waiting:
            writer.write(message)
            head = await reader.readuntil(b"\r\n\r\n")
            length = int(head.partition(b"content-length:")[2].partition(b"\r")[0])
            body = await reader.readexactly(length)
            if not head.startswith(b"HTTP/1.1 200"):
                raise RuntimeError(head + body)
        writer.close()

    async def timed() -> float:
        start = time.perf_counter()
        await asyncio.gather(*(connection() for _ in range(connections)))
        return time.perf_counter() - start

    return uvloop.run(timed())
