import pytest
from scipy import special

from sketchcore.law.order import order_logit


@pytest.mark.parametrize("k", [1, 8, 9, 256, 16_384])
@pytest.mark.parametrize("share", [0, 0.2, 0.5, 0.86, 1])
def test_order_quantiles_agree_with_scipy(k, share):
    rank = max(1, round(share * k))
    for p in 1e-12, 5e-7, 0.025, 0.5, 0.6, 0.975, 1 - 5e-7:
        below = special.betaincinv(rank, k - rank + 1, p)
        above = special.betainccinv(k - rank + 1, rank, p)
        assert special.expit(order_logit(rank, k, p)) == pytest.approx(below, rel=1e-9)
        assert special.expit(-order_logit(rank, k, p)) == pytest.approx(above, rel=1e-9)
