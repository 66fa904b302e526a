"""The arithmetic mean, for sparse entries."""

from dataclasses import replace

from sketchcore.arrays import Floats
from sketchcore.estimate import Estimate
from sketchcore.estimators.base import DEFAULT_CONFIDENCE
from sketchcore.estimators.means import ArithmeticMean
from sketchcore.spec import SketchSpec


def sparse_note(spec: SketchSpec) -> str | None:
    if spec.projection != "sparse":
        return None
    note = (
        "With a sparse projection, intervals hold only for data that is not dominated by a few "
        "keys; a stable collection with alpha 2 has no such condition."
    )
    if spec.sparsity > spec.k:
        note += f" This sparsity leaves {1 - spec.k / spec.sparsity:.1%} of keys out of the sketch."
    return note


class SparseMean(ArithmeticMean):
    """Unbiased for any data (Li, Hastie and Church 2006, Lemma 5), with the normal interval."""

    def __init__(self, spec: SketchSpec) -> None:
        super().__init__(spec.alpha, spec.k)
        self._note = sparse_note(spec)

    def estimate(self, values: Floats, confidence: float = DEFAULT_CONFIDENCE) -> Estimate:
        return replace(super().estimate(values, confidence), note=self._note)
