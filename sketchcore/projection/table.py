"""A quantile function laid out for the column kernel: one straight line per cell."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sketchcore.arrays import Bytes, Ints
from sketchcore.law.tables import CELL_BITS, KNOTS, TAIL_BITS

DIGIT_BITS = 16
SIDE_CELLS = KNOTS - 1
# Draws nearer than 2^-15 to an end take more random bits, one at a time.
COMMON_BITS = 15
_FIRST_COMMON = (TAIL_BITS - COMMON_BITS) << CELL_BITS


class ColumnTable(NamedTuple):
    """An entry is `(base + (slope * fraction >> 16)) << 16 * place`, with a 32-bit mantissa."""

    lines: Ints  # slope in the high 32 bits, base in the low 32
    places: Bytes
    narrow: bool  # every common cell has place 0, so whole columns add as vectors
    symmetric: bool  # each entry takes a random sign


def build_table(sides: Sequence[Sequence[int]], *, symmetric: bool) -> ColumnTable:
    """Join the integer knots of a law's low and high sides by straight lines."""
    lines, places = [], []
    for side in sides:
        for start, end in pairwise(side):
            excess = max(abs(start), abs(end)).bit_length() - 31
            place = max(0, -(-excess // DIGIT_BITS))
            base = start >> DIGIT_BITS * place
            lines.append(((end >> DIGIT_BITS * place) - base) << 32 | base & 0xFFFFFFFF)
            places.append(place)
    place_array = np.array(places, np.uint8)
    narrow = not place_array.reshape(2, SIDE_CELLS)[:, _FIRST_COMMON:].any()
    return ColumnTable(np.array(lines, np.int64), place_array, narrow, symmetric)
