"""Reading cells back into states, and listing what a collection holds."""

import asyncio
import heapq
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from sketchcore.arrays import Words
from sketchcore.errors import CorruptDataError, StreamNotFoundError, quote
from sketchcore.sketch import Sketch
from sketchcore.store import records, work
from sketchcore.store.layout import (
    AFTER_TEXT,
    Collection,
    Shard,
    StaleCollectionError,
    bucket_suffix,
)
from sketchcore.store.link import Link
from sketchcore.store.recent import Recent
from sketchcore.store.scripts import Outcome, Script
from sketchcore.window import Span

_CELLS, _CHANGES = Script("cells"), Script("changes")
# Reads of more buckets than one part take turns: each holds the list of all its cells.
_LONG_READS = 4
# Names asked of a shard, beyond twice its even share of a page.
_SPARE_NAMES = 16


class Changes(NamedTuple):
    version: int
    streams: int
    names: list[bytes] | None  # None if the log does not reach back to the version seen


def checked(reply: list[Any]) -> list[Any]:
    """A script's reply, unless it says that the collection is gone."""
    if reply[0] == Outcome.GONE:
        raise StaleCollectionError
    return reply


def no_such_stream(collection: Collection, name: str) -> StreamNotFoundError:
    return StreamNotFoundError(
        f"there is no stream {quote(name)} in collection {quote(collection.name)}; names are "
        f"case-sensitive, and GET /v1/collections/{collection.name}/streams lists them"
    )


def by_shard(collection: Collection, streams: Iterable[bytes]) -> dict[Shard, list[int]]:
    """The positions of the streams that each shard holds."""
    groups: defaultdict[int, list[int]] = defaultdict(list)
    for position, number in enumerate(collection.shard_numbers(streams)):
        groups[number].append(position)
    return {collection.shards[number]: group for number, group in groups.items()}


