import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcore.errors import CapacityError
from sketchcore.projection import wide

LIMBS = 3
CAPACITY = 2 ** (64 * LIMBS - 2)
EDGES = [sign * 2**bits + step for bits in (0, 64, 128) for sign in (1, -1) for step in (-1, 0, 1)]
values = st.integers(-CAPACITY, CAPACITY - 1) | st.sampled_from(EDGES)


@given(st.lists(st.tuples(values, values), min_size=1), st.booleans())
def test_sums_and_differences_match_python_integers(pairs, subtract):
    a, b = (wide.from_ints(side, LIMBS) for side in zip(*pairs, strict=True))
    expected = [x - y if subtract else x + y for x, y in pairs]
    assert wide.to_ints(wide.combine(a, b, subtract=subtract)) == expected


@given(st.lists(values.filter(lambda v: v > -CAPACITY), min_size=1))
def test_floats_are_near_and_the_same_for_either_sign(numbers):
    floats = wide.to_floats(wide.from_ints(numbers, LIMBS))
    assert floats == pytest.approx([float(n) for n in numbers], rel=1e-15)
    assert np.array_equal(wide.to_floats(wide.from_ints([-n for n in numbers], LIMBS)), -floats)


@pytest.mark.parametrize("limbs", [2, 3])
@given(st.data())
def test_a_difference_is_rounded_only_after_subtracting(limbs, data):
    capacity = 2 ** (64 * limbs - 2)
    edges = [edge for edge in EDGES if abs(edge) < capacity] + [-capacity, capacity - 1]
    anywhere = st.integers(-capacity, capacity - 1)
    pairs = [(x, y) for x in edges for y in edges]
    pairs += data.draw(st.lists(st.tuples(anywhere, anywhere)))
    a, b = (wide.from_ints([*side, 0], limbs) for side in zip(*pairs, strict=True))
    found = wide.difference_floats(a, b, 0.1)
    assert found == pytest.approx([(x - y) / 10 for x, y in pairs], rel=1e-15, abs=0)
    assert np.array_equal(found, wide.to_floats(wide.combine(a, b, subtract=True)[:-1], 0.1))


@pytest.mark.parametrize("value", [CAPACITY, -CAPACITY - 1, 4 * CAPACITY + 1])
def test_a_value_past_capacity_is_an_error(value):
    with pytest.raises(CapacityError):
        wide.from_ints([0, value], LIMBS)
