"""A collection, and where its data lives in Redis. docs/formats.md lists the keys.

A cell is what has one base and one tail: a stream, or in a windowed collection one bucket of a
stream. All keys of a shard share a hash tag made of the creation id and the shard's number, so
users' text never reaches a tag and a re-created collection shares no key with its predecessor.
"""

import secrets
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import msgspec
from xxhash import xxh3_64_intdigest

from sketchcore.errors import CorruptDataError, InvalidInputError, NewerFormatError, quote
from sketchcore.names import check_name
from sketchcore.spec import SketchSpec
from sketchcore.window import ALWAYS, Span, Window

STORE_FORMAT = 1
COLLECTIONS_KEY = b"sc:{catalog}:collections"
TRASH_KEY = b"sc:{catalog}:trash"
DEFAULT_SHARDS, MAX_SHARDS = 16, 1024

# No UTF-8 text holds this byte, so it sorts after every name that a prefix starts.
AFTER_TEXT = b"\xff"
BUCKET_BIAS = 2**47
_SUFFIX_BYTES = 13


class StaleCollectionError(Exception):
    """The collection was deleted while a worker had it cached."""


def now() -> int:
    return time.time_ns() // 1_000_000


def bucket_suffix(bucket: int) -> bytes:
    """What follows the stream's name in a cell. Suffixes sort in time order."""
    return b"\xff%012x" % (bucket + BUCKET_BIAS)


class Shard:
    """The keys of one shard."""

    def __init__(self, creation: str, number: int, *, windowed: bool) -> None:
        self.number = number
        self.prefix = prefix = f"sc:{{{creation}.{number}}}:".encode()
        self.alive, self.versions = prefix + b"a", prefix + b"v"
        self.names, self.changes = prefix + b"n", prefix + b"l"
        self.cells, self.ages = prefix + b"c", prefix + b"e"
        self.base, self.tail = prefix + b"b:", prefix + b"t:"
        # In the order that lua/shard.lua reads them.
        self.index_keys = [self.alive, self.versions, self.names, self.changes]
        if windowed:
            self.index_keys += [self.cells, self.ages]
        self.cell_index = self.cells if windowed else self.names

    def data_keys(self, cells: list[bytes]) -> list[bytes]:
        """The base and the tail of each cell."""
        return [prefix + cell for cell in cells for prefix in (self.base, self.tail)]


@dataclass(frozen=True, kw_only=True)
class Collection:
    name: str
    spec: SketchSpec
    window: Window | None = None
    shard_count: int = DEFAULT_SHARDS
    id: str = field(default_factory=lambda: secrets.token_urlsafe(6))
    format: int = STORE_FORMAT
    keep_keys: int = 0

    def __post_init__(self) -> None:
        check_name(self.name)
        if not 1 <= self.shard_count <= MAX_SHARDS:
            raise InvalidInputError(f"shards must be from 1 to {MAX_SHARDS}")

    def to_entry(self) -> bytes:
        return msgspec.json.encode(self)

    @classmethod
    def from_entry(cls, name: str, entry: bytes) -> "Collection":
        try:
            version = msgspec.json.decode(entry, type=_Versioned).format
            if version <= STORE_FORMAT:
                return msgspec.json.decode(entry, type=cls)
        except (msgspec.MsgspecError, ValueError) as error:
            raise CorruptDataError(f"the entry of collection {quote(name)}: {error}") from None
        raise NewerFormatError(
            f"collection {quote(name)} is stored in format version {version}; this release reads "
            f"version {STORE_FORMAT}. Upgrade Sketchcore."
        )

    @cached_property
    def shards(self) -> list[Shard]:
        windowed = self.window is not None
        return [Shard(self.id, n, windowed=windowed) for n in range(self.shard_count)]

    @cached_property
    def fold_bytes(self) -> int:
        """A longer tail is folded. Each read projects the tail, and APPEND doubles its allocation.

        With a base cut to about 0.7 of the sketch, this keeps a stream under 1.75 sketches.
        """
        return min(max(self.spec.sketch_bytes * 2 // 5, 256), 4096)

    def shard_of(self, stream: bytes) -> Shard:
        return self.shards[self.shard_numbers([stream])[0]]

    def shard_numbers(self, streams: Iterable[bytes]) -> list[int]:
        count = self.shard_count
        return [digest % count for digest in map(xxh3_64_intdigest, streams)]

    def stream_of(self, cell: bytes) -> bytes:
        return cell[:-_SUFFIX_BYTES] if self.window else cell

    def bucket_of(self, cell: bytes) -> int:
        return int(cell[1 - _SUFFIX_BYTES :], 16) - BUCKET_BIAS

    def kept(self) -> Span:
        """Every bucket that has not expired."""
        return self.window.span(None, None, now()) if self.window else ALWAYS


class _Versioned(msgspec.Struct):
    format: int
