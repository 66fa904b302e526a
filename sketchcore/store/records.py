"""The records that bases and tails are made of.

A stream's sketch is the sum of its records, so a writer can add to it by appending one. A record is
little-endian 64-bit words, and its first word says what the rest are:

     bit 0             24        32                              64
        | length        | width   | checksum                      |  `length` more words ...

    width 0        events    key hash | delta | key hash | delta | ...
    width 1-128    a state   each row cut to `width` bytes, back to back, then zeros to a word's end
    width 255      a list    a complete key list, which stands for its own sketch
    width 254      both      a whole state record, then a key list that has dropped keys
    width 253      both      the same, for a complete list with a value too large for a delta

For example, take k = 256 at alpha 1, where a state has 257 rows of 16 bytes, or 4,112 bytes. Three
events make a record of 8 + 3 * 16 = 56 bytes. A thousand events would take 16,008, so they are
projected first. If the largest row is then 5 * 10^18, it needs 63 bits and a sign, and the upper 8
bytes of every row only repeat that sign. So the width is 8, the payload is 257 words, and the
record takes 2,064 bytes.

A base is one record that is not events. A tail is any number of records. The last three kinds are
used only, and always, by collections that keep keys.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sketchcore.arrays import Bytes, Ints, Words
from sketchcore.deltas import MAX_DELTA
from sketchcore.intrinsics import load_word
from sketchcore.jit import helper, kernel
from sketchcore.keylists import packing
from sketchcore.projection import project, project_into
from sketchcore.projection.grouping import Grouped, group_events
from sketchcore.spec import SketchSpec

# A key's hash and a delta.
_EVENT_BYTES = 16
# The widths that mark records with key lists.
LIST, TRIMMED, WIDE = 255, 254, 253


class FoundLists(NamedTuple):
    """Where the key lists of some strings of records lie. All but `data` have an item for each."""

    data: Bytes
    positions: Ints  # of the string that holds the list
    widths: Ints
    starts: Ints
    ends: Ints


class BadRecordError(Exception):
    """The string of records at `position` is damaged."""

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
    """A record for each state."""
    return _split(*_pack_states(states))


def from_lists(data: Bytes, ends: Ints, widths: Ints, states: Words) -> list[bytes]:
    """A record for each packed list. `states` has one for each whose width is not LIST."""
    inner, inner_ends = _pack_states(states)
    words = np.zeros(2 * len(widths) + len(inner) + ends[-1] // 8, np.uint64)
    offsets = np.zeros(len(ends), np.int64)
    _frame_lists(data, ends, widths, inner, inner_ends, words, words.view(np.uint8), offsets)
    return _split(words[: offsets[-1] // 8], offsets)


def split(data: bytes) -> list[bytes]:
    """Records that stand back to back, one by one. Nothing is checked."""
    found, at = [], 0
    while at < len(data):
        found.append(data[at : at + 8 + 8 * int.from_bytes(data[at : at + 3], "little")])
        at += len(found[-1])
    return found


def cost_of(spec: SketchSpec, stored: Sequence[bytes]) -> int:
    """The work of decoding bases and tails, which alternate, in the unit of `work.compute`."""
    events = sum(map(len, stored[1::2])) // _EVENT_BYTES
    # Bases that are lists must be projected too. An entry takes about half the bytes of an event.
    listed = sum([len(base) for base in stored[::2] if len(base) > 3 and base[3] == LIST]) // 8
    return len(stored) // 2 * spec.sketch_bytes + (events + listed) * spec.k


def _split(words: Words, offsets: Ints) -> list[bytes]:
    data = words.tobytes()
    return [data[start:end] for start, end in pairwise(offsets.tolist())]


def add_into(spec: SketchSpec, states: Words, runs: Sequence[bytes], targets: Ints) -> None:
    """Add each string of records to `states[target]`. A damaged one raises BadRecordError."""
    words, sizes = _joined(runs)
    bad, lists, owners, hashes, deltas = _unpack(words, sizes, targets, states)
    if bad >= 0:
        raise BadRecordError(bad)
    if lists:
        owners, hashes, deltas = _listed_events(_find(spec, words, sizes, False), targets)
    if len(owners):
        project_into(spec, states, group_events(owners, len(states), hashes, deltas))


def add_states(states: Words, runs: Sequence[bytes]) -> None:
    """Add string i to `states[i]`, where only states are allowed."""
    words, sizes = _joined(runs)
    for position, run in enumerate(runs):
        if any(not 0 < record[3:4].ljust(1)[0] < WIDE for record in split(run)):
            raise BadRecordError(position)
    if (bad := _unpack(words, sizes, np.arange(len(runs)), states)[0]) >= 0:
        raise BadRecordError(bad)


def find_lists(spec: SketchSpec, runs: Sequence[bytes]) -> FoundLists:
    """The lists in strings of records, where every record must have one."""
    return _find(spec, *_joined(runs), True)


def _joined(runs: Sequence[bytes]) -> tuple[Words, Ints]:
    data = b"".join(runs)
    sizes = np.fromiter(map(len, runs), np.int64, len(runs))
    return np.frombuffer(data, np.uint64, len(data) // 8), sizes


def _find(spec: SketchSpec, words: Words, sizes: Ints, only: bool) -> FoundLists:
    # A record with a list takes at least two words.
    found = np.empty((4, len(words) // 2), np.int64)
    bad, count = _find_lists(words, sizes, *spec.shape, only, found)
    if bad >= 0:
        raise BadRecordError(bad)
    return FoundLists(words.view(np.uint8).copy(), *found[:, :count].copy())


def _listed_events(found: FoundLists, targets: Ints) -> tuple[Ints, Words, Ints]:
    """The entries of the lists that have no state beside them, as events."""
    alone = found.widths == LIST
    positions = found.positions[alone]
    try:
        lists = packing.unpack(found.data, found.starts[alone], found.ends[alone])
    except packing.BadListError as error:
        raise BadRecordError(int(positions[error.position])) from None
    owners = np.repeat(targets[positions], np.diff(lists.offsets))
    return owners, lists.entries["hash"].copy(), lists.entries["low"].astype(np.int64)


def warm_up() -> None:
    """Compile the kernels of this file."""
    spec, ones = SketchSpec(), np.ones(1, np.int64)
    events = group_events(ones - 1, 1, ones.astype(np.uint64), ones)
    states = project(spec, events)
    add_into(spec, states, from_events(spec, events) + from_states(states), np.zeros(2, np.int64))


@helper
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
    words = np.empty(count * (rows * limbs + 1) + 1, np.uint64)
    ends = np.zeros(count + 1, np.int64)
    for s in range(count):
        start, width = ends[s] // 8 + 1, _width(states, s)
        end = _write_rows(states, s, width, words, start)
        words[start - 1] = _header(words, start, end, width)
        ends[s + 1] = 8 * end
    return words[: ends[count] // 8], ends


@helper
def _width(states: Words, s: int) -> int:
    """The bytes that hold every row of a state, with its sign."""
    _, rows, limbs = states.shape
    for limb in range(limbs - 1, -1, -1):
        used, bits = np.uint64(0), 64 * limb
        for row in range(rows):
            used |= states[s, row, limb] ^ np.uint64(np.int64(states[s, row, limbs - 1]) >> 63)
        if used:
            while used:
                used, bits = used >> np.uint64(1), bits + 1
            return int(bits // 8 + 1)
    return 1


@helper
def _write_rows(states: Words, s: int, width: int, words: Words, at: int) -> int:
    """Write the low `width` bytes of each row, and return the position after the last word."""
    # The word being filled, and how many of its bits are taken.
    pending, taken = np.uint64(0), 0
    whole, spare = width // 8, 8 * (width % 8)
    for row in range(states.shape[1]):
        for limb in range(whole):
            value = states[s, row, limb]
            words[at] = pending | value << np.uint64(taken)
            pending, at = value >> np.uint64(1) >> np.uint64(63 - taken), at + 1
        if spare:
            value = states[s, row, whole] & np.uint64((1 << spare) - 1)
            pending, taken = pending | value << np.uint64(taken), taken + spare
            if taken >= 64:
                words[at], at, taken = pending, at + 1, taken - 64
                pending = value >> np.uint64(spare - taken)
    words[at] = pending
    return at + (taken > 0)


@kernel
def _frame_lists(
    data: Bytes,
    ends: Ints,
    widths: Ints,
    inner: Words,
    inner_ends: Ints,
    words: Words,
    as_bytes: Bytes,
    offsets: Ints,
) -> None:
    at = state = 0
    for n in range(len(widths)):
        start = at = at + 1
        if widths[n] != LIST:
            for i in range(inner_ends[state] // 8, inner_ends[state + 1] // 8):
                words[at] = inner[i]
                at += 1
            state += 1
        for i in range(ends[n + 1] - ends[n]):
            as_bytes[8 * at + i] = data[ends[n] + i]
        at += (ends[n + 1] - ends[n] + 7) // 8
        words[start - 1] = _header(words, start, at, widths[n])
        offsets[n + 1] = 8 * at


@helper
def _shape(words: Words, at: int) -> tuple[int, int]:
    """The end and the width of the record whose header is at `at`."""
    header = int(np.int64(words[at]))
    return at + 1 + (header & 0xFFFFFF), header >> 24 & 255


@helper
def _is_state(length: int, width: int, rows: int, limbs: int) -> bool:
    return 0 < width <= 8 * limbs and length == (rows * width + 7) // 8


@helper
def _is_sound(words: Words, at: int, stop: int, rows: int, limbs: int) -> bool:
    """Whether a whole record with a true checksum starts at `at` and ends by `stop`."""
    end, width = _shape(words, at)
    length = end - at - 1
    if end > stop or words[at] != _header(words, at + 1, end, width):
        return False
    if width < WIDE:
        return length & 1 == 0 if width == 0 else _is_state(length, width, rows, limbs)
    if width == LIST or length == 0:
        return length > 0
    state_end, state_width = _shape(words, at + 1)
    return state_end < end and _is_state(state_end - at - 2, state_width, rows, limbs)


@kernel
def _find_lists(
    words: Words, sizes: Ints, rows: int, limbs: int, only: bool, found: Ints
) -> tuple[int, int]:
    """Fill the rows of `found` as in FoundLists. Returns a bad string or -1, and the count.

    Unless lists are the `only` records allowed, states may stand among them, as rollups do.
    """
    at = count = 0
    for run in range(len(sizes)):
        stop = at + sizes[run] // 8
        while at < stop:
            end, width = _shape(words, at)
            if width == 0 or (only and width < WIDE) or not _is_sound(words, at, stop, rows, limbs):
                return run, 0
            if width < WIDE:
                at = end
                continue
            start = at + 1 if width == LIST else _shape(words, at + 1)[0]
            found[0, count], found[1, count] = run, width
            found[2, count], found[3, count] = 8 * start, 8 * end
            at, count = end, count + 1
        if sizes[run] & 7:
            return run, 0
    return -1, count


@kernel
def _unpack(
    words: Words, sizes: Ints, targets: Ints, states: Words
) -> tuple[int, int, Ints, Words, Ints]:
    """Add the states. Returns a bad string or -1, a count of LIST records, and the events."""
    _, rows, limbs = states.shape
    owners = np.empty(len(words) // 2, np.int64)
    hashes, deltas = np.empty(len(owners), np.uint64), np.empty(len(owners), np.int64)
    as_bytes, at, events, lists = words.view(np.uint8), 0, 0, 0
    for run in range(len(sizes)):
        stop, target = at + sizes[run] // 8, targets[run]
        while at < stop:
            if not _is_sound(words, at, stop, rows, limbs):
                return run, 0, owners, hashes, deltas
            end, width = _shape(words, at)
            if width == LIST:
                lists += 1
            elif width:
                state = at + (width >= WIDE)
                state_end, width = _shape(words, state)
                if limbs == 2:
                    _add_two_limbs(states, target, as_bytes, state + 1, width)
                else:
                    _add_state(states, target, words, state + 1, state_end, width)
            else:
                for i in range(at + 1, end, 2):
                    owners[events], hashes[events] = target, words[i]
                    deltas[events] = np.int64(words[i + 1])
                    if deltas[events] < -MAX_DELTA:
                        return run, 0, owners, hashes, deltas
                    events += 1
            at = end
        if sizes[run] & 7:
            return run, 0, owners, hashes, deltas
    return -1, lists, owners[:events], hashes[:events], deltas[:events]


@helper
def _add_two_limbs(states: Words, target: int, as_bytes: Bytes, start: int, width: int) -> None:
    """The usual case of `_add_state`. A row's first 8 bytes and its last 8 hold both limbs."""
    for row in range(states.shape[1]):
        byte = 8 * start + row * width
        # In a row of fewer than 8 bytes, these begin before it, and the shift drops the excess.
        last = np.int64(load_word(as_bytes, byte + width - 8))
        low = load_word(as_bytes, byte) if width > 8 else np.uint64(last >> 8 * (8 - width))
        high = last >> min(63, 8 * (16 - width))
        total = states[target, row, 0] + low
        states[target, row, 0] = total
        states[target, row, 1] += np.uint64(high) + np.uint64(total < low)


@helper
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
