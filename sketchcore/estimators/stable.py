"""The estimators that apply to symmetric stable entries."""

from collections.abc import Callable

from sketchcore.errors import InvalidInputError, quote
from sketchcore.estimators.base import Estimator
from sketchcore.estimators.quantile import Median, OptimalQuantile

STABLE_ESTIMATORS = (
    "optimal_quantile",
    "median",
    "geometric_mean",
    "harmonic_mean",
    "fractional_power",
    "arithmetic_mean",
    "mle",
)


def stable_estimator(alpha: float, k: int, name: str | None = None) -> Estimator:
    """The named estimator, by default the optimal quantile."""
    if name in (None, OptimalQuantile.name):
        return OptimalQuantile(alpha, k)
    # The others load SciPy, which a first answer by the default estimator need not wait for.
    from sketchcore.estimators import means
    from sketchcore.estimators.likelihood import MaximumLikelihood

    if name not in STABLE_ESTIMATORS:
        raise InvalidInputError(
            f"estimator must be one of {', '.join(STABLE_ESTIMATORS)}, not {quote(name)}"
        )
    if alpha == 2 and name in (means.FractionalPower.name, MaximumLikelihood.name):
        # Both are the arithmetic mean there: Li and Hastie 2007, section 3.1.
        estimator = means.ArithmeticMean(alpha, k)
        estimator.name = name
        return estimator
    builders: dict[str, Callable[[float, int], Estimator]] = {
        Median.name: Median,
        means.GeometricMean.name: means.GeometricMean,
        means.HarmonicMean.name: means.HarmonicMean,
        means.FractionalPower.name: means.FractionalPower,
        means.ArithmeticMean.name: means.ArithmeticMean,
        MaximumLikelihood.name: MaximumLikelihood,
    }
    return builders[name](alpha, k)
