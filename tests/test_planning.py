import math

import numpy as np
import pytest
from scipy import sparse, stats

from sketchcore import SketchSpec, plan, sketch_rows
from sketchcore.errors import InvalidInputError
from sketchcore.estimators.stable import stable_estimator


@pytest.mark.parametrize(
    ("alpha", "epsilon", "confidence"),
    [(0.05, 0.2, 0.95), (0.3, 0.3, 0.9), (1, 0.5, 0.999), (1.9, 0.3, 0.8), (1.99, 1, 0.99)],
)
def test_no_smaller_k_would_do(alpha, epsilon, confidence):
    k = plan(alpha=alpha, epsilon=epsilon, confidence=confidence).k
    misses = [stable_estimator(alpha, n).miss_probability(epsilon) for n in range(8, k + 1)]
    assert misses[-1] <= 1 - confidence < min(misses[:-1])


def test_the_smallest_k_is_found_where_a_larger_one_fails():
    misses = {k: stable_estimator(1.99, k).miss_probability(0.001) for k in range(15_900, 16_040)}
    teeth = [k for k in range(16_000, 16_039) if misses[k] < misses[k + 1]]
    assert teeth
    for k in teeth:
        risk = (misses[k] + misses[k + 1]) / 2
        smallest = min(n for n, miss in misses.items() if miss <= risk)
        assert plan(alpha=1.99, epsilon=0.001, confidence=1 - risk).k == smallest


@pytest.mark.parametrize("alpha", [0.1, 1, 2])
def test_real_sketches_of_the_planned_k_miss_as_often_as_planned(alpha):
    trials = 4_000
    spec = SketchSpec(alpha=alpha, k=plan(alpha=alpha, epsilon=0.3, confidence=0.9).k)
    # Each stream has two keys of its own, so the estimates are independent.
    sketches = sketch_rows(spec, sparse.kron(sparse.eye(trials), [[3, -4]]))
    ratios = np.array([sketch.norm().estimate for sketch in sketches]) / (3**alpha + 4**alpha)
    missed = np.mean(np.abs(ratios - 1) > 0.3)
    assert missed == pytest.approx(0.1, abs=4 * math.sqrt(0.09 / trials))


def test_the_chernoff_k_follows_the_papers_example():
    # Five streams make the example's T = 10 pairs. It reads "about 120 to 215" off a plot.
    plans = [plan(alpha=alpha, epsilon=0.5, streams=5) for alpha in (0.05, 0.5, 1, 1.5, 2)]
    sizes = [each.k_chernoff for each in plans]
    assert (min(sizes), max(sizes)) == pytest.approx((120, 215), rel=0.05)
    assert all(each.k < each.k_chernoff for each in plans)


def test_at_alpha_2_the_arithmetic_mean_gets_the_smallest_chi_squared_k():
    k = plan(alpha=2, epsilon=0.5, streams=1_000).k_arithmetic_mean
    risks = [499_500 * (stats.chi2.sf(1.5 * n, n) + stats.chi2.cdf(0.5 * n, n)) for n in (k, k - 1)]
    assert risks[0] <= 0.05 < risks[1]
    assert plan(alpha=1.99, epsilon=0.5).k_arithmetic_mean is None


def test_a_plan_gives_the_size_of_its_sketch():
    found = plan(alpha=0.1, epsilon=0.1)
    assert found.feasible
    assert found.bytes_per_stream == SketchSpec(alpha=0.1, k=found.k).sketch_bytes


def test_a_k_past_the_largest_is_reported_and_not_refused():
    found = plan(alpha=1, epsilon=1e-4)
    assert not found.feasible
    assert found.k == pytest.approx((1.96 * math.pi / 2 / 1e-4) ** 2, rel=0.02)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(("alpha", value) for value in (0, 1.995, 3, "1")),
        *(("epsilon", value) for value in (0, 1e-300, 10, math.nan, True, None)),
        *(("confidence", value) for value in (0, 1, 95)),
        *(("streams", value) for value in (0, 2.5, 10**400)),
    ],
)
def test_bad_input_is_refused_by_name(field, value):
    with pytest.raises(InvalidInputError, match=field):
        plan(**{"alpha": 1, "epsilon": 0.1, field: value})
