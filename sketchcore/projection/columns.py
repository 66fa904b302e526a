"""The hot loop: regenerate columns from a table and add `delta * column` exactly.

A column entry is a 32-bit mantissa at some 16-bit place, and a delta is four 16-bit digits. Their
products go into one int64 accumulator per place with no carries, which vectorises; carries are
settled once per stream. A small delta needs no digits: its whole products take one accumulator.
docs/formats.md defines the column; tests/twin.py is its slow twin.
"""

import numpy as np
from numpy.typing import NDArray

from sketchcore.arrays import Bytes, Ints, Words
from sketchcore.jit import inline, kernel
from sketchcore.law.tables import CELL_BITS, TAIL_BITS
from sketchcore.projection.intrinsics import fold_multiply, interpolate, leading_bits
from sketchcore.projection.table import COMMON_BITS, SIDE_CELLS

Halves = NDArray[np.int32]

# Entries made at a time, so that the working set stays in the first-level cache at any k.
BLOCK = 256
# A product is below 2^46, so an accumulator takes this many with room for a carry.
_SETTLE_EVERY = 1 << 16
# Whole products share one accumulator while their deltas' sizes sum to at most this...
_WHOLE_ROOM = (1 << 32) - 1
# ...which pays when at least eight fit.
_WHOLE_BELOW = 1 << 29

_STEP = np.uint64(0x9E3779B97F4A7C15)
_MASK = np.uint64(0xE7037ED1A0B428DB)
_RARE_COUNTER = 1 << 32
_RARE_BELOW = 1 << (31 - COMMON_BITS)
# From a float's exponent and leading digits to a cell, for 31-bit and 63-bit probabilities.
_COMMON_ORIGIN = (127 + 31 - TAIL_BITS) << CELL_BITS
_RARE_ORIGIN = (127 + 63 - TAIL_BITS) << CELL_BITS
_CELL_SHIFT = 23 - CELL_BITS


@inline
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def column_origins(seed: np.uint64, hashes: Words) -> Words:
    """Where each key's random sequence starts."""
    salt = _mix(seed + _STEP)
    origins = np.empty_like(hashes)
    for i in range(len(hashes)):
        origins[i] = _mix(hashes[i] ^ salt)
    return origins


@inline
def random_word(origin: np.uint64, counter: int) -> np.uint64:
    """Part of the storage format, so other files' kernels can paste it in with no stale cache."""
    state = origin + np.uint64(counter) * _STEP
    word: np.uint64 = fold_multiply(state, state ^ _MASK)
    return word


@inline
def _cell(bits: int, draw: int, origin: int) -> np.uint32:
    return np.uint32((bits >> _CELL_SHIFT) - origin + (draw >> 30 & 1) * SIDE_CELLS)


@inline
def _mantissa(base: np.int32, slope: np.int32, bits: int, negative: int) -> np.int32:
    value = interpolate(base, slope, np.int32(bits >> (_CELL_SHIFT - 16) & 0xFFFF))
    return np.int32(-value if negative else value)


@inline
def _picked(halves: Halves, floats: Halves, draws: Halves, j: int, symmetric: bool) -> np.int32:
    return _mantissa(halves[2 * j], halves[2 * j + 1], floats[j], symmetric & (draws[j] < 0))


