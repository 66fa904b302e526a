import numpy as np
import pytest

from sketchcore import SketchSpec
from sketchcore.projection.matrix import project_matrix
from tests.variants.support import assert_coverage, assert_mean, sketch_of


def sparse(s, k=64):
    return SketchSpec(alpha=2, k=k, projection="sparse", sparsity=s)


@pytest.mark.parametrize("s", [1, 3, 10, 200])
def test_an_entry_has_the_law_of_equation_2(s):
    columns = project_matrix(sparse(s), np.eye(1500)) / np.sqrt(2 * s)
    assert set(np.unique(columns.round(12))) <= {-1, 0, 1}
    for sign in -1, 1:
        assert_mean((columns * sign > 0).mean(axis=1), 1 / (2 * s))


@pytest.mark.parametrize("s", [1, 3, 16, 40, 200])
def test_the_norm_is_unbiased_with_no_more_variance_than_lemma_5(s):
    k, u = 64, np.array([5, -3, 2, 2, 1, 1, -1, 1])
    m, fourth, rest = np.sum(u**2), np.sum(u**4), k % s
    variance = (2 * m**2 + (rest * (s - rest) / k - 2) * fourth) / k
    assert variance <= (2 * m**2 + (s - 3) * fourth) / k
    errors = np.array([sketch_of(sparse(s), u, seed=i).norm().estimate - m for i in range(1500)])
    assert_mean(errors, 0)
    assert_mean(errors**2, variance)


@pytest.mark.parametrize("s", [3, 32])
def test_the_interval_covers_when_no_key_dominates(s):
    u = np.random.default_rng(0).integers(1, 10, 500)
    assert_coverage([sketch_of(sparse(s), u, seed=i).norm() for i in range(800)], np.sum(u**2))


def test_answers_carry_their_condition():
    sketch = sketch_of(sparse(3), [1, 2, 3])
    assert sketch.norm().estimator == "arithmetic_mean"
    assert "dominated by a few keys" in sketch.norm().note
    assert "dominated by a few keys" in sketch.similarity(sketch).note
    assert "75.0% of keys out" in sketch_of(sparse(256), [1]).norm().note
    assert sketch_of(SketchSpec(alpha=2), [1, 2, 3]).norm().note is None


def test_normalizing_keeps_the_scale_of_the_entries():
    sketch = sketch_of(sparse(3), [1, 3, 4])
    np.testing.assert_allclose(sketch.values(normalize=True), sketch.values() / 8)
