"""The client's own body: events already checked, hashed and scaled, about 20 bytes each.

A header, then columns: key hashes, deltas, times (if timed), stream numbers and the lengths of the
stream names. Then the names in UTF-8, and an XXH3 checksum of it all. Numbers are little-endian.
"""

import struct
from itertools import accumulate, pairwise

import numpy as np
from xxhash import xxh3_64_digest

from sketchcore.clock import MAX_TIME, MIN_TIME
from sketchcore.deltas import MAX_DELTA
from sketchcore.errors import InvalidInputError, NewerFormatError, SpecMismatchError
from sketchcore.events import NO_TIME, EventBatch
from sketchcore.formats.limits import check_events
from sketchcore.formats.options import ReadOptions
from sketchcore.keys import MAX_STREAM_BYTES

MEDIA_TYPE = "application/vnd.sketchcore.events"
MAGIC = b"\x89SKE"
VERSION = 1
# Magic, version, decimals, timed, events, streams.
_HEADER = struct.Struct("<4sHB?II")
_CHECKSUM_BYTES = 8


def encode(batch: EventBatch, decimals: int) -> bytes:
    names = [name.encode() for name in batch.streams]
    body = b"".join(
        [
            _HEADER.pack(MAGIC, VERSION, decimals, batch.times is not None, len(batch), len(names)),
            batch.hashes.tobytes(),
            batch.deltas.tobytes(),
            b"" if batch.times is None else batch.times.tobytes(),
            batch.stream_ids.astype("<u4").tobytes(),
            np.array(list(map(len, names)), "<u2").tobytes(),
            *names,
        ]
    )
    return body + xxh3_64_digest(body)


def decode(body: bytes, options: ReadOptions) -> EventBatch:
    end = len(body) - _CHECKSUM_BYTES
    if end < _HEADER.size or xxh3_64_digest(memoryview(body)[:end]) != body[end:]:
        raise _invalid("it fails its checksum, so it was cut short or altered")
    _, version, decimals, timed, count, streams = _HEADER.unpack_from(body)
    if version > VERSION:
        raise NewerFormatError(
            f"the batch has format version {version} and this service reads version {VERSION}; "
            "upgrade the service"
        )
    if (decimals, timed) != (options.decimals, options.timed):
        raise SpecMismatchError(
            f"the batch was prepared for {_kind(decimals, timed)}, but the collection has "
            f"{_kind(options.decimals, options.timed)}. Was it deleted and created again?"
        )
    check_events(count)
    layout = [("<u8", count), ("<i8", count), ("<i8", count * timed), ("<u4", count)]
    columns, at = [], _HEADER.size
    for dtype, length in [*layout, ("<u2", streams)]:
        start, at = at, at + length * np.dtype(dtype).itemsize
        if at > end or streams > count:
            raise _invalid("its counts do not match its size")
        # Copied, because compiled kernels take only arrays that are aligned and writable.
        columns.append(np.frombuffer(body, dtype, length, start).copy())
    hashes, deltas, times, stream_ids, lengths = columns
    names = _names(body[at:end], lengths.tolist())
    stream_ids = stream_ids.astype(np.int64)
    if (stream_ids >= streams).any() or not np.bincount(stream_ids, minlength=streams).all():
        raise _invalid("its stream numbers do not match its names")
    if (deltas < -MAX_DELTA).any():
        raise _invalid("a delta is out of range")
    if ((times > MAX_TIME) | ((times < MIN_TIME) & (times != NO_TIME))).any():
        raise _invalid("a time is out of range")
    return EventBatch(names, stream_ids, hashes, deltas, times if timed else None)


def _names(data: bytes, lengths: list[int]) -> list[str]:
    if sum(lengths) != len(data) or not all(0 < size <= MAX_STREAM_BYTES for size in lengths):
        raise _invalid(f"stream names must be 1 to {MAX_STREAM_BYTES} bytes and fill the body")
    try:
        names = [data[a:b].decode() for a, b in pairwise(accumulate(lengths, initial=0))]
    except UnicodeDecodeError:
        raise _invalid("a stream name is not UTF-8") from None
    if len(set(names)) != len(names):
        raise _invalid("a stream name is listed twice")
    return names


def _kind(decimals: int, timed: bool) -> str:
    return f"decimals={decimals} and {'a' if timed else 'no'} window"


def _invalid(cause: str) -> InvalidInputError:
    return InvalidInputError(f"the binary batch is not valid: {cause}")
