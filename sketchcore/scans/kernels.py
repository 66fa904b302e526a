"""The loops of the scans. They count instead of sorting, because a count vectorises.

Each is compiled for float32 and float64. numba widens integer arithmetic to 64 bits, so results
are cast back at every step to keep the narrow vector lanes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchcore.arrays import Flags, Floats, Ints
from sketchcore.jit import inline, kernel
from sketchcore.scans.rounding import Rows

Bits = NDArray[np.signedinteger[Any]]

# In the output of `quantile_pairs`: rounding could matter, so work this pair out exactly.
DOUBTFUL = -1.0
# Guided steps before a search falls back to halving. A stable sample takes about four.
_GUIDED_STEPS = 10


@kernel
def within_reach(
    rows: Rows, scales: Rows, query: Rows, reach: Rows, rank: int, wanted: Flags
) -> None:
    """Clear `wanted[i]` unless `rank` entries of scaled row i are within reach of the query's."""
    for i in range(len(rows)):
        # A NaN scale counts every entry as near.
        if wanted[i]:
            scale, far = scales[i], np.int32(0)
            for j in range(len(query)):
                far = np.int32(far + (abs(rows[i, j] * scale - query[j]) > reach[j]))
            wanted[i] = len(query) - far >= rank


@kernel
def gap_bounds(
    rows: Rows, chosen: Ints, scales: Floats, query: Floats, shift: Floats, stretch: float
) -> Floats:
    """`|row * scale - query| * stretch + shift`, at least 0, for each chosen row."""
    gaps = np.empty((len(chosen), len(query)))
    for i in range(len(chosen)):
        row, scale = chosen[i], scales[i]
        for j in range(len(query)):
            gaps[i, j] = max(abs(rows[row, j] * scale - query[j]) * stretch + shift[j], 0.0)
    return gaps


@inline
def _select(bits: Bits, rank: int, guess: float, spacing: float, top: int) -> Any:
    """The rank-th smallest of non-negative floats, whose bits order as they do.

    Bits are nearly a logarithm, so neighbouring ranks lie about `spacing` apart at any scale.
    """
    narrow = bits.dtype.type
    low, high, low_count, high_count = -1, top, -1, -1
    attempt = 0
    while high - low > 1:
        if attempt < _GUIDED_STEPS:
            trial = min(max(np.int64(min(guess, 0.999 * top)), low + 1), high - 1)
        else:
            trial = low + (high - low) // 2
        attempt += 1
        limit, above = narrow(trial), narrow(0)
        for j in range(len(bits)):
            above = narrow(above + (bits[j] > limit))
        count = len(bits) - above
        if rank - 1 <= count <= rank:
            # The answer is the nearest value on one side. Complementing mirrors the order, and
            # values on the wrong side get a sign bit that the mask turns into the largest gap.
            mirror = narrow(rank - 1 - count)
            start, nearest = narrow((limit ^ mirror) + 1 + mirror), narrow(top)
            for j in range(len(bits)):
                gap = narrow((bits[j] ^ mirror) - start)
                nearest = min(nearest, narrow(top) if gap < 0 else gap)
            return narrow((start + nearest) ^ mirror)
        if count > rank:
            high, high_count = trial, count
        else:
            low, low_count = trial, count
        if low_count < 0 or high_count < 0:
            guess = trial + (rank - 0.5 - count) * spacing
        else:
            guess = low + (high - low) * ((rank - 0.5 - low_count) / (high_count - low_count))
    return narrow(high)


@kernel
def quantile_pairs(
    left: Rows,
    right: Rows,
    errors: Rows,
    gaps: Rows,
    bits: Bits,
    rank: int,
    offset: float,
    spacing: float,
    tolerance: float,
    out: Floats,
) -> None:
    """Set `out[j, i]` to the rank-th smallest |left[i] - right[j]|, or to DOUBTFUL.

    `errors[i]` bounds the rounding of each gap from `left[i]`. `gaps` is scratch space of one row,
    and `bits` views it as integers. The search starts `offset` from the mean of the bits.
    """
    k, narrow, real = len(gaps), bits.dtype.type, gaps.dtype.type
    # Infinity's bits: above every gap, with room to subtract.
    top = 0x7F800000 if bits.itemsize == 4 else 0x7FF0000000000000
    unit = 2.0 ** (8 * bits.itemsize - 16) / k
    leading = bits.view(np.int16)
    stride = len(leading) // k
    for j in range(len(right)):
        for i in range(len(left)):
            for e in range(k):
                gaps[e] = abs(left[i, e] - right[j, e])
            total = narrow(0)
            if stride == 2:
                for e in range(k):
                    total = narrow(total + (bits[e] >> 16))
            else:
                for e in range(k):
                    total = narrow(total + (bits[e] >> 48))
            first = bits[0]
            bits[0] = _select(bits, rank, total * unit + offset, spacing, top)
            found = gaps[0]
            bits[0] = first
            # Only an entry that is both badly rounded and near the answer can move it far.
            allowed, doubts = real(found * tolerance), narrow(0)
            for e in range(k):
                error = errors[i, e]
                doubts = narrow(doubts + ((error > allowed) & (abs(gaps[e] - found) <= error)))
            out[j, i] = DOUBTFUL if doubts else found
