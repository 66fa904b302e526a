"""The estimators that apply to symmetric stable entries."""

from sketchcore.errors import InvalidInputError, quote
from sketchcore.estimators.base import Estimator
from sketchcore.estimators.quantile import OptimalQuantile


def stable_estimator(alpha: float, k: int, name: str | None = None) -> Estimator:
    if name not in (None, OptimalQuantile.name):
        raise InvalidInputError(f"estimator must be {OptimalQuantile.name}, not {quote(name)}")
    return OptimalQuantile(alpha, k)
