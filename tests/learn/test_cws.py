import math

import numpy as np
import pytest

from sketchcore.learn import ZeroBitCWS, cws
from tests import twin
from tests.variants.support import assert_mean


def twin_cost(seed, feature, sample, weight):
    """Ioffe's ln a, in float64."""
    origin = twin.origin_of(seed, feature)
    draws = [twin.draw_of(origin, 2**34 + 4 * sample + i) for i in range(4)]
    spare = sum(draw >> 24 << 8 * i for i, draw in enumerate(draws[:3]))
    u = [(bits % 2**23 + 0.5) / 2**23 for bits in (*draws, spare)]
    r, c, beta = -math.log(u[0] * u[1]), -math.log(u[2] * u[3]), u[4]
    t = math.floor(math.log(weight) / r + beta)
    return math.log(c) - r * (t - beta) - r


def test_samples_and_their_codes_agree_with_the_twin(monkeypatch):
    monkeypatch.setattr(cws, "_BLOCK_ENTRIES", 7 * 19)
    random = np.random.default_rng(0)
    rows = random.lognormal(0, 2, (4, 30)) * (random.random((4, 30)) < 0.6)
    transformer = ZeroBitCWS(19, n_bits=4, random_state=3).fit(rows)
    picked, coded = transformer.sample(rows), transformer.transform(rows)
    for i, j in np.ndindex(picked.shape):
        features = np.flatnonzero(rows[i]).tolist()
        best = min(features, key=lambda f: twin_cost(3, f, j, rows[i, f]))
        assert picked[i, j] == best
        code = twin.random_word(twin.random_word(3, 2**33 + j), best) >> 60
        assert coded[i, 16 * j + code] == 1


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_a_feature_is_picked_in_proportion_to_its_weight(scale):
    row = np.array([[1, 0, 2, 7, 0.1]])
    picked = ZeroBitCWS(16_384, random_state=0).fit(row).sample(row * scale)
    for feature, share in enumerate(row[0] / row.sum()):
        assert_mean(picked == feature, share)


@pytest.mark.parametrize("n_bits", [2, 10])
def test_inner_products_estimate_the_min_max_kernel(n_bits):
    u, v = rows = np.random.default_rng(0).lognormal(size=(2, 600))
    kernel = np.minimum(u, v).sum() / np.maximum(u, v).sum()
    coded = ZeroBitCWS(8192, n_bits=n_bits, random_state=0).fit_transform(rows)
    a, b = coded.indices.reshape(2, -1)
    by_hash = (1 - kernel) / 2**n_bits if 2**n_bits < 600 else 0
    # Dropping t adds the chance that both rows pick one feature at different weights.
    assert_mean(a == b, kernel + by_hash, slack=(u @ v) / (u.sum() * v.sum()))


def test_an_empty_row_has_no_samples():
    transformer = ZeroBitCWS(8, random_state=0).fit([[1, 1]])
    assert transformer.sample([[0, 0], [0, 3]]).tolist() == [[-1] * 8, [1] * 8]
    assert transformer.transform([[0, 0], [0, 3]]).sum(axis=1).tolist() == [[0], [8]]


def test_negative_values_are_refused_after_fitting_too():
    with pytest.raises(ValueError, match="Negative values"):
        ZeroBitCWS().fit([[1, 1]]).transform([[1, -1]])
