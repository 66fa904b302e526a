"""Changing cells, once: one script call on a single node, one for each shard on a cluster."""

import contextlib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from typing import Any

import msgspec

from sketchcore.errors import OverloadedError, quote
from sketchcore.receipt import Receipt
from sketchcore.store import work
from sketchcore.store.folding import Folder
from sketchcore.store.layout import Collection, Shard
from sketchcore.store.link import Link
from sketchcore.store.node import Argument
from sketchcore.store.once import Lanes, Marker, RequestId, new_nonce
from sketchcore.store.reader import by_shard, checked
from sketchcore.store.scripts import Outcome, Script

_APPEND, _PUT, _DROP = Script("append"), Script("put"), Script("drop")
_DROP_ATTEMPTS = 16

# For each shard, tail keys and their records back to back.
Appends = dict[Shard, tuple[list[bytes], bytes]]


class ConflictError(Exception):
    """What the write depended on has changed. Nothing was stored."""


def arrange(collection: Collection, cells: Sequence[bytes], records: Sequence[bytes]) -> Appends:
    streams = map(collection.stream_of, cells) if collection.window else cells
    return {
        shard: (
            [shard.tail + cells[at] for at in group],
            b"".join([records[at] for at in group]),
        )
        for shard, group in by_shard(collection, streams).items()
    }


class Writer:
    def __init__(self, link: Link, folder: Folder, idempotency_ms: int) -> None:
        self._link, self._folder = link, folder
        self._idempotency_ms = idempotency_ms
        self._lanes = Lanes()

    async def append(
        self,
        collection: Collection,
        appends: Appends,
        receipt: Receipt,
        request: RequestId | None,
        version: int | None = None,
    ) -> Receipt:
        """Store the records. With `version`, only if their one shard is still at that version."""
        if request is None:
            replies = await self._append_by_lane(collection, appends, version)
        else:
            replies, receipt = await self._append_by_id(
                collection, appends, version, request, receipt
            )
        if long := [cell for reply in replies if reply[0] == Outcome.DONE for cell in reply[1]]:
            await self._folder.request(collection, long)
        return receipt

    async def _append_by_lane(
        self, collection: Collection, appends: Appends, version: int | None
    ) -> list[list[Any]]:
        # Even an empty batch must learn whether the collection still exists.
        shards = list(appends) or collection.shards[:1]
        calls = [[shard] for shard in shards] if await self._link.clustered() else [shards]
        with self._lanes.take() as lane:
            return await work.together(
                self._append(collection, lane.marker(call[0]), call, appends, version)
                for call in calls
            )

    async def _append_by_id(
        self,
        collection: Collection,
        appends: Appends,
        version: int | None,
        request: RequestId,
        receipt: Receipt,
    ) -> tuple[list[list[Any]], Receipt]:
        """The key's home shard goes first, so that a reused key is refused before any write."""
        home, nonce = collection.shard_of(request.key), new_nonce()
        others = [shard for shard in appends if shard is not home]
        first, later = ([home], others) if await self._link.clustered() else ([home, *others], [])
        value = request.home_value(nonce, msgspec.msgpack.encode(receipt))
        marker = Marker(request.home_key(home), ("id", value, self._idempotency_ms))
        reply = await self._append(collection, marker, first, appends, None if later else version)
        first_nonce, period = nonce, self._idempotency_ms
        if reply[0] == Outcome.REPEAT:
            first_nonce, stored = request.open(reply[1])
            receipt = msgspec.msgpack.decode(stored, type=Receipt)
            # Parts that outlived the home shard's record would take only some of a later request.
            period = max(1, reply[2])
        replies = await work.together(
            self._append(
                collection,
                Marker(request.part_key(s), ("id", nonce, period)),
                [s],
                appends,
                version,
            )
            for s in later
        )
        wrote = first_nonce == nonce or any(r[0] == Outcome.DONE or r[1] == nonce for r in replies)
        return [reply, *replies], replace(receipt, replayed=not wrote)

    async def _append(
        self,
        collection: Collection,
        marker: Marker,
        shards: list[Shard],
        appends: Appends,
        version: int | None,
    ) -> list[Any]:
        keys: list[bytes] = []
        arguments: list[Argument] = [collection.fold_bytes, "" if version is None else version]
        for shard in shards:
            tails, payloads = appends.get(shard, ([], b""))
            keys += shard.index_keys
            keys += tails
            arguments += (len(tails), payloads)
        return await self._run(_APPEND, collection, marker, keys, arguments)

    async def _run(
        self,
        script: Script,
        collection: Collection,
        marker: Marker,
        keys: list[bytes],
        arguments: Sequence[Argument] = (),
    ) -> list[Any]:
        arguments = [*marker.arguments, int(collection.window is not None), *arguments]
        reply = checked(await self._link.run(script, [marker.key, *keys], arguments, confirm=True))
        if reply[0] == Outcome.CONFLICT:
            raise ConflictError
        return reply

    async def was_made(self, collection: Collection, request: RequestId, shard: Shard) -> bool:
        """Whether this request has already written to the shard."""
        home = collection.shard_of(request.key)
        key = request.home_key(home)
        if (value := await self._link.call(key, "GET", key)) is None:
            return False
        request.open(value)
        if shard is home or not await self._link.clustered():
            return True
        key = request.part_key(shard)
        return bool(await self._link.call(key, "EXISTS", key))

    async def put(
        self,
        collection: Collection,
        shard: Shard,
        cells: list[bytes],
        bases: list[bytes],
        *,
        overwrite: bool,
    ) -> None:
        keys = shard.index_keys + shard.data_keys(cells)
        with self._lanes.take() as lane:
            await self._run(_PUT, collection, lane.marker(shard), keys, [int(overwrite), *bases])

    async def drop(self, collection: Collection, shard: Shard, cells: list[bytes]) -> None:
        keys = shard.index_keys + shard.data_keys(cells)
        with self._lanes.take() as lane:
            await self._run(_DROP, collection, lane.marker(shard), keys, [b""])

    async def drop_buckets(
        self, collection: Collection, stream: bytes, listing: Callable[[], Awaitable[list[bytes]]]
    ) -> None:
        """Drop a windowed stream at one moment. A batch that adds a bucket means a new listing."""
        shard = collection.shard_of(stream)
        # One id for all attempts, so that a late copy of an earlier one does nothing.
        with self._lanes.take() as lane:
            for _ in range(_DROP_ATTEMPTS):
                keys = shard.index_keys + shard.data_keys(await listing())
                with contextlib.suppress(ConflictError):
                    await self._run(_DROP, collection, lane.marker(shard), keys, [stream])
                    return
        raise OverloadedError(
            f"stream {quote(stream.decode())} keeps gaining buckets; pause its writers, or retry"
        )
