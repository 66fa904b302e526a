import math

import numpy as np
import pytest
from scipy import special, stats

from sketchcore.law.stable import stable_law
from tests.law import reference
from tools.scripts.make_tables import log_odds

ALPHAS = list(reference.QUANTILES)
PROBABILITIES = special.expit(np.linspace(-25, 25, 101))


@pytest.mark.parametrize("alpha", ALPHAS)
def test_quantiles_match_the_reference(alpha):
    found = stable_law(alpha).quantile(reference.PROBABILITIES)
    assert found == pytest.approx(reference.QUANTILES[alpha], rel=5e-5)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_the_optimal_quantile_and_the_variances_match_the_reference(alpha):
    q, _, variance, _, _, bound = reference.OPTIMA[alpha]
    law = stable_law(alpha)
    assert law.optimal_quantile == pytest.approx(q, abs=1.5e-4)
    assert law.quantile_variance(q) == pytest.approx(variance, rel=2e-4)
    # The reference gives the bound to two places.
    assert law.cramer_rao == pytest.approx(bound, abs=0.01)


def test_alpha_1_is_the_cauchy_law():
    law = stable_law(1)
    assert law.quantile(PROBABILITIES) == pytest.approx(stats.halfcauchy.ppf(PROBABILITIES), 1e-4)
    assert law.optimal_quantile == 0.5
    assert law.quantile_variance(0.5) == pytest.approx(math.pi**2 / 4, rel=1e-4)
    logs, score, _ = law.score
    assert score == pytest.approx(np.tanh(logs), abs=2e-3)


def test_alpha_2_is_the_normal_law_with_variance_2():
    law = stable_law(2)
    assert law.quantile(PROBABILITIES) == pytest.approx(2 * stats.chi2.ppf(PROBABILITIES, 1), 1e-4)
    assert law.cdf(3.0) == pytest.approx(stats.chi2.cdf(1.5, 1), rel=1e-5)
    assert math.exp(law.log_moment(0.5)) == pytest.approx(2 / math.sqrt(math.pi))


@pytest.mark.parametrize("alpha", [0.053, 0.137, 0.61, 0.987, 1.013, 1.333, 1.805, 1.9888])
def test_an_alpha_between_the_tables_follows_the_integral(alpha):
    logits = np.linspace(-25, 25, 41)
    log_x = np.log(stable_law(alpha).quantile(special.expit(logits))) / alpha
    assert log_odds(alpha, log_x) == pytest.approx(logits, rel=2e-4, abs=2e-4)


@pytest.mark.parametrize("alpha", [0.05, 0.7, 1.5, 1.99])
def test_the_atoms_have_the_moments_of_the_closed_form(alpha):
    law = stable_law(alpha)
    logs, weights = law.atoms(0.05)
    for power in (-0.25, 0.1, 0.4):
        found = weights @ np.exp(power * logs)
        assert found == pytest.approx(math.exp(law.log_moment(power)), rel=1e-4)
