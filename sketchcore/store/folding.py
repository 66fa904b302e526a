"""Folding long tails into their bases. The sum never changes, so losing a race costs nothing."""

import asyncio
import logging
from collections.abc import Sequence

import numpy as np

from sketchcore.errors import SketchcoreError
from sketchcore.store import records, work
from sketchcore.store.layout import Collection, StaleCollectionError
from sketchcore.store.link import Link
from sketchcore.store.reader import Reader, add_runs, by_shard
from sketchcore.store.scripts import Script

log = logging.getLogger(__name__)

_FOLD = Script("fold")
_ROUNDS = 3


class Folder:
    """A writer waits for the folds that it asked for, so writes cannot outrun them."""

    def __init__(self, link: Link, reader: Reader) -> None:
        self._link, self._reader = link, reader
        self._running: dict[tuple[str, bytes], asyncio.Event] = {}

    async def fold(self, collection: Collection, cells: Sequence[bytes]) -> None:
        """Never raises: the write that led here is already stored."""
        wanted = {(collection.id, cell) for cell in cells}
        others = {self._running[key] for key in wanted if key in self._running}
        done = asyncio.Event()
        mine = {key: done for key in wanted if key not in self._running}
        self._running |= mine
        try:
            for part in work.parts([cell for _, cell in mine], work.part_size(collection.spec)):
                for _ in range(_ROUNDS):
                    part = part and await self._fold_once(collection, part)
        except StaleCollectionError:
            pass
        except SketchcoreError as error:
            log.warning("fold put off: %s", error)
        finally:
            for key in mine:
                del self._running[key]
            done.set()
        for other in others:
            await other.wait()

    async def _fold_once(self, collection: Collection, cells: Sequence[bytes]) -> list[bytes]:
        """Returns the cells whose tails are still too long."""
        runs = await self._reader.fetch(collection, cells)
        states = np.zeros((len(cells), *collection.spec.shape), np.uint64)
        await add_runs(collection, states, cells, runs, range(len(cells)))
        bases = await work.compute(states.nbytes // 4, records.from_states, states)
        calls: list[tuple[list[bytes], list[bytes], list[bytes]]] = []
        for shard, group in by_shard(collection, map(collection.stream_of, cells)).items():
            # With no tail there is nothing to fold, and the stream may have been deleted.
            if group := [at for at in group if runs[2 * at + 1]]:
                if not calls or await self._link.clustered():
                    calls.append(([], [], []))
                folded, keys, arguments = calls[-1]
                for at in group:
                    folded.append(cells[at])
                    keys += (shard.base + cells[at], shard.tail + cells[at])
                    arguments += (runs[2 * at], runs[2 * at + 1], bases[at])
        replies = await work.together(self._link.run(_FOLD, keys, args) for _, keys, args in calls)
        return [
            cell
            for (folded, _, _), lengths in zip(calls, replies, strict=True)
            for cell, length in zip(folded, lengths, strict=True)
            if length > collection.fold_bytes
        ]
