"""Bounds on the work in flight in one worker. What is past them is shed with 429."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from contextvars import ContextVar

from app.settings import Settings
from sketchcore.errors import OverloadedError

# Large requests that may wait, for each that may run.
_QUEUE_FACTOR = 8
# Bodies up to this size are bounded by their number, so large ones cannot crowd them out.
SMALL_BODY_BYTES = 16_384
_has_turn = ContextVar("has_turn", default=False)


class Admission:
    """Counts the requests, the bytes of large bodies and the large work that one worker has."""

    def __init__(self, settings: Settings) -> None:
        self._requests = settings.max_requests
        self._body_bytes = settings.body_memory_mb * 2**20
        self._large = settings.max_large_requests * (1 + _QUEUE_FACTOR)
        self._running = asyncio.Semaphore(settings.max_large_requests)

    def enter(self) -> None:
        """Take a place for one request, which `leave` gives back."""
        if self._requests == 0:
            raise _overloaded("requests")
        self._requests -= 1

    def hold(self, body_bytes: int) -> None:
        """Reserve memory for a body, which `leave` gives back."""
        if body_bytes > self._body_bytes:
            raise _overloaded("large bodies")
        self._body_bytes -= body_bytes

    def leave(self, body_bytes: int) -> None:
        """Give back a request's place, and all the bytes that were held for it."""
        self._requests += 1
        self._body_bytes += body_bytes

    @asynccontextmanager
    async def large(self) -> AsyncIterator[None]:
        """A turn for work that takes much time or memory. Small requests never wait for one.

        A request that already has a turn keeps it, since waiting for a second could deadlock.
        """
        if _has_turn.get():
            yield
            return
        if self._large == 0:
            raise _overloaded("large requests")
        self._large -= 1
        token = _has_turn.set(True)
        try:
            async with self._running:
                yield
        finally:
            _has_turn.reset(token)
            self._large += 1


def _overloaded(what: str) -> OverloadedError:
    return OverloadedError(f"the service has too many {what} in flight; nothing was done, so retry")
