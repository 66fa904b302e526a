import numpy as np
import pytest

from sketchcore.scans import kernels


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("count", [0, 1, 2, 3, 200, 201])
def test_the_screen_keeps_exactly_the_wanted_rows_within_reach(count, dtype):
    random = np.random.default_rng(count)
    rows = random.integers(-9, 10, (count, 37)).astype(dtype)
    scales = random.choice([1, -0.5, np.nan], count).astype(dtype)
    query, reach = random.integers(1, 6, (2, 37)).astype(dtype)
    wanted = random.random(count) < 0.7
    near = ~(np.abs(rows * scales[:, None] - query) > reach)
    expected = wanted & (near.sum(axis=1) >= 17)
    kernels.within_reach(rows, scales, query, reach, 17, wanted)
    assert np.array_equal(wanted, expected)
