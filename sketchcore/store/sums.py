"""Sums of ranges that a worker has read, kept up to date from each shard's journal.

A ranking or a neighbour query is usually asked again a little later, when most streams have gained
a few events. Reading their ranges again would cost many pieces for each stream. So a reader opens a
**journal** on the shard, to which writers copy the records that they append:

    id (12 bytes) | entry | entry | ...
    entry = two lengths (uint32) | cells, joined by byte 254 | their records

Before each use the worker replays the new entries onto its sums. There must be one for each
version that the shard has gained. If there is not, because the journal filled, expired or missed a
delete, the worker forgets the streams that the shard's change log names.
"""

import asyncio
import contextlib
import secrets
import struct
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sketchcore.arrays import Words
from sketchcore.errors import UnavailableError
from sketchcore.store import records, work
from sketchcore.store.cells import CellReader, add_runs, by_shard, checked
from sketchcore.store.layout import Collection, Shard
from sketchcore.store.link import Link
from sketchcore.store.rollups import Range, Rollups
from sketchcore.store.scripts import Script
from sketchcore.window import Span

_JOURNAL = Script("journal")
_ID_BYTES = 12
_ENTRY_HEAD = struct.Struct("<II")
# A journal lasts this many milliseconds, so writers stop paying for one that nobody reads.
_JOURNAL_MS = 600_000
# A worker's memory for sums: about 30,000 of them at the default spec.
_BUDGET_BYTES = 2**27
# The Python objects around one sum.
_SUM_BYTES = 300
# Spans of one collection whose sums are kept. Every journal entry is tried against each.
_MOST_SPANS = 128


class _Sum(NamedTuple):
    state: Words
    present: bool


@dataclass(slots=True)
class _Place:
    """How far a shard's journal has been replayed."""

    version: int = -1
    journal: bytes = bytes(_ID_BYTES)
    length: int = 0


@dataclass(slots=True)
class _Kept:
    """One collection's sums. An entry that is not a `_Sum` marks a read that is under way."""

    collection: Collection
    epoch: int = -1
    places: defaultdict[int, _Place] = field(default_factory=lambda: defaultdict(_Place))
    # The least recently used span comes first.
    spans: dict[Span, dict[bytes, object]] = field(default_factory=dict)
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)

    def nbytes(self) -> int:
        count = sum(map(len, self.spans.values()))
        return count * (self.collection.spec.sketch_bytes + _SUM_BYTES)


