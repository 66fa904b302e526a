"""Neighbours over HTTP: the first query, which loads the index, and those after it."""

import time
from collections.abc import Iterator
from pathlib import Path

import httpx
import numpy as np

from benchmarks.harness import Row, best_times, main
from benchmarks.load import send_all
from benchmarks.service import create, running_service, updates

STREAMS = 100_000
# Enough that each stream is stored as a base.
EVENTS_EACH = 110


def run(_data: Path | None) -> Iterator[Row]:
    with running_service() as service, httpx.Client(base_url=service.url, timeout=600) as http:
        create(service, "n")
        parts = (list(range(start, start + 1000)) for start in range(0, STREAMS, 1000))
        send_all(service.port, (updates("n", part * EVENTS_EACH) for part in parts))
        random = np.random.default_rng(0)

        def ask() -> None:
            stream = f"stream-{random.integers(STREAMS)}"
            http.get("/v1/collections/n/neighbors", params={"stream": stream}).raise_for_status()

        def write_then_ask() -> None:
            send_all(service.port, [updates("n", random.integers(STREAMS, size=100).tolist())])
            ask()

        start = time.perf_counter()
        ask()
        cold = time.perf_counter() - start
        matrix = random.integers(2**31, size=(STREAMS, 256), dtype=np.int32)
        warm, after, one_pass = best_times(ask, write_then_ask, matrix.max, rounds=20)
    for when, seconds in (("cold", cold), ("warm", warm), ("with a write to 100 streams", after)):
        times = f"{seconds * 1000:,.1f} ms", f"{one_pass * 1000:.1f} ms"
        yield Row(f"10 nearest of 100,000 over HTTP, {when}", *times, seconds / one_pass)


if __name__ == "__main__":
    main(run)
