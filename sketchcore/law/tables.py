"""The shipped quantiles of |X|, where X has characteristic function exp(-|t|^alpha).

Knots sit at probabilities 2^-44 ... 1/2 from each end, 64 evenly spaced in each octave. Side 0
counts from zero and side 1 from infinity. Everything here is integer arithmetic, because columns
are built from it and must be the same on every machine.
"""

import math
from bisect import bisect_left
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

# The shipped quantiles. They define the columns, so they are part of the stored format.
PATH = Path(__file__).with_name("stable.npz")
# The table reaches to within 2^-44 of each end, far past what 2^32 keys are likely to draw.
TAIL_BITS = 44
# Each octave of probability has 2^6 straight segments, which follow the curve to about 1 in 10^4.
CELL_BITS = 6
# Knots on each side, from its end to the median.
KNOTS = ((TAIL_BITS - 1) << CELL_BITS) + 1
# Binary places of a stored logarithm, which leaves room for its whole part in 32 bits.
LOG_BITS = 24
# Binary places of an interpolation weight and of a power's mantissa. With more, their products
# would not fit in 64 bits.
_WEIGHT_BITS = 28
_MANTISSA_BITS = 31


def knot_probabilities() -> NDArray[np.float64]:
    """The probability between each knot and its own end of the law."""
    octave, step = np.divmod(np.arange(KNOTS), 1 << CELL_BITS)
    return np.asarray(np.ldexp(1 + step / (1 << CELL_BITS), octave - TAIL_BITS))


@cache
def _shipped(path: Path) -> tuple[list[int], NDArray[np.int32]]:
    with np.load(path) as file:
        return file["alphas"].tolist(), file["steps"]


def _row(path: Path, index: int) -> NDArray[np.int64]:
    return np.cumsum(np.cumsum(_shipped(path)[1][index], axis=-1, dtype=np.int64), axis=-1)


def log_knots(millionths: int) -> NDArray[np.int64]:
    """log2 of the quantiles of |X|^alpha, in units of 2^-LOG_BITS, shaped (2, KNOTS)."""
    return interpolated(PATH, millionths)


def interpolated(path: Path, millionths: int) -> NDArray[np.int64]:
    """A shipped file's row for this alpha, or a cubic through the four rows nearest to it."""
    alphas = _shipped(path)[0]
    at = bisect_left(alphas, millionths)
    if alphas[at] == millionths:
        return _row(path, at)
    # The last row takes no part: in the symmetric law it is alpha 2, which has no power tail.
    first = min(max(at - 2, 0), len(alphas) - 5)
    near = range(first, first + 4)
    total = np.zeros((2, KNOTS), np.int64)
    for i in near:
        weight = Fraction(1 << _WEIGHT_BITS)
        for j in near:
            if j != i:
                weight *= Fraction(millionths - alphas[j], alphas[i] - alphas[j])
        total += round(weight) * _row(path, i)
    return total >> _WEIGHT_BITS


def integer_knots(millionths: int, fraction_bits: int) -> list[list[int]]:
    """The quantiles of |X| in units of 2^-fraction_bits, never below one unit."""
    return powers_of_two(log_knots(millionths) * 1_000_000 // millionths, fraction_bits)


def powers_of_two(logs: NDArray[np.int64], fraction_bits: int) -> list[list[int]]:
    """2 to the power of each of a table's logarithms, in units of 2^-fraction_bits, at least 1."""
    mantissas = np.full(logs.shape, 1 << _MANTISSA_BITS, np.uint64)
    root = 2 << 64
    for bit in reversed(range(LOG_BITS)):
        root = math.isqrt(root << 64)
        scaled = mantissas * np.uint64(root >> (64 - _MANTISSA_BITS)) >> np.uint64(_MANTISSA_BITS)
        mantissas = np.where(logs >> bit & 1, scaled, mantissas)
    shifts = (logs >> LOG_BITS) + (fraction_bits - _MANTISSA_BITS)
    values = list(map(_shifted, mantissas.ravel().tolist(), shifts.ravel().tolist()))
    return [values[:KNOTS], values[KNOTS:]]


def _shifted(mantissa: int, shift: int) -> int:
    return mantissa << shift if shift >= 0 else max(1, ((mantissa >> (-shift - 1)) + 1) >> 1)
