import numpy as np
import pytest

from sketchcore import SketchSpec
from sketchcore.estimators import get_estimator
from sketchcore.estimators.normalizing import normalize_note
from tests.variants.support import sketch_of

SPEC = SketchSpec()


def test_a_negative_total_is_said_to_reverse_the_signs():
    up, down = sketch_of(SPEC, [1]), sketch_of(SPEC, [-1])
    answer = up.distance(down, normalize=True)
    assert answer.estimate == 0
    assert "total is negative" in answer.note
    assert "total is negative" in down.norm(normalize=True).note
    assert up.distance(down).note is None


def test_a_norm_far_above_the_total_is_said_to_be_magnified():
    mixed, plain = sketch_of(SPEC, [100, -99]), sketch_of(SPEC, [1])
    assert "at most 2" in mixed.distance(plain, normalize=True).note
    assert "at most 1" in mixed.norm(normalize=True).note


@pytest.mark.parametrize(
    "fields", [{}, {"k": 8}, {"alpha": 0.5}, {"alpha": 1, "projection": "sparse"}]
)
def test_shares_as_far_apart_as_they_can_be_get_no_such_note(fields):
    for seed in range(200):
        a, b = (sketch_of(SketchSpec(seed=seed, **fields), [3], [key]) for key in "ab")
        assert "normaliz" not in (a.distance(b, normalize=True).note or "")


def test_the_note_joins_one_that_the_estimator_gave():
    note = sketch_of(SketchSpec(projection="sparse"), [-1]).norm(normalize=True).note
    assert "sparse projection" in note
    assert "total is negative" in note


def test_the_largest_of_many_estimates_may_stray_further_than_one():
    estimator = get_estimator(SPEC)
    assert normalize_note(estimator, [1, 1], 3.3)
    assert normalize_note(estimator, [1, 1], np.full((1000, 1000), 3.3)) is None
    assert normalize_note(estimator, [], []) is None
