"""The arithmetic mean, for sparse entries."""

import math
from dataclasses import replace

import numpy as np

from sketchcore.arrays import Floats
from sketchcore.estimate import Estimate
from sketchcore.estimators.base import DEFAULT_CONFIDENCE, Estimator
from sketchcore.estimators.inner_product import square_interval
from sketchcore.spec import SketchSpec


def sparse_note(spec: SketchSpec) -> str | None:
    if spec.projection != "sparse":
        return None
    return (
        "With a sparse projection, intervals hold only if no few keys dominate the data; "
        "a stable collection with alpha 2 has no such condition."
    )


class SparseMean(Estimator):
    """Unbiased for any data (Li, Hastie and Church 2006, Lemma 5), with the normal interval."""

    name = "arithmetic_mean"

    def __init__(self, spec: SketchSpec) -> None:
        super().__init__(spec.alpha, spec.k)
        self._note = sparse_note(spec)

    def points(self, values: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", values, values, dtype=np.float64) / (2 * self.k))

    def bounds(self, point: float, values: Floats, confidence: float) -> tuple[float, float]:
        interval = square_interval(point, self.k, confidence)
        return interval.lower, interval.upper

    def estimate(self, values: Floats, confidence: float = DEFAULT_CONFIDENCE) -> Estimate:
        return replace(super().estimate(values, confidence), note=self._note)

    @property
    def relative_error(self) -> float:
        return math.sqrt(2 / self.k)
