"""The records that bases and tails are made of, in little-endian 64-bit words.

A header word holds the payload's length in words (bits 0-23), a width (24-31) and a checksum of
the rest (32-63). Width 0 means raw events: a key hash and a delta for each. Any other width means
a state, each row cut to that many bytes; most of an entry is sign extension, so this saves about
40% at alpha 1. A base is one state record; a tail is any run of records.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sketchcore.arrays import Ints, Words
from sketchcore.jit import inline, kernel
from sketchcore.projection import project, project_into
from sketchcore.projection.grouping import Grouped, group_events
from sketchcore.spec import SketchSpec

_EVENT_BYTES = 16


class BadRecordError(Exception):
    def __init__(self, position: int) -> None:
        self.position = position


def from_events(spec: SketchSpec, events: Grouped) -> list[bytes]:
    """A record for each stream: its events while they are smaller than a state would be."""
    counts = events.offsets[1:] - events.offsets[:-1]
    most = spec.sketch_bytes // (2 * _EVENT_BYTES)
    if len(events.hashes) <= most or counts.max() <= most:
        return _split(*_pack_events(*events))
    large = counts > most
    chosen = np.repeat(large, counts)
    records = _split(*_pack_events(*_select(events, counts * ~large, ~chosen)))
    states = from_states(project(spec, _select(events, counts[large], chosen)))
    for at, record in zip(np.flatnonzero(large).tolist(), states, strict=True):
        records[at] = record
    return records


def _select(events: Grouped, counts: Ints, chosen: np.ndarray) -> Grouped:
    offsets = np.concatenate([[0], np.cumsum(counts)])
    return Grouped(offsets, events.hashes[chosen], events.deltas[chosen])


def from_states(states: Words) -> list[bytes]:
    return _split(*_pack_states(states))


def _split(words: Words, offsets: Ints) -> list[bytes]:
    data = words.tobytes()
    return [data[start:end] for start, end in pairwise(offsets.tolist())]


def add_into(spec: SketchSpec, states: Words, runs: Sequence[bytes], targets: Ints) -> None:
    """Add each run of records to `states[target]`. BadRecordError gives a bad run's position."""
    owners, hashes, deltas = _add_and_collect(states, runs, targets)
    if len(owners):
        project_into(spec, states, group_events(owners, len(states), hashes, deltas))


def add_states(states: Words, runs: Sequence[bytes]) -> None:
    """Add run i to `states[i]`, where raw events are not allowed."""
    owners, _, _ = _add_and_collect(states, runs, np.arange(len(runs)))
    if len(owners):
        raise BadRecordError(int(owners[0]))


