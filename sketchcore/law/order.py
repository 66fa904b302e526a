"""Where an order statistic falls, in NumPy alone.

The default estimator needs only this of SciPy, which takes longer to import than the rest of a
first answer takes to work out. The tests hold it to `scipy.special.betaincinv`.
"""

import math

import numpy as np

# Newton's method doubles its digits at each step, so a step this small leaves only rounding.
_CONVERGED = 1e-9
# It needs about six steps. The limit only ends the loop if rounding keeps a step from shrinking.
_MOST_STEPS = 100


def order_logit(rank: int, k: int, probability: float) -> float:
    """The logit of a quantile of the rank-th smallest of k uniform values."""
    if probability > 0.5:
        return -order_logit(k - rank + 1, k, 1 - probability)
    # The rank-th smallest is below p when at least `rank` of the k values are, which is a binomial
    # tail. Terms more than 12 standard deviations into it are too small to count.
    counts = np.arange(rank, min(k, rank + 6 * math.isqrt(k) + 12) + 1)
    ratios = np.log((k - counts[:-1]) / (counts[:-1] + 1))
    log_ratios = np.concatenate([[0.0], np.cumsum(ratios)])
    log_ways = math.lgamma(k + 1) - math.lgamma(rank + 1) - math.lgamma(k - rank + 1)
    logit = math.log(rank / (k - rank + 1))
    # The tail's logarithm is concave in the logit, so Newton's method converges from any start.
    for _ in range(_MOST_STEPS):
        log_rest = -float(np.logaddexp(0, logit))
        tail_over_first = float(np.exp(log_ratios + (counts - rank) * logit).sum())
        log_tail = log_ways + rank * logit + k * log_rest + math.log(tail_over_first)
        step = (log_tail - math.log(probability)) * tail_over_first / (rank * math.exp(log_rest))
        logit -= step
        if abs(step) < _CONVERGED:
            break
    return logit
