"""How soon oversize requests are refused, and how small ones fare during large ingests."""

import itertools
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np

from benchmarks.harness import Row, main
from benchmarks.load import request, send_all
from benchmarks.service import create, running_service, updates
from tools.testbed import oversize

# About 27 MB of JSON.
LARGE_EVENTS = 500_000


def _delays(port: int, message: bytes, go_on) -> list[float]:
    delays = []
    while go_on(len(delays)):
        delays.append(send_all(port, [message]))
        time.sleep(0.005)
    return delays


def run(_data: Path | None) -> Iterator[Row]:
    with running_service() as service, httpx.Client(base_url=service.url, timeout=120) as http:
        create(service, "w", **oversize.WINDOWED)
        create(service, "b")
        send_all(service.port, [updates("w", [0]), updates("b", [0, 1])])
        large = updates("b", list(range(2, 102)) * (LARGE_EVENTS // 100))
        valid = min(send_all(service.port, [large]) for _ in range(3))

        for target in ("/healthz", "/v1/collections/b/distance?a=stream-0&b=stream-1"):
            message = request("GET", target)
            idle = np.percentile(_delays(service.port, message, lambda n: n < 500), 99)
            with ThreadPoolExecutor(1) as pool:
                load = pool.submit(send_all, service.port, itertools.repeat(large, 16), 4)
                busy = _delays(service.port, message, lambda _, load=load: not load.done())
            load.result()
            worst, work = np.percentile(busy, 99), target.partition("?")[0].rpartition("/")[2]
            times = f"{worst * 1000:.0f} ms", f"{idle * 1000:.1f} ms idle"
            yield Row(f"99th percentile of `{work}` in four large ingests", *times, worst / idle)

        oversize.cap_memory(service.process.pid)
        for name, method, route, body in oversize.requests():
            start = time.perf_counter()
            status = http.request(method, f"/v1/collections/w/{route}", content=body).status_code
            seconds = time.perf_counter() - start
            times = f"{status} in {seconds:.2f} s", f"{valid:.2f} s"
            yield Row(f"Refusing: {name}", *times, seconds / valid)


if __name__ == "__main__":
    main(run)
