"""The service over HTTP, durable and with one worker, against the obvious service."""

import contextlib
import itertools
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import httpx
import msgspec

from benchmarks.harness import Row, main
from benchmarks.load import request, send_all
from testbed.loopback import HOST, free_port, wait_until
from testbed.redis_servers import RedisServer
from testbed.services import ServiceProcess, clean_environment, is_ready

BATCH = 10_000
CONNECTIONS = 32
ROUNDS = 3
_keys = itertools.count()
_random = random.Random(0)


@contextlib.contextmanager
def running_service(*flags: object) -> Iterator[ServiceProcess]:
    """`sketchcore serve` with its embedded store in a temporary folder."""
    with tempfile.TemporaryDirectory() as folder, ServiceProcess(Path(folder), *flags) as service:
        yield service


@contextlib.contextmanager
def obvious_service() -> Iterator[int]:
    """Yields its port. Its store is the same server, as durable, on the same kind of socket."""
    port = free_port()
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(Path(folder), unixsocket=f"{folder}/store.sock"),
    ):
        command = [sys.executable, "-m", "uvicorn", "benchmarks.obvious:app", "--port", str(port)]
        environment = clean_environment(OBVIOUS_REDIS_URL=f"unix://{folder}/store.sock")
        with subprocess.Popen([*command, "--log-level", "warning"], env=environment) as process:
            try:
                wait_until(lambda: is_ready(f"http://{HOST}:{port}"), "the baseline is ready")
                yield port
            finally:
                process.terminate()


def create(service: ServiceProcess, name: str, **spec: object) -> None:
    httpx.put(f"{service.url}/v1/collections/{name}", json=spec).raise_for_status()


def updates(collection: str, streams: list[int]) -> bytes:
    """A request with one event, on a key never used before, for each item of `streams`."""
    events = [
        {
            "stream": f"stream-{s}",
            "key": f"key-{next(_keys)}",
            "delta": _random.randint(-99, 99) or 1,
        }
        for s in streams
    ]
    return request("POST", f"/v1/collections/{collection}/updates", msgspec.json.encode(events))


def _batches(collection: str, count: int, streams: int) -> list[bytes]:
    return [updates(collection, [i % streams for i in range(BATCH)]) for _ in range(count)]


def _single_events() -> list[bytes]:
    return [updates("b", [_random.randrange(100)]) for _ in range(10_000)]


def _distances() -> list[bytes]:
    pairs = (_random.sample(range(100), 2) for _ in range(10_000))
    path = "/v1/collections/b/distance?a=stream-{}&b=stream-{}"
    return [request("GET", path.format(*pair)) for pair in pairs]


def run(_data: Path | None) -> Iterator[Row]:
    with running_service() as service, obvious_service() as obvious:
        for name in ("b", "wide"):
            create(service, name, alpha=1.5)
        narrow, wide, theirs = [], [], []
        for _ in range(ROUNDS):
            narrow.append(send_all(service.port, _batches("b", 43, 100)) / 43)
            # As many batches as fill a tail, so that each round pays for folding every stream.
            wide.append(send_all(service.port, _batches("wide", 43, BATCH)) / 43)
            theirs.append(send_all(obvious, _batches("b", 2, 100)) / 2)
        rates = [f"{BATCH / min(times):,.0f} events/s" for times in (narrow, theirs)]
        work = "HTTP, JSON batches of 10,000 over 100 streams"
        yield Row(work, *rates, min(theirs) / min(narrow), at_least=30)
        times = [f"{min(times) * 1000:.1f} ms" for times in (wide, narrow)]
        work = "10,000 events over 10,000 streams, against over 100"
        yield Row(work, *times, min(wide) / min(narrow), at_most=5)

        # Distances come second, so that they read the tails that the single events leave.
        for work, make in (("One event a request", _single_events), ("GET distance", _distances)):
            ours = baseline = 0.0
            for _ in range(ROUNDS):
                ours = max(ours, 10_000 / send_all(service.port, make(), CONNECTIONS))
                baseline = max(baseline, 3000 / send_all(obvious, make()[:3000], CONNECTIONS))
            rates = [f"{rate:,.0f} requests/s" for rate in (ours, baseline)]
            yield Row(f"{work}, 32 connections", *rates, ours / baseline, at_least=2)


if __name__ == "__main__":
    main(run)
