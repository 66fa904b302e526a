"""The maximally skewed stable law away from alpha 1, as the integers that columns are made of.

X has E exp(-sX) = exp(-s^alpha) below alpha 1, where it is positive, and exp(s^alpha) above, where
its mean is 0. Its power tail is upwards in both cases. As alpha nears 1 it shrinks onto the point
1 from below alpha 1, and onto -1 from above, so a table of X itself could not be interpolated.
The shipped table is therefore of V, where

    X = gain(alpha) * (V + 1 / (1 - alpha))

V is smooth in alpha, straight through 1, and the shift is a fraction, which integers add exactly.
For example, at alpha 0.95 the median of V is 0.96, so the median column entry is 20.96,
and with a gain of 0.0436 that is an X of 0.914.
"""

import math
from pathlib import Path

from sketchcore.law import tables

# The shipped quantiles. They define the columns, so they are part of the stored format.
PATH = Path(__file__).with_name("compressed.npz")
# The table holds log2(V + LIFT). No knot of V is as low as -LIFT at any alpha.
LIFT = 32
# Binary places kept while the shift is added, beyond those of the result.
_GUARD_BITS = 16


def gain(alpha: float) -> float:
    """What a column entry of 1 is worth in units of X."""
    distance = abs(1 - alpha)
    # This is Nolan's change from his S1 to his S0 parameters, with V scaled to make the shift
    # 1 / (1 - alpha) in place of tan(pi alpha / 2).
    angle = math.pi * distance / 2
    return float(distance / math.tan(angle) * math.sin(angle) ** (1 / alpha))


def integer_knots(millionths: int, fraction_bits: int) -> list[list[int]]:
    """The quantiles of V + 1 / (1 - alpha) in units of 2^-fraction_bits: low side, high side."""
    bits = fraction_bits + _GUARD_BITS
    shift = (1_000_000 << bits) // (1_000_000 - millionths) - (LIFT << bits)
    sides = tables.powers_of_two(tables.interpolated(PATH, millionths), bits)
    # The kernel rounds each entry down, so the knots are rounded up, and the mean stays put.
    return [[(knot + shift >> _GUARD_BITS) + 1 for knot in side] for side in sides]
