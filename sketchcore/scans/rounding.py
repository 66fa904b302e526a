"""How exact states become floats for a scan, and how far those floats can be trusted.

Let `gap` be the computed |a - q| of two rounded entries. The exact one differs from it by at most
`error * (|q| + gap)`, since |a| is at most |q| + gap. Every bound in this package rests on that.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchcore.arrays import Floats, Words
from sketchcore.projection import wide
from sketchcore.spec import SketchSpec

Rows = NDArray[np.floating[Any]]


class Rounding(NamedTuple):
    dtype: np.dtype[np.floating[Any]]
    step: float  # the stored value of the integer 1
    error: float  # twice what conversion, normalizing and subtraction can add up to

    def rows(self, states: Words) -> Rows:
        """The entries of each state, as stored."""
        return wide.to_floats(states, self.step)[:, :-1].astype(self.dtype)

    def worth(self, spec: SketchSpec, *, normalize: bool) -> float:
        """What a stored 1 is in `Sketch.values`, after any division by the total's count."""
        return (spec.gain * 2.0**-spec.fraction_bits if normalize else spec.unit) / self.step


@lru_cache(maxsize=256)
def rounding_for(spec: SketchSpec) -> Rounding:
    """float32 where every integer of the spec fits its range, and float64 at a smaller alpha."""
    if spec.limbs <= 3:
        return Rounding(np.dtype(np.float32), 2.0 ** (128 - 64 * spec.limbs), 2.0**-21)
    return Rounding(np.dtype(np.float64), 2.0**-spec.fraction_bits, 2.0**-48)


def total_counts(states: Words) -> Floats:
    """Each state's total, in units of 10^-decimals."""
    return wide.to_floats(np.ascontiguousarray(states[:, -1]))
