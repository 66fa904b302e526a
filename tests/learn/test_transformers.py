import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import check_estimator

from sketchcore import SketchSpec
from sketchcore.errors import InvalidInputError
from sketchcore.learn import SignStableProjection, SparseProjection, StableProjection, ZeroBitCWS
from sketchcore.projection import matrix
from tests.variants.support import assert_mean, sketch_of

KINDS = [StableProjection, SparseProjection, SignStableProjection, ZeroBitCWS]
ROWS = np.random.default_rng(0).poisson(0.7, (6, 50)) * np.array([[1], [1], [0], [1], [1], [1]])


def dense(output):
    return output.toarray() if sparse.issparse(output) else output


@pytest.mark.parametrize("kind", KINDS)
def test_transformers_pass_the_checks_of_scikit_learn(kind):
    check_estimator(kind(), on_skip=None)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.csc_array])
@pytest.mark.parametrize("alpha", [0.05, 1, 2])
def test_a_stable_projection_gives_the_entries_and_signs_of_a_sketch(form, alpha, monkeypatch):
    monkeypatch.setattr(matrix, "BLOCK_ENTRIES", 7 * 24)
    sketches = [sketch_of(SketchSpec(alpha=alpha, k=24, seed=5), row) for row in ROWS]
    found = StableProjection(24, alpha=alpha, random_state=5).fit_transform(form(ROWS))
    np.testing.assert_allclose(found, [sketch.values() for sketch in sketches], rtol=1e-9)
    coded = SignStableProjection(24, alpha=alpha, random_state=5).fit_transform(form(ROWS))
    for row, sketch in zip(coded.toarray().astype(int), sketches, strict=True):
        assert np.packbits(row[::2]).tobytes() == sketch.signs()
        assert np.all(row[::2] + row[1::2] == 1)


@pytest.mark.parametrize("s", [1, 5, 40])
def test_a_sparse_projection_gives_the_entries_of_a_sketch_at_the_papers_scale(s, monkeypatch):
    monkeypatch.setattr(matrix, "BLOCK_ENTRIES", 48)
    spec = SketchSpec(alpha=2, k=24, seed=5, projection="sparse", sparsity=s)
    found = SparseProjection(24, sparsity=s, random_state=5).fit_transform(ROWS)
    expected = [sketch_of(spec, row).values() / np.sqrt(48) for row in ROWS]
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("k", [2, 64])
def test_a_sparse_projection_preserves_length(k):
    outputs = (SparseProjection(k, random_state=i).fit_transform(ROWS[:1]) for i in range(300))
    assert_mean([np.sum(output**2) for output in outputs], np.sum(ROWS[0] ** 2))


@pytest.mark.parametrize(("width", "sparsity"), [(1, 1), (100, 10), (2**30, 256)])
def test_automatic_sparsity_is_the_root_of_the_width_up_to_k(width, sparsity):
    assert SparseProjection().fit(sparse.csr_array((1, width))).spec_.sparsity == sparsity


@pytest.mark.parametrize("kind", KINDS)
def test_repeated_unsorted_and_stored_zero_values_mean_their_sums(kind):
    messy = sparse.csr_array(([3.0, 0, 2, -1, 0], [2, 1, 0, 2, 1], [0, 4, 5]), (2, 3))
    transformer = kind(16, random_state=0).fit(messy)
    expected = dense(transformer.transform([[2, 0, 2], [0, 0, 0]]))
    np.testing.assert_allclose(dense(transformer.transform(messy)), expected)
    assert messy.indices.tolist() == [2, 1, 0, 2, 1]
    np.testing.assert_allclose(dense(transformer.transform(sparse.csr_array((1, 3)))), expected[1:])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("width", [2**30, 2**40])
def test_memory_does_not_grow_with_the_width(kind, width):
    rows = sparse.csr_array(([1.0, 2, 3], [0, 77, width - 1], [0, 2, 3]), (2, width))
    kind(random_state=0).fit_transform(rows)
    # Other threads' memory is traced too, so the least of a few peaks is the transformer's own.
    peaks = []
    for _ in range(3):
        tracemalloc.start()
        transformer = kind(random_state=0)
        output = transformer.fit_transform(rows)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert min(peaks) < 500_000
    assert len(pickle.dumps(transformer)) < 1000
    assert len(transformer.get_feature_names_out()) == output.shape[1]


def test_without_a_random_state_each_fit_draws_a_seed_and_keeps_it():
    a, b = StableProjection().fit(ROWS), StableProjection().fit(ROWS)
    assert a.seed_ != b.seed_
    expected = StableProjection(random_state=a.seed_).fit_transform(ROWS)
    np.testing.assert_array_equal(a.transform(ROWS), expected)


def test_sparse_output_follows_the_configured_interface():
    assert isinstance(SignStableProjection().fit_transform(ROWS), sparse.csr_matrix)
    with config_context(sparse_interface="sparray"):
        assert isinstance(SignStableProjection().fit_transform(ROWS), sparse.csr_array)


@pytest.mark.parametrize(
    ("transformer", "name"),
    [
        (StableProjection(0), "n_components"),
        (StableProjection(alpha=0), "alpha"),
        (SignStableProjection(alpha=3), "alpha"),
        (SparseProjection(sparsity="very"), "sparsity"),
        (SparseProjection(sparsity=0.1), "sparsity"),
        (ZeroBitCWS(n_bits=17), "n_bits"),
        (ZeroBitCWS(random_state=-1), "random_state"),
    ],
)
def test_a_bad_parameter_is_named_and_leaves_the_transformer_unfitted(transformer, name):
    with pytest.raises(InvalidInputError, match=name):
        transformer.fit(ROWS)
    with pytest.raises(NotFittedError):
        transformer.transform(ROWS)


def test_a_projection_that_overflows_is_refused():
    with pytest.raises(InvalidInputError, match="not finite"):
        StableProjection(alpha=0.05, random_state=0).fit_transform([[1e300]])


def test_a_missing_scikit_learn_names_the_extra():
    script = "import sys; sys.modules['sklearn'] = None; import sketchcore.learn"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "sketchcore[learn]" in result.stderr
