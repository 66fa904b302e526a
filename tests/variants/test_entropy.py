import math

import numpy as np
import pytest
from scipy import stats

from sketchcore import Sketch, SketchSpec
from sketchcore.errors import InvalidInputError, NotApplicableError, SpecMismatchError
from sketchcore.law import skewed
from sketchcore.law.tables import knot_probabilities
from sketchcore.sketch import signed_entropy
from tests.variants.support import assert_coverage, assert_mean, sketch_of

SPEC = SketchSpec(projection="skewed")
LOW, HIGH = SketchSpec(alpha=0.95), SketchSpec(alpha=1.05)
ZIPF = 10**6 // np.arange(1, 101)


@pytest.mark.parametrize("t", [0.1, 0.5, 1, 2, 3])
def test_the_shipped_law_has_exponential_moments_t_to_the_t(t):
    sides = np.exp(t * skewed.integer_knots() / 2**SPEC.fraction_bits)
    assert np.trapezoid(sides, knot_probabilities()).sum() == pytest.approx(t**t, rel=3e-4)


@pytest.mark.parametrize("k", [8, 256])
def test_entropy_is_unbiased_and_its_interval_covers(k):
    spec = SketchSpec(projection="skewed", k=k)
    answers = [sketch_of(spec, ZIPF, seed=seed).entropy(confidence=0.9) for seed in range(1200)]
    errors = np.array([answer.estimate for answer in answers]) - stats.entropy(ZIPF)
    assert_mean(errors, 0)
    assert_coverage(answers, stats.entropy(ZIPF), 0.9)
    if k == 256:
        assert_mean(errors**2, 3 / k)


def test_entropy_holds_for_a_million_keys():
    answer = sketch_of(SPEC, np.ones(10**6, int)).entropy(confidence=0.9999)
    assert answer.lower <= math.log(10**6) <= answer.upper


def test_counts_may_pass_below_zero_on_the_way():
    sketch = sketch_of(SPEC, [-5, 1, 2])
    sketch.update(0, 9)
    assert sketch.entropy() == sketch_of(SPEC, [4, 1, 2]).entropy()


@pytest.mark.parametrize("confidence", [1e-9, 0.95, 0.999999])
def test_one_key_is_never_given_a_negative_entropy(confidence):
    for seed in range(20):
        answer = sketch_of(SPEC, [7], seed=seed).entropy(confidence=confidence)
        assert 0 <= answer.lower <= answer.estimate <= answer.upper < 1.2


@pytest.mark.parametrize("counts", [[-1], [5, -5], [10, -3], [10] * 5000 + [-10] * 1000])
def test_negative_counts_are_refused_where_they_show(counts):
    with pytest.raises(NotApplicableError, match="key below zero"):
        sketch_of(SPEC, counts).entropy()


def test_an_empty_stream_has_no_entropy():
    with pytest.raises(NotApplicableError, match="empty"):
        Sketch(SPEC).entropy()
    with pytest.raises(NotApplicableError, match="empty"):
        signed_entropy(Sketch(LOW), Sketch(HIGH))


def test_a_confidence_of_one_is_refused():
    with pytest.raises(InvalidInputError, match="confidence"):
        sketch_of(SPEC, [1]).entropy(confidence=1)


def test_two_norms_give_the_entropy_of_a_signed_stream():
    values = ZIPF * (-1) ** np.arange(len(ZIPF))
    answers = [
        signed_entropy(sketch_of(LOW, values, seed=seed), sketch_of(HIGH, values, seed=seed))
        for seed in range(600)
    ]
    errors = np.array([answer.estimate for answer in answers]) - stats.entropy(ZIPF)
    assert_mean(errors, 0)
    assert errors.std() < 0.45
    assert_coverage(answers, stats.entropy(ZIPF))


def test_two_norms_need_the_same_events_and_seed_at_the_two_alphas():
    low, high = sketch_of(LOW, [1, 2]), sketch_of(HIGH, [1, 2])
    with pytest.raises(NotApplicableError, match=r"alpha 0\.95 and 1\.05"):
        signed_entropy(high, low)
    with pytest.raises(SpecMismatchError, match="seed"):
        signed_entropy(low, sketch_of(HIGH, [1, 2], seed=1))
    with pytest.raises(NotApplicableError, match="same events"):
        signed_entropy(low, high + high)
