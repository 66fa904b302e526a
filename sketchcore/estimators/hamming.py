"""The number of non-zero keys, from which of a Hamming sketch's counters are non-zero.

A counter that takes a share p of the keys is empty with probability about exp(-n p). The estimate
maximises that likelihood over all levels at once, so there is no switch between ranges.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from sketchcore.arrays import Floats
from sketchcore.estimate import Estimate
from sketchcore.estimators.base import DEFAULT_CONFIDENCE, Estimator
from sketchcore.spec import SketchSpec

_SATURATED = "The counters are nearly full, so the count may be far above this interval."
# exp() of more would overflow, and a counter with this load is certainly in use.
_MAX_LOAD = 300.0


class HammingEstimator(Estimator):
    name = "mle"
    monotone = True

    def __init__(self, spec: SketchSpec) -> None:
        super().__init__(spec.alpha, spec.k)
        self.width = spec.entries // spec.levels
        # The last level takes every key that is left.
        self.shares = 0.5 ** np.minimum(np.arange(spec.levels) + 1, spec.levels - 1) / self.width
        # At least 2^32. Past it the last level fills, and the bias and variance formulas diverge.
        self.capacity = float(1 / self.shares[-1])

    def points(self, values: Floats) -> Floats:
        in_use = (values != 0).reshape(len(values), len(self.shares), self.width)
        used = in_use.sum(axis=2, dtype=np.float64)
        counters = used.sum(axis=1)
        points = np.zeros(len(used))
        n = self._most_likely(used[counters > 0])
        # Cox and Snell's first-order bias, divided out.
        loads, information = self._information(n)
        bias = (information * loads).sum(axis=1) / (2 * information.sum(axis=1) ** 2)
        points[counters > 0] = n / (1 + bias)
        return np.asarray(np.maximum(points, counters))

    def _most_likely(self, used: Floats) -> Floats:
        # With no empty counter the likelihood has no maximum; half of one stands in.
        empty = np.maximum((self.width - used) @ self.shares, self.shares[-1] / 2)
        n: Floats = np.minimum(used.sum(axis=1), self.width / math.log(2)) / empty
        # n times the score is convex and falling, so Newton's method converges from any start.
        for _ in range(100):
            loads = self._loads(n)
            ratio = loads / np.expm1(loads)
            # The step as a factor, which stays positive however far off the start is.
            tangent = (used * ratio * (ratio + loads)).sum(axis=1)
            factor = tangent / (tangent - (used * ratio).sum(axis=1) + n * empty)
            n = n * factor
            if np.all(np.abs(factor - 1) < 1e-8):
                break
        return n

    def _loads(self, n: Floats) -> Floats:
        return np.asarray(np.minimum(n[:, None] * self.shares, _MAX_LOAD))

    def _information(self, n: Floats) -> tuple[Floats, Floats]:
        """Each level's keys a counter, and its Fisher information about ln n."""
        loads = self._loads(np.minimum(n, self.capacity))
        return loads, self.width * loads**2 / np.expm1(loads)

    def bounds(self, point: float, values: Floats, confidence: float) -> tuple[float, float]:
        if point == 0:
            return 0.0, 0.0
        z = float(special.ndtri((1 + confidence) / 2))
        # The likelihood treats the number of keys as Poisson; it is fixed, so 1 / n comes off.
        variance = 1 / self._information(np.array([point]))[1].sum() - 1 / point
        factor = math.exp(z * math.sqrt(max(variance, 0)))
        # Among few keys the error is a count of collisions, whose tail is longer than normal.
        slack = (z * z + 2) / 6
        return max(point / factor, float(np.count_nonzero(values))), point * factor + slack

    def estimate(self, values: Floats, confidence: float = DEFAULT_CONFIDENCE) -> Estimate:
        answer = super().estimate(values, confidence)
        return replace(answer, note=_SATURATED) if answer.estimate > self.capacity else answer

    @property
    def relative_error(self) -> float:
        """For many keys; it is smaller for few. A counter a level informs by pi^2 / (6 ln 2)."""
        return math.sqrt(math.expm1(6 * math.log(2) / (math.pi**2 * self.width)))