def _add_and_collect(
    states: Words, runs: Sequence[bytes], targets: Ints
) -> tuple[Ints, Words, Ints]:
    data = b"".join(runs)
    sizes = np.fromiter(map(len, runs), np.int64, len(runs))
    words = np.frombuffer(data, np.uint64, len(data) // 8)
    bad, owners, hashes, deltas = _unpack(words, sizes, targets, states)
    if bad >= 0:
        raise BadRecordError(bad)
    return owners, hashes, deltas


def warm_up() -> None:
    """Compile the kernels of this file."""
    spec, ones = SketchSpec(), np.ones(1, np.int64)
    events = group_events(ones - 1, 1, ones.astype(np.uint64), ones)
    states = project(spec, events)
    add_into(spec, states, from_events(spec, events) + from_states(states), np.zeros(2, np.int64))


@inline
def _header(words: Words, start: int, end: int, width: int) -> np.uint64:
    shape = np.uint64((end - start) | width << 24)
    check = shape + np.uint64(0x9E3779B97F4A7C15)
    for at in range(start, end):
        check = (check ^ (check >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9) + words[at]
    check = (check ^ (check >> np.uint64(32))) * np.uint64(0x94D049BB133111EB)
    return check & np.uint64(0xFFFFFFFF00000000) | shape


@kernel
def _pack_events(offsets: Ints, hashes: Words, deltas: Ints) -> tuple[Words, Ints]:
    streams = len(offsets) - 1
    words = np.empty(streams + 2 * len(hashes), np.uint64)
    ends = np.zeros(streams + 1, np.int64)
    at = 0
    for s in range(streams):
        start = at = at + 1
        for i in range(offsets[s], offsets[s + 1]):
            words[at], words[at + 1] = hashes[i], np.uint64(deltas[i])
            at += 2
        words[start - 1] = _header(words, start, at, 0)
        ends[s + 1] = 8 * at
    return words, ends


@kernel
def _pack_states(states: Words) -> tuple[Words, Ints]:
    count, rows, limbs = states.shape
    words = np.zeros(count * (rows * limbs + 1) + 1, np.uint64)
    ends = np.zeros(count + 1, np.int64)
    at = 0
    for s in range(count):
        bits = 0
        for limb in range(limbs):
            used = np.uint64(0)
            for row in range(rows):
                used |= states[s, row, limb] ^ np.uint64(np.int64(states[s, row, limbs - 1]) >> 63)
            if used:
                bits = 64 * limb
            while used:
                used >>= np.uint64(1)
                bits += 1
        width = bits // 8 + 1
        start = at + 1
        for row in range(rows):
            for limb in range((width + 7) // 8):
                unused = np.uint64(8 * max(0, 8 * limb + 8 - width))
                value = states[s, row, limb] << unused >> unused
                byte = row * width + 8 * limb
                shift = np.uint64(8 * (byte & 7))
                words[start + (byte >> 3)] |= value << shift
                words[start + (byte >> 3) + 1] |= value >> np.uint64(1) >> (np.uint64(63) - shift)
        at = start + (rows * width + 7) // 8
        words[start - 1] = _header(words, start, at, width)
        ends[s + 1] = 8 * at
    return words[:at], ends


@kernel
def _unpack(
    words: Words, sizes: Ints, targets: Ints, states: Words
) -> tuple[int, Ints, Words, Ints]:
    """Add the states and collect the events. The first result is a bad run's position, or -1."""
    _, rows, limbs = states.shape
    owners = np.empty(len(words) // 2, np.int64)
    hashes, deltas = np.empty(len(owners), np.uint64), np.empty(len(owners), np.int64)
    at = events = 0
    for run in range(len(sizes)):
        if sizes[run] & 7:
            return run, owners, hashes, deltas
        stop, target = at + sizes[run] // 8, targets[run]
        while at < stop:
            length, width = (
                int(np.int64(words[at]) & 0xFFFFFF),
                int(np.int64(words[at]) >> 24 & 255),
            )
            start, at = at + 1, at + 1 + length
            expected = (rows * width + 7) // 8 if width else length & ~1
            if at > stop or length != expected or width > 8 * limbs:
                return run, owners, hashes, deltas
            if words[start - 1] != _header(words, start, at, width):
                return run, owners, hashes, deltas
            if width:
                _add_state(states, target, words, start, at, width)
                continue
            for i in range(start, at, 2):
                owners[events], hashes[events] = target, words[i]
                deltas[events] = np.int64(words[i + 1])
                if deltas[events] == np.iinfo(np.int64).min:
                    return run, owners, hashes, deltas
                events += 1
    return -1, owners[:events], hashes[:events], deltas[:events]


@kernel
def _add_state(states: Words, target: int, words: Words, start: int, end: int, width: int) -> None:
    for row in range(states.shape[1]):
        carry, term = np.uint64(0), np.uint64(0)
        for limb in range(states.shape[2]):
            if 8 * limb < width:
                byte = row * width + 8 * limb
                at, shift = start + (byte >> 3), np.uint64(8 * (byte & 7))
                term = words[at] >> shift
                term |= words[min(at + 1, end - 1)] << np.uint64(1) << (np.uint64(63) - shift)
                unused = 8 * max(0, 8 * limb + 8 - width)
                term = np.uint64(np.int64(term) << unused >> unused)
            else:
                term = np.uint64(np.int64(term) >> 63)
            partial = states[target, row, limb] + term
            states[target, row, limb] = partial + carry
            carry = np.uint64((partial < term) | (partial + carry < partial))
