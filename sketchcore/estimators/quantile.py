"""Estimators from one order statistic. Its law is known, so bias and interval are exact."""

import math
from functools import cached_property, lru_cache

import numpy as np

from sketchcore.arrays import Floats
from sketchcore.estimators.base import Estimator
from sketchcore.law.stable import stable_law


def quantile_rank(q: float, k: int) -> int:
    """ceil(q * k), counted from 1, with no floating-point doubt at whole numbers."""
    return -(-round(q * 10_000) * k // 10_000)


class OptimalQuantile(Estimator):
    """Li 2008, equation 7: the rank-th smallest |x|^alpha, divided by its mean at d = 1."""

    name = "optimal_quantile"

    def __init__(self, alpha: float, k: int) -> None:
        super().__init__(alpha, k)
        self.law = stable_law(alpha)
        self.rank = quantile_rank(self.law.optimal_quantile, k)
        self.mean = self.law.order_moment(self.rank, k)
        self._factors = lru_cache(maxsize=16)(self._interval_factors)

    def points(self, values: Floats) -> Floats:
        magnitudes = np.abs(values)
        magnitudes.partition(self.rank - 1)
        return np.asarray(magnitudes[:, self.rank - 1] ** self.alpha / self.mean)

    def bounds(self, point: float, values: Floats, confidence: float) -> tuple[float, float]:
        lower, upper = self._factors(confidence)
        return point * lower, point * upper

    def _interval_factors(self, confidence: float) -> tuple[float, float]:
        tails = [(1 + confidence) / 2, (1 - confidence) / 2]
        lower, upper = self.mean / self.law.order_quantile(self.rank, self.k, tails)
        return float(lower), float(upper)

    @cached_property
    def relative_error(self) -> float:
        return math.sqrt(self.law.order_moment(self.rank, self.k, 2) / self.mean**2 - 1)
