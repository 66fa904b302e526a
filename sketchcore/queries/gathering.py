"""Small reads that arrive together, made as one.

Most of the cost of reading one or two streams does not depend on how many are read: a command to
the store, and a few calls into kernels. So the first read waits for one turn of the event loop, and
then fetches and decodes for all that have joined it. The fetch starts after the last has joined, so
each still reflects every write that was acknowledged before it began.
"""

import asyncio
from collections.abc import Sequence

from sketchcore.errors import CorruptDataError, StreamNotFoundError
from sketchcore.sketch import Sketch
from sketchcore.store.layout import Collection
from sketchcore.store.reader import Reader
from sketchcore.window import ALWAYS

# Bytes of sketches in one shared read: 24 of the default spec, still few enough to decode on the
# event loop.
_SHARED_BYTES = 100_000

# The names that one read wants, and where it waits for their sketches. None means "read alone".
_Joined = tuple[Sequence[str], "asyncio.Future[list[Sketch] | None]"]


class Gatherer:
    """Reads a few streams of collections with no window. It belongs to one event loop."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        # For each collection's creation id, the reads that have joined the one that is waiting.
        self._open: dict[str, list[_Joined]] = {}

    async def sketches(self, collection: Collection, names: Sequence[str]) -> list[Sketch]:
        """The same sketches, or the same error, as `Reader.sketches` gives."""
        joined = self._open.get(collection.id)
        if joined is None or 2 * (len(joined) + 2) * collection.spec.sketch_bytes > _SHARED_BYTES:
            found = await self._lead(collection, names)
        else:
            joined.append((names, asyncio.get_running_loop().create_future()))
            found = await joined[-1][1]
        return found or await self._reader.sketches(collection, names, ALWAYS)

    async def _lead(self, collection: Collection, names: Sequence[str]) -> list[Sketch] | None:
        joined: list[_Joined] = []
        self._open[collection.id] = joined
        found: dict[str, Sketch] = {}
        try:
            try:
                await asyncio.sleep(0)
            finally:
                if self._open.get(collection.id) is joined:
                    del self._open[collection.id]
            if joined:
                found = await self._read(
                    collection, [*names, *(n for own, _ in joined for n in own)]
                )
        finally:
            for own, waiting in joined:
                if not waiting.done():
                    waiting.set_result([found[name] for name in own] if found else None)
        return [found[name] for name in names] if found else None

    async def _read(self, collection: Collection, names: list[str]) -> dict[str, Sketch]:
        try:
            runs = await self._reader.stored(collection, names)
            sketches = await self._reader.sketches_of(collection, names, runs)
        except (StreamNotFoundError, CorruptDataError):
            # One stream is at fault. Each read is made again alone, and only its own can fail it.
            return {}
        return dict(zip(names, sketches, strict=True))
