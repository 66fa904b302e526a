import math

import numpy as np
import pytest

from sketchcore import Sketch, SketchSpec
from sketchcore.estimators import get_estimator
from sketchcore.scans import NeighborIndex, pairwise
from tests.variants.support import Z, assert_coverage, assert_mean, column, sketch_of
from tools.studies.hamming import simulated_cells

SPEC = SketchSpec(alpha=0, decimals=0)


@pytest.mark.parametrize("k", [10, 256])
@pytest.mark.parametrize("keys", [1, 4, 50, 10**3, 10**5, 10**8])
def test_bias_and_error_meet_their_targets_on_simulated_cells(k, keys):
    spec = SketchSpec(alpha=0, k=k)
    counters = np.array(list(simulated_cells(spec, keys, 1000, np.random.default_rng(keys))))
    errors = get_estimator(spec).points(counters) / keys - 1
    assert_mean(errors, 0, slack=0.02 if k == 10 else 0.003)
    squares = errors**2
    assert squares.mean() - Z * squares.std() / math.sqrt(len(counters)) <= 1.5**2 / k


def test_the_stated_error_is_within_target_at_every_k():
    for k in [*range(8, 300), 1000, 16_384]:
        assert get_estimator(SketchSpec(alpha=0, k=k)).relative_error <= 1.5 / math.sqrt(k)


def test_real_streams_have_the_stated_error_and_coverage():
    spec, values = SketchSpec(alpha=0, k=32), 10 ** (np.arange(2000) % 12)
    answers = [sketch_of(spec, values, seed=seed).norm() for seed in range(800)]
    errors = np.array([answer.estimate for answer in answers]) / 2000 - 1
    assert_mean(errors, 0)
    assert_mean(errors**2, get_estimator(spec).relative_error ** 2)
    assert_coverage(answers, 2000)


@pytest.mark.parametrize("keys", [2, 5, 12, 40])
def test_the_interval_allows_for_collisions_among_few_keys(keys):
    counters = simulated_cells(SPEC, keys, 400, np.random.default_rng(0))
    assert_coverage([get_estimator(SPEC).estimate(row) for row in counters], keys, above=0.05)


@pytest.mark.parametrize("value", [-1, 10**6, 2**32, 2**62, -(2**63 - 1)])
def test_the_size_of_the_values_makes_no_difference(value):
    assert sketch_of(SPEC, [value] * 500).norm() == sketch_of(SPEC, [1] * 500).norm()


def test_opposite_values_in_one_cell_do_not_cancel():
    counters = [np.flatnonzero(column(SPEC, key))[0] for key in range(100)]
    pair = [
        key for key, counter in enumerate(counters) if counter == np.bincount(counters).argmax()
    ][:2]
    assert np.count_nonzero(sketch_of(SPEC, [2**40, -(2**40)], pair).values()) == 1


def test_the_distance_counts_small_differences_between_huge_streams():
    a = sketch_of(SPEC, [2**62] * 20_000)
    change = sketch_of(SPEC, [1, -1, 1], [5, 50, 500])
    assert a.distance(a + change) == change.norm()
    assert round(change.norm().estimate) == 3


def test_an_empty_stream_counts_exactly_zero():
    answer = Sketch(SPEC).norm()
    assert (answer.estimate, answer.lower, answer.upper, answer.root.upper) == (0, 0, 0, 0)


def test_a_full_sketch_gives_a_finite_answer_and_says_that_it_is_full():
    answer = get_estimator(SPEC).estimate(np.ones(SPEC.entries))
    assert 2**32 < answer.estimate <= answer.upper < math.inf
    assert "nearly full" in answer.note


@pytest.mark.parametrize("k", [8, 256])
def test_using_another_cell_never_lowers_the_estimate(k):
    spec, random = SketchSpec(alpha=0, k=k), np.random.default_rng(0)
    for spread in 0.1, 3, 100:
        level = np.arange(spec.entries) * spec.levels // spec.entries
        turn = (level + random.normal(0, spread, spec.entries)).argsort().argsort()
        points = get_estimator(spec).points(1.0 * (turn < np.arange(spec.entries + 1)[:, None]))
        assert np.all(np.diff(points) >= 0)


def test_scans_see_differences_that_rounding_would_hide():
    base = sketch_of(SPEC, [2**60] * 3000)
    streams = {str(n): base + sketch_of(SPEC, [1] * n) for n in (300, 1, 30)}
    exact = [base.distance(sketch).estimate for sketch in streams.values()]
    np.testing.assert_allclose(pairwise([base, *streams.values()])[0, 1:], exact)
    nearest = NeighborIndex(SPEC, streams).neighbors(base, limit=2)
    assert [neighbor.stream for neighbor in nearest] == ["1", "30"]
