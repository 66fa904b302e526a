"""What the transformers share: checks, the seed and one-hot output."""

from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from sketchcore.projection.matrix import Matrix
from sketchcore.spec import MAX_K, checked_integer

RandomState = int | np.random.RandomState | None


class SeededTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """Fitting learns the number of features and fixes a seed; all else is regenerated."""

    n_components: int
    random_state: RandomState

    def fit(self, X: Matrix, y: object = None) -> Self:
        """Check the parameters and the shape of X. `y` is ignored."""
        self.n_components_ = checked_integer("n_components", self.n_components, 1, MAX_K)
        self._checked(X, reset=True)
        self.seed_ = _seed(self.random_state)
        self._n_features_out = self._configure()
        return self

    @abstractmethod
    def _configure(self) -> int:
        """Check and fix the remaining parameters; return the number of output features."""

    def _checked(self, X: Matrix, *, reset: bool = False) -> Matrix:
        if not reset:
            check_is_fitted(self, "_n_features_out")
        return validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=reset)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _seed(random_state: object) -> int:
    # An integer is the seed itself, so that the output matches a collection with that seed.
    if isinstance(random_state, Integral):
        return checked_integer("random_state", random_state, 0, 2**64 - 1)
    return int(check_random_state(random_state).randint(2**64, dtype=np.uint64))


def one_hot(codes: NDArray[Any], width: int, filled: NDArray[np.bool_]) -> Matrix:
    """A run of `width` features for each code, with a 1 at the code.

    `codes` has a row for each true value in `filled`; the other rows stay empty.
    """
    k = codes.shape[1]
    index = np.int32 if codes.size < 2**31 else np.int64
    indices = np.add(codes, np.arange(k, dtype=index) * width, dtype=index).ravel()
    starts = np.concatenate([[0], np.cumsum(filled) * k]).astype(index)
    as_array = get_config().get("sparse_interface") == "sparray"
    kind = sparse.csr_array if as_array else sparse.csr_matrix
    return kind((np.ones(len(indices)), indices, starts), shape=(len(filled), k * width))
