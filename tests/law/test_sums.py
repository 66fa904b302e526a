import numpy as np
import pytest
from scipy import special, stats

from sketchcore.law.stable import stable_law
from sketchcore.law.sums import mean_quantile, normal_scores, reciprocal_moment


def chi_squared_atoms():
    logs, weights = stable_law(2).atoms(0.01)
    return np.exp(logs) / 2, weights


@pytest.mark.parametrize("k", [8, 256, 16_384])
@pytest.mark.parametrize("probability", [5e-7, 0.025, 0.975, 1 - 5e-7])
def test_a_mean_of_squared_normals_has_chi_squared_quantiles(k, probability):
    found = mean_quantile(*chi_squared_atoms(), k, probability)
    assert stats.chi2.ppf(probability, k) / k - 1 == pytest.approx(found - 1, rel=2e-3)


@pytest.mark.parametrize("k", [8, 16_384])
def test_reciprocal_moments_are_those_of_the_inverse_chi_squared(k):
    first, second = (reciprocal_moment(*chi_squared_atoms(), k, order) for order in (1, 2))
    assert first == pytest.approx(k / (k - 2), rel=1e-4)
    assert second - first**2 == pytest.approx(2 * k**2 / (k - 2) ** 2 / (k - 4), rel=1e-3)


def test_the_saddlepoint_gives_the_tails_of_a_skewed_sum():
    values, weights = chi_squared_atoms()
    means = np.array([0.1, 0.5, 1.5, 4.0])
    expected = special.ndtri(stats.chi2.cdf(10 * means, 10))
    # Clipping keeps the terms bounded, and moves them with a chance of 1 in 10^7.
    found = normal_scores(np.minimum(values, 30) - means[:, None], weights, 10)
    assert found == pytest.approx(expected, abs=0.02)
