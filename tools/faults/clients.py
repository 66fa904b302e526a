"""Clients that retry until they are acknowledged."""

import time
from collections import Counter

import httpx

from sketchcore import Sketch, SketchSpec

Pairs = list[tuple[int, int]]

# Seconds after which a service is taken not to recover. It allows for compiling on a busy machine.
_PATIENCE_SECONDS = 180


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

    def post(
        self, collection: str, streams: dict[str, Pairs], key: str, *also: int, **fields: object
    ) -> bool:
        """Whether the events, each with `fields` added, were stored."""
        events = [
            {"stream": s, "key": k, "delta": d, **fields} for s in streams for k, d in streams[s]
        ]
        request = {"json": events, "headers": {"Idempotency-Key": key}}
        return self.call("POST", f"{collection}/updates", *also, **request).is_success

    def stored(self, collection: str, stream: str, **query: object) -> bytes | None:
        """A stream's sketch, or None if there is no such stream."""
        response = self.call("GET", f"{collection}/sketch", 404, params={"stream": stream, **query})
        return response.content if response.is_success else None
