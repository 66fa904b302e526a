"""scikit-learn transformers that use the columns of a sketch, and never store them."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ImportError("sketchcore.learn needs scikit-learn: pip install 'sketchcore[learn]'")

from sketchcore.learn.cws import ZeroBitCWS
from sketchcore.learn.projections import SignStableProjection, SparseProjection, StableProjection

__all__ = ["SignStableProjection", "SparseProjection", "StableProjection", "ZeroBitCWS"]
