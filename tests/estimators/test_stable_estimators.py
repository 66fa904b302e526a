import math
from functools import cache

import numpy as np
import pytest
from scipy import optimize, special

from sketchcore import Sketch, SketchSpec
from sketchcore.errors import InvalidInputError, NotApplicableError
from sketchcore.estimators.means import optimal_power, power_variance
from sketchcore.estimators.stable import STABLE_ESTIMATORS, stable_estimator
from sketchcore.law.stable import stable_law
from tests.law import reference

SAMPLES = 1_024_000
# Standard errors allowed. With some 300 comparisons, chance alone passes this 1 time in 500.
SIGMAS = 4.5


@cache
def entries(alpha):
    """Stable numbers at d = 1 by Chambers, Mallows and Stuck, which owe nothing to the tables."""
    random = np.random.default_rng(round(1000 * alpha))
    angle, wait = math.pi * (random.random(SAMPLES) - 0.5), random.exponential(size=SAMPLES)
    x = np.sin(alpha * angle) / np.cos(angle) ** (1 / alpha)
    return x * (np.cos((1 - alpha) * angle) / wait) ** ((1 - alpha) / alpha)


def rows(alpha, k):
    return entries(alpha).reshape(-1, k)


def cases(*alphas):
    return [
        (alpha, name)
        for alpha in alphas
        for name in STABLE_ESTIMATORS
        if (name != "harmonic_mean" or alpha < 0.5) and (name != "arithmetic_mean" or alpha == 2)
    ]


@pytest.mark.parametrize("alpha", reference.AT_K)
def test_the_optimal_quantile_has_the_reference_rank_bias_factor_and_error(alpha):
    for k, rank, bias_factor, k_times_mse in reference.AT_K[alpha]:
        estimator = stable_estimator(alpha, k)
        assert estimator.rank == rank
        found = estimator.mean / estimator.law.quantile(estimator.q)
        assert found == pytest.approx(bias_factor, rel=5e-4)
        # With only one entry above the rank, the variance is infinite or nearly so.
        if k - rank > 1:
            assert k * estimator.relative_error**2 == pytest.approx(k_times_mse, rel=2e-3)


@pytest.mark.parametrize("alpha", [alpha for alpha in reference.OPTIMA if alpha < 2])
def test_the_optimal_power_and_its_variance_match_the_reference(alpha):
    _, power, _, geometric, fractional, _ = reference.OPTIMA[alpha]
    law = stable_law(alpha)
    assert optimal_power(law) == pytest.approx(power, abs=2e-4)
    assert power_variance(law, [0, power]) == pytest.approx([geometric, fractional], abs=1e-4)


@pytest.mark.parametrize("k", [10, 50, 256])
@pytest.mark.parametrize(("alpha", "name"), cases(0.05, 0.4, 1, 1.5, 1.9, 2))
def test_estimates_are_unbiased_and_intervals_miss_as_often_as_stated(alpha, name, k):
    estimator, values = stable_estimator(alpha, k, name), rows(alpha, k)
    points = estimator.points(values)
    # The paper corrects the fractional power only to first order in 1 / k.
    known = 0.015 if (name, k) == ("fractional_power", 10) else 0
    error = points.std() / math.sqrt(len(points))
    assert abs(points.mean() - 1) < known + min(SIGMAS * error, 0.01)
    lower, upper = estimator.bounds(1.0, values[0], 0.9)
    for missed in (points * lower > 1, points * upper < 1):
        assert missed.mean() == pytest.approx(0.05, abs=SIGMAS * math.sqrt(0.0475 / len(points)))


@pytest.mark.parametrize(("alpha", "name"), cases(0.2, 1, 2))
def test_the_stated_relative_error_is_the_measured_one(alpha, name):
    estimator = stable_estimator(alpha, 256, name)
    squares = (estimator.points(rows(alpha, 256)) - 1) ** 2
    error = squares.std() / math.sqrt(len(squares))
    assert squares.mean() == pytest.approx(estimator.relative_error**2, abs=SIGMAS * error)


@pytest.mark.parametrize("alpha", [0.05, 0.4, 1, 1.5, 1.9])
def test_the_mle_is_measured_at_95_percent_efficiency(alpha):
    # The score's own variance is the Fisher information, so it serves as a control variate.
    law, values = stable_law(alpha), rows(alpha, 256)
    logs, score, _ = law.score
    ideal = np.interp(alpha * np.log(np.abs(values)), logs, score).mean(axis=1) * law.cramer_rao
    errors = stable_estimator(alpha, 256, "mle").points(values) - 1
    assert np.mean(ideal**2) / np.mean(errors**2) > 0.95


def test_the_mle_is_95_percent_efficient_between_those_alphas_too():
    for alpha in (0.11, 0.63, 0.999, 1.27, 1.7, 1.85, 1.93, 1.97, 1.99):
        variance = 256 * stable_estimator(alpha, 256, "mle").relative_error ** 2
        assert 0.95 < stable_law(alpha).cramer_rao / variance < 1


