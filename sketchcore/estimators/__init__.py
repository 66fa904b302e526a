"""Estimators of d, chosen by spec and name."""

from functools import lru_cache

from sketchcore.errors import InvalidInputError, NotApplicableError, quote
from sketchcore.estimators.base import Estimator
from sketchcore.estimators.hamming import HammingEstimator
from sketchcore.estimators.sparse import SparseMean
from sketchcore.estimators.stable import stable_estimator
from sketchcore.spec import MIN_ALPHA, SketchSpec


def get_estimator(spec: SketchSpec, name: str | None = None) -> Estimator:
    """The named estimator, or the spec's default."""
    if name is not None and not isinstance(name, str):
        raise InvalidInputError(f"estimator must be a name, such as 'mle', not {quote(name)}")
    return _build(spec, name)


@lru_cache(maxsize=1024)
def _build(spec: SketchSpec, name: str | None) -> Estimator:
    if spec.projection == "skewed":
        raise NotApplicableError(
            "a skewed collection answers entropy, not norms or distances; use a collection with "
            "projection 'stable' and alpha 1 for those"
        )
    if spec.projection == "sparse":
        return _only(SparseMean(spec), name, "a sparse projection", "projection 'stable'")
    if spec.alpha == 0:
        return _only(HammingEstimator(spec), name, "alpha 0", f"alpha from {MIN_ALPHA} to 2")
    return stable_estimator(spec.alpha, spec.k, name)


def _only(estimator: Estimator, name: str | None, here: str, elsewhere: str) -> Estimator:
    if name not in (None, estimator.name):
        raise NotApplicableError(
            f"the only estimator for {here} is {estimator.name}, not {quote(name)}; the others "
            f"need a collection with {elsewhere}"
        )
    return estimator