class Reader:
    def __init__(self, link: Link) -> None:
        self._link, self._recent = link, Recent()
        self._long_reads = asyncio.Semaphore(_LONG_READS)

    async def fetch(self, collection: Collection, cells: Sequence[bytes]) -> list[bytes]:
        """Each cell's base, then its tail; empty where absent. Atomic on a single node."""
        if not await self._link.clustered():
            streams = map(collection.stream_of, cells) if collection.window else cells
            shards = [collection.shards[number] for number in collection.shard_numbers(streams)]
            return await self._fetch(shards, cells)
        groups = by_shard(collection, map(collection.stream_of, cells))
        replies = await work.together(
            self._fetch([shard] * len(group), [cells[at] for at in group])
            for shard, group in groups.items()
        )
        runs = [b""] * (2 * len(cells))
        for group, reply in zip(groups.values(), replies, strict=True):
            for i, at in enumerate(group):
                runs[2 * at : 2 * at + 2] = reply[2 * i : 2 * i + 2]
        return runs

    async def _fetch(self, shards: list[Shard], cells: Sequence[bytes]) -> list[bytes]:
        keys = [shard.alive for shard in set(shards)]
        alive = len(keys)
        for shard, cell in zip(shards, cells, strict=True):
            keys += (shard.base + cell, shard.tail + cell)
        values = await self._link.call(keys[0], "MGET", *keys)
        if None in values[:alive]:
            raise StaleCollectionError
        return [value or b"" for value in values[alive:]]

    async def require_alive(self, shard: Shard) -> None:
        if not await self._link.call(shard.alive, "EXISTS", shard.alive):
            raise StaleCollectionError

    async def add_cells(
        self, collection: Collection, states: Words, cells: Sequence[bytes], targets: Sequence[int]
    ) -> list[bool]:
        """Add each cell to `states[target]`, and tell which cells exist."""
        size = work.part_size(collection.spec)
        exists: list[bool] = []
        for part, owners in zip(work.parts(cells, size), work.parts(targets, size), strict=True):
            runs = await self.fetch(collection, part)
            await add_runs(collection, states, part, runs, owners)
            exists += [bool(runs[at] or runs[at + 1]) for at in range(0, len(runs), 2)]
        return exists

    async def cell_states(
        self, collection: Collection, cells: Sequence[bytes]
    ) -> tuple[Words, list[bool]]:
        states = np.zeros((len(cells), *collection.spec.shape), np.uint64)
        return states, await self.add_cells(collection, states, cells, range(len(cells)))

    async def cells_of(
        self, collection: Collection, streams: Sequence[bytes], span: Span, limit: int | None = None
    ) -> list[list[bytes] | None]:
        """Each stream's cells in a windowed collection, oldest first; None if it has none at all.

        Past `limit` the lists are cut short. With no limit, too many cells are an error.
        """
        most = work.most_cells(collection.spec)
        room = most + 1 if limit is None else limit
        ends = [bucket_suffix(span.first), bucket_suffix(span.end)]
        found: list[list[bytes] | None] = [None] * len(streams)
        for shard, group in by_shard(collection, streams).items():
            keys = [shard.alive, shard.names, shard.cells]
            reply = await self._link.run(_CELLS, keys, [*ends, room, *(streams[i] for i in group)])
            for at, cells in zip(group, checked(reply)[1], strict=True):
                found[at] = cells
                room -= len(cells or ())
        if limit is None:
            work.require_at_most(most + 1 - room, most, "stream buckets", "ask for a shorter range")
        return found

    async def states(
        self, collection: Collection, names: Sequence[str], span: Span
    ) -> tuple[Words, list[bool]]:
        """Each stream's state over a span, and whether the stream exists."""
        streams = [name.encode() for name in names]
        if collection.window is None:
            return await self.cell_states(collection, streams)
        few = work.part_size(collection.spec)
        found = await self.cells_of(collection, streams, span, few + 1)
        if sum(len(own or ()) for own in found) <= few:
            return await self._sums(collection, found)
        async with self._long_reads:
            return await self._sums(collection, await self.cells_of(collection, streams, span))

    async def _sums(
        self, collection: Collection, found: list[list[bytes] | None]
    ) -> tuple[Words, list[bool]]:
        states = np.zeros((len(found), *collection.spec.shape), np.uint64)
        cells = [cell for own in found for cell in own or ()]
        targets = [at for at, own in enumerate(found) for _ in own or ()]
        await self.add_cells(collection, states, cells, targets)
        return states, [own is not None for own in found]

    async def sketches(
        self, collection: Collection, names: Sequence[str], span: Span
    ) -> list[Sketch]:
        """The sketches of streams that must exist. They may be shared, so must not be changed."""
        if collection.window is None and len(names) in (1, 2):
            return await self._through_recent(collection, names)
        if not names:
            # Even no streams are an answer, so the collection must still be there.
            await self.require_alive(collection.shards[0])
        states, exists = await self.states(collection, names, span)
        if not all(exists):
            raise no_such_stream(collection, names[exists.index(False)])
        return [Sketch.from_state(collection.spec, state) for state in states]

    async def _through_recent(self, collection: Collection, names: Sequence[str]) -> list[Sketch]:
        runs = await self.fetch(collection, [name.encode() for name in names])
        found: dict[str, Sketch] = {}
        unread: dict[str, tuple[bytes, bytes]] = {}
        for at, name in enumerate(names):
            base, tail = runs[2 * at : 2 * at + 2]
            if not (base or tail):
                raise no_such_stream(collection, name)
            if sketch := self._recent.get((collection.id, name), base, tail):
                found[name] = sketch
            else:
                unread[name] = base, tail
        if unread:
            states = np.zeros((len(unread), *collection.spec.shape), np.uint64)
            cells, runs = [n.encode() for n in unread], [run for n in unread for run in unread[n]]
            await add_runs(collection, states, cells, runs, range(len(cells)))
            for name, state in zip(unread, states, strict=True):
                found[name] = Sketch.from_state(collection.spec, state.copy())
                self._recent.put((collection.id, name), *unread[name], found[name])
        return [found[name] for name in names]

    async def count(self, collection: Collection) -> int:
        calls = (self._link.call(s.names, "ZCARD", s.names) for s in collection.shards)
        counts: list[int] = await work.together(calls)
        return sum(counts)

    async def names(
        self, collection: Collection, *, prefix: str = "", after: str = "", limit: int
    ) -> list[str]:
        """The first streams by name, in the order of their UTF-8 bytes."""
        start, last = prefix.encode(), after.encode()
        low, high = b"(" + last if last >= start else b"[" + start, b"(" + start + AFTER_TEXT
        share = min(limit, 2 * limit // collection.shard_count + _SPARE_NAMES)
        found: list[bytes] = []
        while len(found) < limit:
            lists = await work.together(
                self._link.call(s.names, "ZRANGE", s.names, low, high, "BYLEX", "LIMIT", 0, share)
                for s in collection.shards
            )
            # Past the end of a list that was cut short, names may be missing.
            end = min((own[-1] for own in lists if len(own) == share), default=AFTER_TEXT)
            found += takewhile(end.__ge__, heapq.merge(*lists))
            if end == AFTER_TEXT:
                break
            low = b"(" + end
        return [name.decode() for name in found[:limit]]

    async def members(self, index: bytes, size: int) -> AsyncIterator[list[bytes]]:
        """All of a shard's names or cells, a part at a time."""
        low = b"-"
        while part := await self._link.call(
            index, "ZRANGE", index, low, "+", "BYLEX", "LIMIT", 0, size
        ):
            yield part
            low = b"(" + part[-1]

    async def changes(self, shard: Shard, seen: int) -> Changes:
        keys = [shard.alive, shard.versions, shard.changes, shard.names]
        return Changes(*checked(await self._link.run(_CHANGES, keys, [seen]))[1:])


async def add_runs(
    collection: Collection,
    states: Words,
    cells: Sequence[bytes],
    runs: list[bytes],
    targets: Sequence[int],
) -> None:
    """Add the fetched base and tail of each cell to `states[target]`."""
    spec = collection.spec
    cost = len(cells) * spec.sketch_bytes + sum(map(len, runs[1::2])) * spec.k // 16
    owners = np.array(targets, np.int64).repeat(2)
    try:
        await work.compute(cost, records.add_into, spec, states, runs, owners)
    except records.BadRecordError as error:
        stream = collection.stream_of(cells[error.position // 2]).decode()
        raise CorruptDataError(
            f"the stored bytes of stream {quote(stream)} in collection {quote(collection.name)} "
            "are corrupt; restore the stream from a backup, or delete it"
        ) from None
