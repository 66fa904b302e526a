"""Small decodings that are wanted together, done as one.

Most of the cost of decoding one or two streams is a few calls into kernels, however many streams
they cover. The store's replies to concurrent queries arrive together, so the first query waits for
one turn of the event loop, and then decodes for all that have joined it.
"""

import asyncio
from dataclasses import dataclass, field

import numpy as np

from sketchcore.arrays import Words
from sketchcore.errors import CorruptDataError
from sketchcore.store.cells import add_runs
from sketchcore.store.layout import Collection

# Bytes of sketches in one shared decoding: 24 of the default spec, which is still few enough to
# decode on the event loop.
_SHARED_BYTES = 100_000


@dataclass(slots=True)
class _Group:
    cells: list[bytes] = field(default_factory=list)
    stored: list[bytes] = field(default_factory=list)
    # Each gets the states of the whole group, or None if it must decode by itself.
    waiting: list["asyncio.Future[Words | None]"] = field(default_factory=list)


class Gatherer:
    """Decodes the cells of concurrent queries. It belongs to one event loop."""

    def __init__(self) -> None:
        # For each collection's creation id, the group that can still be joined.
        self._open: dict[str, _Group] = {}

    async def states(
        self, collection: Collection, cells: list[bytes], stored: list[bytes]
    ) -> Words:
        """The state of each cell, from its base and tail. They may share one array with others."""
        group = self._open.get(collection.id)
        if group is None or (len(group.cells) + 2) * collection.spec.sketch_bytes > _SHARED_BYTES:
            start, states = 0, await self._lead(collection, _Group(cells.copy(), stored.copy()))
        else:
            start, joined = len(group.cells), asyncio.get_running_loop().create_future()
            group.cells += cells
            group.stored += stored
            group.waiting.append(joined)
            states = await joined
        if states is None:
            return await _decoded(collection, cells, stored)
        return states[start : start + len(cells)]

    async def _lead(self, collection: Collection, group: _Group) -> Words | None:
        self._open[collection.id], states = group, None
        try:
            try:
                await asyncio.sleep(0)
            finally:
                if self._open.get(collection.id) is group:
                    del self._open[collection.id]
            states = await _decoded(collection, group.cells, group.stored)
        except CorruptDataError:
            # Each query decodes again by itself, so that only its own streams can fail it.
            pass
        finally:
            for joined in group.waiting:
                if not joined.done():
                    joined.set_result(states)
        return states


async def _decoded(collection: Collection, cells: list[bytes], stored: list[bytes]) -> Words:
    states = np.zeros((len(cells), *collection.spec.shape), np.uint64)
    await add_runs(collection, states, cells, stored, range(len(cells)))
    return states
