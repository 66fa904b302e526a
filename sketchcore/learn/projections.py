"""The linear projections, and their signs, as transformers."""

import math

import numpy as np

from sketchcore.arrays import Floats
from sketchcore.errors import InvalidSpecError
from sketchcore.learn.base import RandomState, SeededTransformer, one_hot
from sketchcore.projection.matrix import Matrix, project_matrix
from sketchcore.spec import MIN_ALPHA, MIN_K, SketchSpec


class _Projection(SeededTransformer):
    spec_: SketchSpec

    def _project(self, X: Matrix, scale: float = 1.0) -> Floats:
        # An entry does not depend on k, so fewer than a spec allows are the first of its entries.
        entries = project_matrix(self.spec_, X, scale)
        return np.ascontiguousarray(entries[:, : self.n_components_])


class _Stable(_Projection):
    def __init__(
        self, n_components: int = 256, *, alpha: float = 1.0, random_state: RandomState = None
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.random_state = random_state

    def _configure(self) -> int:
        if self.alpha == 0:
            raise InvalidSpecError(f"alpha must be from {MIN_ALPHA} to 2 in a transformer, not 0")
        k = max(self.n_components_, MIN_K)
        self.spec_ = SketchSpec(alpha=self.alpha, k=k, seed=self.seed_)
        return self.n_components_


class StableProjection(_Stable):
    """Each row becomes the entries of its alpha-stable sketch, as `Sketch.values` gives them.

    Feature i is the key i, and an integer `random_state` is the spec's seed. After fitting,
    `spec_` is the spec of the matching collection.
    """

    def transform(self, X: Matrix) -> Floats:
        return self._project(self._checked(X))


class SignStableProjection(_Stable):
    """The signs of a stable projection, as 2 * n_components sparse features. Li 2015, section 1.1.

    A positive entry is coded [1, 0] and any other [0, 1], so the inner product of two rows counts
    their agreeing signs.
    """

    def _configure(self) -> int:
        return 2 * super()._configure()

    def transform(self, X: Matrix) -> Matrix:
        codes = self._project(self._checked(X)) <= 0
        return one_hot(codes, 2, np.ones(len(codes), np.bool_))


class SparseProjection(_Projection):
    """A projection that preserves Euclidean distance, at n_components / sparsity steps a value.

    The scale is that of Li, Hastie and Church 2006, equation 1. `sparsity="auto"` is their square
    root of the number of features, but at most n_components, so that no feature is dropped.
    """

    def __init__(
        self,
        n_components: int = 256,
        *,
        sparsity: int | str = "auto",
        random_state: RandomState = None,
    ) -> None:
        self.n_components = n_components
        self.sparsity = sparsity
        self.random_state = random_state

    def _configure(self) -> int:
        sparsity = self.sparsity
        if sparsity == "auto":
            sparsity = min(round(math.sqrt(self.n_features_in_)), self.n_components_)
        elif isinstance(sparsity, str):
            raise InvalidSpecError(f"sparsity must be 'auto' or an integer, not {sparsity!r}")
        k = max(self.n_components_, MIN_K)
        self.spec_ = SketchSpec(
            alpha=2, k=k, seed=self.seed_, projection="sparse", sparsity=sparsity
        )
        return self.n_components_

    def transform(self, X: Matrix) -> Floats:
        return self._project(self._checked(X), 1 / math.sqrt(2 * self.n_components_))