class Sums:
    """Reads ranges as `Rollups` does, and answers from memory where it can."""

    def __init__(self, link: Link, cells: CellReader, rollups: Rollups) -> None:
        self._link, self._cells, self._rollups = link, cells, rollups
        # The least recently used collection comes first.
        self._kept: dict[str, _Kept] = {}

    def keep_only(self, collections: Iterable[Collection]) -> None:
        """Free the sums of deleted collections."""
        alive = {collection.id for collection in collections}
        self._kept = {creation: own for creation, own in self._kept.items() if creation in alive}

    async def read(
        self, collection: Collection, ranges: Sequence[Range]
    ) -> tuple[Words, list[bool | None]]:
        """Each range's state, and whether it has any events; None if there is no such stream."""
        kept = self._kept.pop(collection.id, None) or _Kept(collection)
        self._kept[collection.id] = kept
        shards = list(by_shard(collection, {stream for stream, _ in ranges}))
        await self._catch_up(kept, shards)
        for span in {span for _, span in ranges}:
            kept.spans[span] = kept.spans.pop(span, {})
        states = np.empty((len(ranges), *collection.spec.shape), np.uint64)
        present: list[bool | None] = [None] * len(ranges)
        missing = []
        for at, (stream, span) in enumerate(ranges):
            if isinstance(found := kept.spans[span].get(stream), _Sum):
                states[at], present[at] = found
            else:
                missing.append(at)
        if missing:
            states[missing], flags = await self._learn(kept, shards, [ranges[i] for i in missing])
            for at, flag in zip(missing, flags, strict=True):
                present[at] = flag
        return states, present

    async def _learn(
        self, kept: _Kept, shards: list[Shard], ranges: list[Range]
    ) -> tuple[Words, list[bool | None]]:
        """Read ranges from Redis, and keep those that no write touched during the read."""
        mark, tables = object(), [kept.spans[span] for _, span in ranges]
        for (stream, _), table in zip(ranges, tables, strict=True):
            table[stream] = mark
        try:
            states, present = await self._rollups.read(kept.collection, ranges)
            await self._catch_up(kept, shards)
            for (stream, _), table, state, flag in zip(
                ranges, tables, states, present, strict=True
            ):
                if flag is not None and table.get(stream) is mark:
                    table[stream] = _Sum(state.copy(), flag)
        finally:
            for (stream, _), table in zip(ranges, tables, strict=True):
                if table.get(stream) is mark:
                    del table[stream]
            self._shrink(kept)
        return states, present

    def _shrink(self, used: _Kept) -> None:
        while len(used.spans) > _MOST_SPANS:
            del used.spans[next(iter(used.spans))]
        for kept in self._kept.values():
            while kept.spans and sum(own.nbytes() for own in self._kept.values()) > _BUDGET_BYTES:
                del kept.spans[next(iter(kept.spans))]

    async def _catch_up(self, kept: _Kept, shards: list[Shard]) -> None:
        """Bring the sums of these shards to the present."""
        async with kept.lock:
            epoch = self._link.epoch
            try:
                gains = await work.together(self._gain(kept, shard) for shard in shards)
                await self._replay(kept, [item for gain in gains for item in gain])
            except BaseException:
                # Some places may have moved past records that were not added.
                kept.epoch = -1
                raise
            # After a restart or failover, a version may stand for other writes than it did.
            if kept.epoch != self._link.epoch:
                kept.spans.clear()
            kept.epoch = epoch

    async def _gain(self, kept: _Kept, shard: Shard) -> list[tuple[bytes, bytes]]:
        """The cells and records appended to a shard since the last call."""
        place, keys = kept.places[shard.number], [shard.alive, shard.versions, shard.journal]
        reply = checked(await self._link.run(_JOURNAL, keys, [place.journal, place.length]))
        if not reply[2]:
            # A full store cannot open a journal. The change log then serves by itself.
            with contextlib.suppress(UnavailableError):
                opening = (secrets.token_bytes(_ID_BYTES), "NX", "PX", _JOURNAL_MS)
                await self._link.call(shard.journal, "SET", shard.journal, *opening)
                reply = checked(await self._link.run(_JOURNAL, keys, [place.journal, place.length]))
        _, version, journal, length, gained = reply
        count, appended = _entries(gained if kept.epoch == self._link.epoch else b"")
        # Each write raises the version by one, so the right count means that none is missing.
        if count != version - place.version:
            appended = []
            self._forget(kept, shard, (await self._cells.changes(shard, place.version)).names)
        kept.places[shard.number] = _Place(version, journal or bytes(_ID_BYTES), length)
        return appended

    @staticmethod
    def _forget(kept: _Kept, shard: Shard, names: list[bytes] | None) -> None:
        """Drop the sums of these streams, or with None those of all the shard's streams."""
        for table in kept.spans.values():
            if names is None:
                for stream in [s for s in table if kept.collection.shard_of(s) is shard]:
                    del table[stream]
            for stream in names or ():
                table.pop(stream, None)

    @staticmethod
    async def _replay(kept: _Kept, appended: list[tuple[bytes, bytes]]) -> None:
        collection = kept.collection
        filed = [(collection.stream_of(c), collection.bucket_of(c), c, r) for c, r in appended]
        for span, table in list(kept.spans.items()) if filed else ():
            hits = [hit for hit in filed if span.first <= hit[1] < span.end and hit[0] in table]
            # Taken out while they change. This also spoils the marks of reads under way.
            taken = {stream: table.pop(stream) for stream in {hit[0] for hit in hits}}
            sums = {stream: own.state for stream, own in taken.items() if isinstance(own, _Sum)}
            if not (hits := [hit for hit in hits if hit[0] in sums]):
                continue
            rows = {stream: row for row, stream in enumerate(sums)}
            states = np.array(list(sums.values()))
            stored = [part for *_, record in hits for part in (b"", record)]
            cells, targets = [hit[2] for hit in hits], [rows[hit[0]] for hit in hits]
            await add_runs(collection, states, cells, stored, targets)
            for stream, state in zip(sums, states, strict=True):
                table[stream] = _Sum(state.copy(), True)


def _entries(data: bytes) -> tuple[int, list[tuple[bytes, bytes]]]:
    """How many entries a piece of journal has, and each cell with what was appended to it."""
    appended: list[tuple[bytes, bytes]] = []
    count = at = 0
    while at < len(data):
        names, size = _ENTRY_HEAD.unpack_from(data, at)
        start = at + _ENTRY_HEAD.size + names
        cells, at = data[start - names : start].split(b"\xfe"), start + size
        count += 1
        appended += zip(cells, records.split(data[start:at]), strict=True)
    return count, appended
