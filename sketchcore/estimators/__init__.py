"""Estimators of d, chosen by spec and name."""

from functools import lru_cache

from sketchcore.estimators.base import Estimator
from sketchcore.estimators.stable import stable_estimator
from sketchcore.spec import SketchSpec


@lru_cache(maxsize=1024)
def get_estimator(spec: SketchSpec, name: str | None = None) -> Estimator:
    """The named estimator, or the spec's default."""
    return stable_estimator(spec.alpha, spec.k, name)