@kernel
def accumulate(
    states: Words,
    offsets: Ints,
    origins: Words,
    deltas: Ints,
    shared: Ints,
    lines: Ints,
    table_places: Bytes,
    narrow: bool,
    symmetric: bool,
) -> None:
    """Add events `offsets[s]:offsets[s + 1]` to the entries of `states[s]`.

    `shared[i]` is a positive slot for a key whose column is worth keeping, and otherwise 0.
    The steps are short loops in one body: each vectorises, and none pays for a call or a view.
    """
    k, limbs = states.shape[1] - 1, states.shape[2]
    slots = (shared.max() if len(shared) else 0) + 1
    mantissas = np.empty((slots, BLOCK), np.int32)
    places = np.empty((slots, BLOCK), np.uint8)
    scattered = np.zeros(slots, np.bool_)
    words = np.empty(BLOCK // 2, np.uint64)
    draws = words.view(np.int32)
    floats = np.empty(BLOCK, np.int32)
    cells = np.empty(BLOCK, np.uint32)
    picked = np.empty(BLOCK, np.int64)
    halves = picked.view(np.int32)
    # The spare rows take digits beyond the last limb, which the modulus discards.
    sums = np.zeros((4 * limbs + 4, BLOCK), np.int64)
    flat = sums.reshape(-1)
    whole, room = np.zeros(BLOCK, np.int64), _WHOLE_ROOM
    carries = np.empty(BLOCK, np.int64)
    limb_values = np.empty(BLOCK, np.int64)

    for first in range(0, k, BLOCK):
        width = min(BLOCK, k - first)
        made = np.zeros(slots, np.bool_)
        for s in range(len(states)):
            for i in range(offsets[s], offsets[s + 1]):
                slot, rest = np.uint64(shared[i]), abs(deltas[i])
                if slot == 0 or not made[slot]:
                    made[slot] = True
                    origin = origins[i]
                    # In fours, since LLVM unrolls this loop only when it knows the count.
                    for four in range((width + 7) // 8):
                        for j in range(4 * four, 4 * four + 4):
                            words[np.uint64(j)] = random_word(origin, first // 2 + j)
                    least = np.int32(_RARE_BELOW)
                    for j in range(width):
                        position = np.int32(draws[j] & 0x3FFFFFFF | 1)
                        least = min(least, position)
                        floats[j] = leading_bits(position)
                        cells[j] = _cell(floats[j], draws[j], _COMMON_ORIGIN)
                    for j in range(width):
                        picked[j] = lines[cells[j]]
                    scattered[slot] = not narrow or least < _RARE_BELOW
                    if slot == 0 and rest < _WHOLE_BELOW and not scattered[slot]:
                        # The usual event: its column is used as it is made, and never stored.
                        if rest > room:
                            room = _spill(whole, flat)
                        delta, room, rest = np.int64(np.int32(deltas[i])), room - rest, 0
                        for j in range(width):
                            whole[j] += _picked(halves, floats, draws, j, symmetric) * delta
                    else:
                        for j in range(width):
                            mantissas[slot, j] = _picked(halves, floats, draws, j, symmetric)
                    if scattered[slot]:
                        for j in range(width):
                            places[slot, j] = table_places[cells[j]]
                    if least < _RARE_BELOW:
                        for j in range(width):
                            fine = np.int64(draws[j] & 0x3FFFFFFF)
                            if fine < _RARE_BELOW:
                                more = random_word(origin, _RARE_COUNTER + first + j)
                                fine = fine << 32 | np.int64(more >> np.uint64(32))
                                bits = leading_bits(max(fine, 1 << (63 - TAIL_BITS)))
                                cell = _cell(bits, draws[j], _RARE_ORIGIN)
                                base, slope = np.int32(lines[cell]), np.int32(lines[cell] >> 32)
                                negative = symmetric & (draws[j] < 0)
                                mantissas[slot, j] = _mantissa(base, slope, bits, negative)
                                places[slot, j] = table_places[cell]

                sign, start = (-1 if deltas[i] < 0 else 1), 0
                while rest:
                    low = np.int64(np.int32(sign * (rest & 0xFFFF)))
                    high = np.int64(np.int32(sign * (rest >> 16 & 0xFFFF)))
                    if scattered[slot]:
                        for j in range(width):
                            at, value = start + places[slot, j] * BLOCK + j, mantissas[slot, j]
                            flat[np.uint64(at)] += value * low
                            flat[np.uint64(at + BLOCK)] += value * high
                    else:
                        for j in range(width):
                            value = mantissas[slot, j]
                            flat[np.uint64(start + j)] += value * low
                            flat[np.uint64(start + j + BLOCK)] += value * high
                    rest >>= 32
                    start += 2 * BLOCK

                if i + 1 == offsets[s + 1] or (i + 1) % _SETTLE_EVERY == 0:
                    if room < _WHOLE_ROOM:
                        room = _spill(whole, flat)
                    _settle(states[s, first : first + width], sums, carries, limb_values)


@kernel
def _spill(whole: Ints, sums: Ints) -> int:
    """Move the whole products to the accumulators of places 0 and 2. Returns the room made."""
    for j in range(BLOCK):
        sums[j] += whole[j] & 0xFFFFFFFF
        sums[2 * BLOCK + j] += whole[j] >> 32
        whole[j] = 0
    return _WHOLE_ROOM


@kernel
def _settle(entries: Words, sums: Ints, carries: Ints, values: Ints) -> None:
    """Carry the accumulators into the entries, modulo their width, and clear them."""
    width, limbs = entries.shape
    carries[:] = 0
    for limb in range(limbs):
        for j in range(width):
            values[j] = entries[j, limb]
        for place in range(4 * limb, 4 * limb + 4):
            row = sums[place]
            for j in range(width):
                # Rotate the limb down a digit at a time, putting each new digit on top.
                digit = row[j] + carries[j] + (values[j] & 0xFFFF)
                values[j] = np.int64(np.uint64(values[j]) >> np.uint64(16)) | digit << 48
                carries[j] = digit >> 16
                row[j] = 0
        for j in range(width):
            entries[j, limb] = values[j]
