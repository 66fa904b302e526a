import numpy as np
import pytest
from scipy import sparse
from sklearn.utils.estimator_checks import check_estimator

from sketchcore.errors import InvalidSpecError
from sketchcore.learn import SignStableProjection, StableProjection
from sketchcore.projection import matrix
from tests.variants.support import assert_mean, sketch_of

ROWS = np.random.default_rng(0).poisson(2, (4, 50)) * np.array([[1], [0], [1], [1]])


@pytest.mark.parametrize("kind", [StableProjection, SignStableProjection])
def test_sparse_transformers_pass_the_checks_of_scikit_learn(kind):
    check_estimator(kind(32, density=0.25), on_skip=None)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize(("alpha", "k", "s"), [(0.05, 50, 3), (1, 64, 4), (1.5, 9, 20), (2, 64, 4)])
def test_a_density_gives_the_entries_of_the_matching_sparse_sketch(form, alpha, k, s, monkeypatch):
    monkeypatch.setattr(matrix, "BLOCK_ENTRIES", 400)
    projection = StableProjection(k, alpha=alpha, density=1 / s, random_state=5).fit(ROWS)
    assert (projection.spec_.projection, projection.spec_.sparsity) == ("sparse", s)
    expected = [sketch_of(projection.spec_, row).values()[:k] for row in ROWS]
    np.testing.assert_allclose(projection.transform(form(ROWS)), expected, rtol=1e-9, atol=1e-9)


def test_signs_are_the_same_for_dense_and_sparse_input():
    signs = SignStableProjection(50, density=1 / 3, random_state=0).fit(ROWS)
    assert (signs.transform(ROWS) != signs.transform(sparse.csr_array(ROWS))).nnz == 0


def test_a_feature_signs_its_share_of_the_entries_and_meets_every_other_feature():
    signs = SignStableProjection(4096, density=1 / 4, random_state=0)
    positive = signs.fit_transform(np.eye(12)).toarray()[:, ::2]
    assert_mean(positive, 1 / 8)
    assert (positive @ positive.T).min() > 0
    assert_mean(positive[0] * positive[1], 1 / 64)


@pytest.mark.parametrize("density", [0, -1, 1.5, 1e-5, "auto", None, True, float("nan")])
def test_a_bad_density_is_refused(density):
    with pytest.raises(InvalidSpecError, match="density must be"):
        StableProjection(density=density).fit(ROWS)
