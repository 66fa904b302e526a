"""Clients that retry until they are acknowledged, and the ledger of what was."""

import random
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import httpx

from sketchcore import Sketch, SketchSpec
from tools.testbed.loopback import wait_until

Pairs = list[tuple[int, int]]

_PATIENCE_SECONDS = 180
_STREAMS = 40


class FaultError(AssertionError):
    """The service broke a promise."""


def sketch_of(spec: SketchSpec, pairs: Pairs) -> Sketch:
    sketch = Sketch(spec)
    sketch.update_many([key for key, _ in pairs], [delta for _, delta in pairs])
    return sketch


class Caller:
    """Retries whatever the service says may be retried, and counts those answers."""

    def __init__(self, url: str) -> None:
        self.http = httpx.Client(base_url=f"{url}/v1/collections/", timeout=60, verify=False)
        self.retries: Counter[str] = Counter()

    def call(self, method: str, path: str, *also: int, **request: object) -> httpx.Response:
        """The first answer that is a success, or has one of the statuses `also`."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            try:
                response = self.http.request(method, path, **request)
            except httpx.TransportError:
                self.retries["connection"] += 1
            else:
                if response.is_success or response.status_code in also:
                    return response
                if response.status_code not in (429, 503) or "retry-after" not in response.headers:
                    raise FaultError(f"{method} {path}: {response.text}")
                self.retries[response.json()["code"]] += 1
            time.sleep(0.02)
        raise FaultError(f"{method} {path}: the service did not recover")

    def post(self, collection: str, streams: dict[str, Pairs], key: str, *also: int) -> bool:
        events = [{"stream": s, "key": k, "delta": d} for s in streams for k, d in streams[s]]
        request = {"json": events, "headers": {"Idempotency-Key": key}}
        return self.call("POST", f"{collection}/updates", *also, **request).is_success

    def stored(self, collection: str, stream: str) -> bytes | None:
        response = self.call("GET", f"{collection}/sketch", 404, params={"stream": stream})
        return response.content if response.is_success else None


class Traffic:
    """Writers that run for the length of a `with` block, which ends by checking every stream."""

    spec = SketchSpec(alpha=0.75, k=32)

    def __init__(self, caller: Caller, seed: int, writers: int = 4) -> None:
        self.caller, self.batches, self.events = caller, 0, 0
        self._seeds = [f"{seed}-{n}" for n in range(writers)]
        self._ledger: dict[str, Sketch] = defaultdict(lambda: Sketch(self.spec))
        self._lock, self._stop = threading.Lock(), threading.Event()

    def __enter__(self) -> Self:
        self.caller.call("PUT", "main", json={"alpha": self.spec.alpha, "k": self.spec.k})
        self._pool = ThreadPoolExecutor(len(self._seeds))
        self._writers = [self._pool.submit(self._write, seed) for seed in self._seeds]
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._stop.set()
        self._pool.shutdown()
        if kind is None:
            self._raise_failures()
            for stream, sketch in self._ledger.items():
                if self.caller.stored("main", stream) != sketch.to_bytes():
                    raise FaultError(f"stream {stream} is not the sum of its acknowledged events")

    def await_progress(self) -> None:
        """Return once writes are being acknowledged again, so that each fault meets live ones."""
        target = self.batches + len(self._seeds)
        wait_until(lambda: self._raise_failures() or self.batches >= target, "writes resume")

    def _raise_failures(self) -> None:
        for writer in self._writers:
            if writer.done():
                writer.result()

    def _write(self, seed: str) -> None:
        rng, number = random.Random(seed), 0
        while not self._stop.is_set():
            number += 1
            size = rng.choice([1, 3, 40])
            streams = {
                f"s{s}": [(rng.randrange(10**6), rng.randint(-99, 99)) for _ in range(size)]
                for s in rng.sample(range(_STREAMS), rng.choice([1, 1, 8]))
            }
            sketches = {stream: sketch_of(self.spec, pairs) for stream, pairs in streams.items()}
            if len(streams) == 1 and rng.random() < 0.2:
                ((stream, sketch),) = sketches.items()
                request = {"content": sketch.to_bytes(), "params": {"stream": stream}}
                headers = {"Idempotency-Key": f"{seed}-{number}"}
                self.caller.call("POST", "main/sketch", headers=headers, **request)
            else:
                self.caller.post("main", streams, f"{seed}-{number}")
            with self._lock:
                for stream, sketch in sketches.items():
                    self._ledger[stream] += sketch
                self.batches += 1
                self.events += size * len(streams)
