"""How large k must be for a wanted error."""

import math
from collections.abc import Callable
from numbers import Integral, Real

from scipy import special

from sketchcore.errors import InvalidInputError, quote
from sketchcore.estimate import Plan
from sketchcore.estimators.base import DEFAULT_CONFIDENCE, check_confidence
from sketchcore.estimators.means import ArithmeticMean
from sketchcore.estimators.quantile import OptimalQuantile
from sketchcore.law.stable import stable_law
from sketchcore.spec import MAX_K, MIN_K, SketchSpec

# Already a k of about 10^11. The law's table resolves no finer.
MIN_EPSILON = 1e-5
# Far more than any store holds. The limit keeps the risk for one pair within a float's range.
MAX_STREAMS = 2**64
# The rank is a whole number, so the chance of a miss need not fall at every step of k. The bias
# correction removes nearly all of that sawtooth; the widest tooth found spans 16 steps.
_TEETH = 48


def plan(
    *,
    alpha: float = 1,
    epsilon: float,
    confidence: float = DEFAULT_CONFIDENCE,
    streams: int | None = None,
) -> Plan:
    """The smallest k at which a stable sketch's estimates are within `1 ± epsilon` of the truth.

    The promise holds with probability `confidence`, for one estimate, or for all the pairs among
    `streams` streams at once. `feasible` is False if no spec can have so large a k.

    >>> plan(alpha=1, epsilon=0.1).k
    948
    """
    spec = SketchSpec(alpha=alpha)
    if "plan" not in spec.kind.queries:
        raise InvalidInputError("a plan needs a stable projection, so alpha must be above 0")
    alpha, epsilon = spec.alpha, _check_epsilon(epsilon)
    confidence, streams = check_confidence(confidence), _check_streams(streams)
    # This is the union bound over the true number of pairs, which the papers round to n^2 / 2.
    risk = (1 - confidence) / max(1, math.comb(streams or 1, 2))

    k = _smallest(lambda k: OptimalQuantile(alpha, k).miss_probability(epsilon) <= risk)
    rate = min(chernoff_rate(alpha, 1 + epsilon), chernoff_rate(alpha, 1 - epsilon))
    k_mean = None
    if alpha == 2:
        # Li, Hastie and Church 2006, equation 11.
        k_mean = _smallest(lambda k: ArithmeticMean(2, k).miss_probability(epsilon) <= risk)
    return Plan(
        alpha=alpha,
        epsilon=epsilon,
        confidence=confidence,
        streams=streams,
        k=k,
        k_chernoff=max(MIN_K, math.ceil(math.log(2 / risk) / rate)),  # Li 2008, Lemma 4
        k_arithmetic_mean=k_mean,
        bytes_per_stream=8 * (k + 1) * spec.limbs,
        feasible=k <= MAX_K,
    )


def chernoff_rate(alpha: float, ratio: float) -> float:
    """The uncorrected optimal quantile passes `ratio` times d with chance at most exp(-k rate).

    Li 2008, Lemma 3, where the rate is epsilon^2 / G.
    """
    if ratio <= 0:
        return math.inf
    law = stable_law(alpha)
    q = law.optimal_quantile
    p = law.cdf(ratio * law.quantile(q))
    return float(special.rel_entr(q, p) + special.rel_entr(1 - q, 1 - p))


def _smallest(enough: Callable[[int], bool]) -> int:
    low, best = MIN_K - 1, MIN_K
    while not enough(best):
        low, best = best, 2 * best
    while best - low > 1:
        middle = (low + best) // 2
        low, best = (low, middle) if enough(middle) else (middle, best)
    # The error falls with k in a sawtooth, so a k a little below the one that bisection found may
    # be enough too. Far past MAX_K that search is skipped, since the answer is then only used to
    # say how far off the request is.
    k = best - 1
    while MIN_K <= k <= 2 * MAX_K and best - k <= _TEETH:
        if enough(k):
            best = k
        k -= 1
    return best


def _check_epsilon(epsilon: float) -> float:
    value: object = epsilon
    if isinstance(value, bool) or not isinstance(value, Real) or not MIN_EPSILON <= epsilon <= 1:
        raise InvalidInputError(
            f"epsilon is a relative error from {MIN_EPSILON:.5f} to 1, such as 0.1 for 10%, "
            f"not {quote(epsilon)}"
        )
    return float(epsilon)


def _check_streams(streams: object) -> int | None:
    if streams is None:
        return None
    if (
        isinstance(streams, bool)
        or not isinstance(streams, Integral)
        or not 1 <= int(streams) <= MAX_STREAMS
    ):
        raise InvalidInputError(f"streams must be an integer from 1 to 2^64, not {quote(streams)}")
    return int(streams)
