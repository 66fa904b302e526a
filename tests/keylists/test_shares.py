"""Exact answers where floats are not enough: shares that nearly agree, and values that tie."""

import random
from decimal import Decimal
from fractions import Fraction

import pytest

from sketchcore.keylists import table
from sketchcore.keylists.pool import ListPool
from tests.keylists.truth import listed


def assert_normalized_distance_is_exact(xs, ys, alpha, decimals):
    a, b = (
        listed(enumerate(Decimal(n).scaleb(-decimals) for n in own), decimals=decimals)
        for own in (xs, ys)
    )
    gaps = [Fraction(x, sum(xs)) - Fraction(y, sum(ys)) for x, y in zip(xs, ys, strict=True)]
    truth = pytest.approx(sum(float(abs(gap)) ** alpha for gap in gaps if gap), rel=1e-9, abs=0)
    pool = ListPool(alpha, decimals)
    pool.put(["a", "b"], table.stacked([a.lists, b.lists]))
    assert a.distance(b, alpha=alpha, normalize=True) == truth
    assert pool.matrix(normalize=True)[0, 1] == truth
    reach = truth.expected * 1.001
    assert pool.nearest(a.lists, limit=1, exclude="a", reach=reach, normalize=True) == ["b"]


@pytest.mark.parametrize("alpha", [0, 0.05, 1, 2])
@pytest.mark.parametrize("factor", [7, -3])
def test_the_same_mix_at_18_decimals_is_at_a_normalized_distance_of_0(alpha, factor):
    rng = random.Random(0)
    counts = [rng.randrange(10**18) for _ in range(50)]
    assert_normalized_distance_is_exact(counts, [factor * n for n in counts], alpha, 18)


@pytest.mark.parametrize("alpha", [0, 0.05, 1, 2])
@pytest.mark.parametrize(
    ("xs", "ys"),
    [
        ([10**9, 10**9 + 1], [10**9 + 1, 10**9 + 2]),
        ([10**18, 10**18 + 1], [10**18 + 1, 10**18 + 1]),
        ([10**18, 3], [10**18 + 1, 3]),
        ([-(10**18), -3], [10**18 + 1, 3]),
        ([10**18, 10**18 + 10**9], [10**18, 10**18]),
    ],
)
def test_shares_that_round_to_the_same_float_still_differ(alpha, xs, ys):
    assert_normalized_distance_is_exact(xs, ys, alpha, 0)


def test_equal_shares_of_values_far_past_64_bits_differ_by_nothing():
    keys = listed([(n, 3**n) for n in range(30)], decimals=0)
    pool = ListPool(0, 0)
    pool.put(["a", "b"], table.stacked([(keys * w).lists for w in (7**17, -(11**14))]))
    assert not pool.matrix(normalize=True).any()


def test_keys_that_tie_as_floats_go_by_exact_value_and_then_by_name():
    keys = listed([("z", 10**18 + 1), ("é", -(10**18)), ("b", 10**18), ("a", 1)], decimals=0)
    assert [each.key for each in keys.heaviest(2)] == ["z", "b"]
    assert [each.key for each in keys.explain(0 * keys, limit=3).keys] == ["z", "b", "é"]
