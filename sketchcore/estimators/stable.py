"""The estimators that apply to symmetric stable entries."""

from collections.abc import Callable

from sketchcore.errors import InvalidInputError, quote
from sketchcore.estimators.base import Estimator
from sketchcore.estimators.likelihood import MaximumLikelihood
from sketchcore.estimators.means import ArithmeticMean, FractionalPower, GeometricMean, HarmonicMean
from sketchcore.estimators.quantile import Median, OptimalQuantile

_BUILDERS: dict[str, Callable[[float, int], Estimator]] = {
    OptimalQuantile.name: OptimalQuantile,
    Median.name: Median,
    GeometricMean.name: GeometricMean,
    HarmonicMean.name: HarmonicMean,
    FractionalPower.name: FractionalPower,
    ArithmeticMean.name: ArithmeticMean,
    MaximumLikelihood.name: MaximumLikelihood,
}
STABLE_ESTIMATORS = tuple(_BUILDERS)


def stable_estimator(alpha: float, k: int, name: str | None = None) -> Estimator:
    """The named estimator, by default the optimal quantile."""
    if name is None:
        return OptimalQuantile(alpha, k)
    if name not in STABLE_ESTIMATORS:
        raise InvalidInputError(
            f"estimator must be one of {', '.join(STABLE_ESTIMATORS)}, not {quote(name)}"
        )
    if alpha == 2 and name in (FractionalPower.name, MaximumLikelihood.name):
        # Both are the arithmetic mean there: Li and Hastie 2007, section 3.1.
        estimator = ArithmeticMean(alpha, k)
        estimator.name = name
        return estimator
    return _BUILDERS[name](alpha, k)
