"""Arrange events so that the kernels do each piece of work once."""

from typing import NamedTuple

import numpy as np

from sketchcore.arrays import Ints, Words
from sketchcore.deltas import MAX_DELTA
from sketchcore.jit import inline, kernel

# Odd and random for each process, so that no chosen set of keys can crowd the hash tables.
# It decides only where a key is filed, never a result.
_SCATTER = np.random.default_rng().integers(2**64, dtype=np.uint64) | np.uint64(1)
# Kept columns take 1.25 kB each.
_MAX_SHARED = 16_384


class Grouped(NamedTuple):
    """Events by stream: stream s has `offsets[s]:offsets[s + 1]`."""

    offsets: Ints
    hashes: Words
    deltas: Ints


def group_events(stream_ids: Ints, streams: int, hashes: Words, deltas: Ints) -> Grouped:
    """Sort events by stream, sum repeated keys, and drop what cancels."""
    return Grouped(*_group(stream_ids, streams, hashes, deltas, _SCATTER))


def shared_slots(events: Grouped) -> Ints:
    """For each event a positive number if its key recurs in other streams, otherwise 0."""
    if len(events.offsets) <= 2:
        return np.zeros(len(events.hashes), np.int64)
    return _share(events.hashes, _SCATTER)


@inline
def _table_bits(items: int) -> int:
    bits = 2
    while 1 << bits < 2 * items:
        bits += 1
    return bits


@kernel
def _group(
    stream_ids: Ints, streams: int, hashes: Words, deltas: Ints, scatter: np.uint64
) -> tuple[Ints, Words, Ints]:
    ends = np.zeros(streams + 1, np.int64)
    for s in stream_ids:
        ends[s + 1] += 1
    table = np.empty(1 << _table_bits(ends.max()), np.int32)
    ends = np.cumsum(ends)
    keys, sums = np.empty(len(hashes), np.uint64), np.empty(len(hashes), np.int64)
    for i, s in enumerate(stream_ids):
        keys[ends[s]], sums[ends[s]] = hashes[i], deltas[i]
        ends[s] += 1

    offsets = np.zeros(streams + 1, np.int64)
    start = 0
    for s in range(streams):
        bits = _table_bits(ends[s] - start)
        for free in range(1 << bits):
            table[free] = -1
        for i in range(start, ends[s]):
            at = np.int64(keys[i] * scatter >> np.uint64(64 - bits))
            while table[at] >= 0 and keys[table[at]] != keys[i]:
                at = (at + 1) & ((1 << bits) - 1)
            seen = table[at]
            # A sum that would pass the range of a delta stays two events.
            if seen < 0 or (
                sums[seen] ^ sums[i] >= 0 and abs(sums[seen]) > MAX_DELTA - abs(sums[i])
            ):
                table[at] = i
            else:
                sums[seen] += sums[i]
                sums[i] = 0
        kept = offsets[s]
        for i in range(start, ends[s]):
            if sums[i]:
                keys[kept], sums[kept] = keys[i], sums[i]
                kept += 1
        offsets[s + 1], start = kept, ends[s]
    return offsets, keys[: offsets[streams]], sums[: offsets[streams]]


@kernel
def _share(hashes: Words, scatter: np.uint64) -> Ints:
    bits = _table_bits(len(hashes))
    table = np.full(1 << bits, -1, np.int32)
    slots = np.zeros(len(hashes), np.int64)
    used = 0
    for i in range(len(hashes)):
        at = np.int64(hashes[i] * scatter >> np.uint64(64 - bits))
        while table[at] >= 0 and hashes[table[at]] != hashes[i]:
            at = (at + 1) & ((1 << bits) - 1)
        seen = table[at]
        if seen < 0:
            table[at] = i
            continue
        if slots[seen] == 0 and used < _MAX_SHARED:
            used += 1
            slots[seen] = used
        slots[i] = slots[seen]
    return slots
