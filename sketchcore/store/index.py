"""Neighbour queries over stored streams, through per-process matrices kept fresh from the log.

Every query first asks each shard what changed, so it reflects every acknowledged write and delete
from any worker. The matrix only narrows the search: answers come from exact sketches.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

from sketchcore.errors import LimitError, OverloadedError, quote
from sketchcore.scans import Neighbor, ScanMatrix, rank
from sketchcore.sketch import Sketch
from sketchcore.store import work
from sketchcore.store.layout import Collection, Shard
from sketchcore.store.link import Link
from sketchcore.store.reader import Reader
from sketchcore.window import FOREVER, Span

_MOST_INDEXES = 64
_NAMES_AT_ONCE = 10_000
# Few enough that their buckets fit one read, unless a stream has thousands in the range.
_WINDOWED_AT_ONCE = 64


@dataclass(frozen=True, kw_only=True)
class Search:
    query: Sketch
    limit: int
    exclude: str | None
    prefix: str
    max_distance: float | None
    estimator: str | None
    confidence: float
    normalize: bool


class _Index:
    def __init__(self, collection: Collection) -> None:
        self.matrix = ScanMatrix(collection.spec)
        self.versions = [-1] * collection.shard_count
        self.epoch = -1
        self.reserved = 0
        self.users = 0
        self.lock = asyncio.Lock()


class Indexes:
    """One index for each collection and span in use, within `budget` bytes for them all."""

    def __init__(self, link: Link, reader: Reader, budget: int) -> None:
        self._link, self._reader, self._budget = link, reader, budget
        # The least recently used comes first.
        self._indexes: dict[tuple[str, Span], _Index] = {}

    @property
    def nbytes(self) -> int:
        return sum(index.reserved for index in self._indexes.values())

    def keep_only(self, collections: Sequence[Collection]) -> None:
        """Free the indexes of deleted collections, and of spans that have begun to expire."""
        horizons = {collection.id: collection.kept().first for collection in collections}
        self._indexes = {
            (creation, span): index
            for (creation, span), index in self._indexes.items()
            if index.users or span.first >= horizons.get(creation, FOREVER)
        }

    async def neighbors(self, collection: Collection, span: Span, search: Search) -> list[Neighbor]:
        key = (collection.id, span)
        index = self._indexes.pop(key) if key in self._indexes else _Index(collection)
        self._indexes[key] = index
        index.users += 1
        try:
            async with index.lock:
                await self._refresh(collection, span, index)
                names = await asyncio.to_thread(
                    index.matrix.candidates,
                    search.query,
                    limit=search.limit,
                    exclude=search.exclude,
                    prefix=search.prefix,
                    max_distance=search.max_distance,
                    estimator=search.estimator,
                    normalize=search.normalize,
                )
        finally:
            index.users -= 1
            if not (index.users or index.reserved):
                # Refused queries would otherwise leave one behind for each range asked.
                del self._indexes[key]
        return await self._rank(collection, span, names, search)

    async def _rank(
        self, collection: Collection, span: Span, names: list[str], search: Search
    ) -> list[Neighbor]:
        nearest: list[Neighbor] = []
        for part in work.parts(names, _part_size(collection)):
            states, exists = await self._reader.states(collection, part, span)
            sketches = [
                (name, Sketch.from_state(collection.spec, state))
                for name, state, there in zip(part, states, exists, strict=True)
                if there
            ]
            nearest += await asyncio.to_thread(
                rank,
                search.query,
                sketches,
                limit=search.limit,
                max_distance=search.max_distance,
                estimator=search.estimator,
                confidence=search.confidence,
                normalize=search.normalize,
            )
            nearest.sort(key=lambda found: (found.distance.estimate, found.stream))
            del nearest[search.limit :]
        return nearest

    async def _refresh(self, collection: Collection, span: Span, index: _Index) -> None:
        shards = collection.shards
        # After a restart or failover, even one during this call, a version may be used twice.
        epoch = self._link.epoch
        changes = await work.together(map(self._reader.changes, shards, index.versions))
        trusted = index.epoch == self._link.epoch
        self._reserve(collection, index, sum(change.streams for change in changes))
        lost = {s for s, c in zip(shards, changes, strict=True) if c.names is None or not trusted}
        if lost:
            for shard in lost:
                index.versions[shard.number] = -1
            await asyncio.to_thread(_forget, collection, index.matrix, lost)
        index.epoch = epoch
        for shard, change in zip(shards, changes, strict=True):
            if shard in lost:
                async for names in self._reader.members(shard.names, _NAMES_AT_ONCE):
                    await self._load(collection, span, index.matrix, names)
            elif change.names:
                await self._load(collection, span, index.matrix, change.names)
            # The version from before the load: what changed meanwhile is read again next time.
            index.versions[shard.number] = change.version

    async def _load(
        self, collection: Collection, span: Span, matrix: ScanMatrix, streams: list[bytes]
    ) -> None:
        for part in work.parts(streams, _part_size(collection)):
            names = [stream.decode() for stream in part]
            states, exists = await self._reader.states(collection, names, span)
            if not all(exists):
                matrix.remove(n for n, there in zip(names, exists, strict=True) if not there)
                names = [n for n, there in zip(names, exists, strict=True) if there]
                states = states[exists]
            await work.compute(states.nbytes, matrix.put, names, states)

    def _reserve(self, collection: Collection, index: _Index, streams: int) -> None:
        needed = streams * ScanMatrix.bytes_per_stream(collection.spec)
        if needed > self._budget:
            raise LimitError(
                f"a neighbour index of the {streams:,} streams of {quote(collection.name)} needs "
                f"{needed / 2**20:,.1f} MiB, and this service allows {self._budget / 2**20:,.1f}; "
                "raise --index-mb, or use a collection with a smaller k"
            )
        excess = self.nbytes - index.reserved + needed - self._budget
        for key, other in list(self._indexes.items()):
            if not other.users and (excess > 0 or len(self._indexes) > _MOST_INDEXES):
                excess -= self._indexes.pop(key).reserved
        if excess > 0:
            raise OverloadedError("the neighbour index's memory is in use by other queries; retry")
        index.reserved = needed


def _part_size(collection: Collection) -> int:
    size = work.part_size(collection.spec)
    return min(size, _WINDOWED_AT_ONCE) if collection.window else size


def _forget(collection: Collection, matrix: ScanMatrix, shards: set[Shard]) -> None:
    matrix.remove([name for name in matrix.names() if collection.shard_of(name.encode()) in shards])