def test_at_alpha_1_the_mle_solves_the_cauchy_likelihood_equation():
    estimator, values = stable_estimator(1, 50, "mle"), rows(1, 50)[:20]
    roots = [
        optimize.brentq(lambda d, x=x: np.mean(x**2 / (x**2 + d**2)) - 0.5, 0.01, 100)
        for x in values
    ]
    assert estimator.points(values) * estimator.mean == pytest.approx(roots, rel=1e-3)


def test_the_harmonic_mean_is_the_papers_where_that_is_sound():
    alpha, k, values = 0.2, 256, rows(0.2, 256)[:20]
    first = special.gamma(-alpha) * math.sin(math.pi * alpha / 2)
    variance = -math.pi * special.gamma(-2 * alpha) * math.sin(math.pi * alpha) / first**2 - 1
    paper = -2 / math.pi * first / (np.abs(values) ** -alpha).sum(axis=1) * (k - variance)
    assert stable_estimator(alpha, k, "harmonic_mean").points(values) == pytest.approx(paper, 1e-4)


@pytest.mark.parametrize("alpha", [0.99, 0.999999, 1, 1.003])
def test_near_alpha_1_the_fractional_power_becomes_the_geometric_mean(alpha):
    fractional, geometric = (
        stable_estimator(alpha, 256, name).points(rows(1, 256)[:50])
        for name in ("fractional_power", "geometric_mean")
    )
    assert fractional == pytest.approx(geometric, rel=0.005)


@pytest.mark.parametrize(("alpha", "name"), cases(0.05, 1, 1.9, 2))
def test_an_estimate_scales_with_its_entries_and_never_falls_as_they_grow(alpha, name):
    estimator, values = stable_estimator(alpha, 16, name), rows(alpha, 16)[:2_000]
    points = estimator.points(values)
    assert estimator.points(values * -1e40) == pytest.approx(points * 1e40**alpha, rel=1e-10)
    random = np.random.default_rng(1)
    shrunk = values * random.choice([1, 0.9, 1e-3, 0], values.shape, p=[0.7, 0.1, 0.1, 0.1])
    assert estimator.monotone
    assert np.all(estimator.points(shrunk) <= points * (1 + 1e-10))


@pytest.mark.parametrize(("alpha", "name"), cases(0.05, 1, 2))
def test_a_zero_entry_barely_moves_an_estimate_and_an_empty_sketch_gives_zero(alpha, name):
    estimator, values = stable_estimator(alpha, 256, name), rows(alpha, 256)[:5].copy()
    before = estimator.points(values)
    values[:, 0] = 0
    assert estimator.points(values) == pytest.approx(before, rel=0.15)
    values[:, 1:-1] = 0
    assert np.isfinite(estimator.points(values)).all()
    empty = Sketch(SketchSpec(alpha=alpha)).norm(estimator=name)
    assert (empty.estimate, empty.lower, empty.upper, empty.estimator) == (0, 0, 0, name)


@pytest.mark.parametrize("k", [8, 16_384])
@pytest.mark.parametrize(("alpha", "name"), cases(0.499, 1.99))
def test_intervals_widen_with_confidence_at_the_ends_of_the_range(alpha, name, k):
    estimator = stable_estimator(alpha, k, name)
    (low, high), (lowest, highest) = (estimator.bounds(1.0, None, c) for c in (0.9, 0.999999))
    assert 0 < lowest < low < 1 < high < highest < math.inf
    assert 0 < estimator.relative_error < math.inf


@pytest.mark.parametrize(("alpha", "name"), cases(0.3, 2))
def test_a_sketch_answers_with_the_named_estimator(alpha, name):
    a, b = Sketch(spec := SketchSpec(alpha=alpha, k=1_024)), Sketch(spec)
    a.update_many(range(100), [5] * 100)
    b.update_many(range(100), [2] * 100)
    answer = a.distance(b, estimator=name, confidence=0.9999)
    assert (answer.estimator, answer.confidence) == (name, 0.9999)
    assert answer.lower < 100 * 3**alpha < answer.upper < 2 * answer.lower


@pytest.mark.parametrize(("name", "alpha"), [("harmonic_mean", 0.5), ("arithmetic_mean", 1.99)])
def test_an_estimator_is_refused_by_name_where_it_does_not_apply(name, alpha):
    with pytest.raises(NotApplicableError, match=f"{name} needs alpha .* infinite"):
        stable_estimator(alpha, 256, name)


def test_an_unknown_estimator_is_refused_with_the_list_of_names():
    with pytest.raises(InvalidInputError, match=r"optimal_quantile, median.*not 'mode'"):
        stable_estimator(1, 256, "mode")
