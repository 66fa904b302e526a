"""Write sketchcore/law/compressed.npz, the tables that define the columns of Compressed Counting.

The shipped file is part of the storage format. This script records how it was made; another
libm may differ in a last bit, so compare with --check and never replace a released file.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.interpolate import CubicSpline

from sketchcore.law import compressed, tables
from tools.scripts.make_tables import write_or_check

Floats = NDArray[np.float64]

# Millionths. They step over alpha 1, where the integral below has no meaning.
ALPHAS = range(470_000, 1_550_001, 20_000)


def tails(alpha: float, x: float) -> tuple[float, float]:
    """P(X <= x) and P(X > x) by Zolotarev's integral, for E exp(-sX) = exp(-+s^alpha)."""
    # The angle runs over (0, pi) below alpha 1. Above it, the part before pi / alpha gives the
    # negative values and the rest the positive ones.
    turn = math.pi / max(alpha, 1)
    start, span = (turn, math.pi - turn) if alpha > 1 and x > 0 else (0.0, turn)
    # A logistic change of variable resolves both ends of the range on one even grid.
    step = min(0.05, abs(alpha - 1) / 3)
    s = np.arange(-45, 45, step)
    past, before = span * special.expit(s), span * special.expit(-s)
    angle, weight = start + past, past * before * step / span / math.pi
    # Each sine is taken from the nearer of its zeros, where the angle itself has lost its digits.
    sine = np.sin(np.minimum(angle, math.pi - (start + span) + before))
    if start:
        scaled_sine = np.sin(alpha * past)
        sine = np.sin(before)
    else:
        scaled_sine = np.sin(np.minimum(alpha * past, max(1 - alpha, 0) * math.pi + alpha * before))
    log_kanter = np.log(scaled_sine / sine) / (1 - alpha)
    log_kanter += np.log(np.sin(abs(1 - alpha) * angle) / scaled_sine)
    z = np.exp(np.clip(log_kanter + alpha / (alpha - 1) * math.log(abs(x)), -200, 6.5))
    kept, lost = float(weight @ np.exp(-z)), float(weight @ -np.expm1(-z))
    rest = 1 - span / math.pi
    return (lost + rest, kept) if start else (kept, lost + rest)


def quantiles(alpha: float) -> Floats:
    """The quantiles of V, as `sketchcore.law.compressed` defines it: low side, then high side."""
    gain, centre = compressed.gain(alpha), 1 / (1 - alpha)

    # V is searched for on a scale that is logarithmic towards each of its ends.
    def value(u: Floats) -> Floats:
        return np.asarray(np.exp(u) - centre if alpha < 1 else np.sinh(u))

    def log_odds(u: Floats) -> Floats:
        low, high = np.array([tails(alpha, gain * (v + centre)) for v in value(u)]).T
        return np.asarray(np.log(np.maximum(low, 1e-300)) - np.log(np.maximum(high, 1e-300)))

    lowest = math.log(max(centre - 8, 1e-3)) if alpha < 1 else -4.0
    near = lowest + (np.geomspace(1e-3, 36 / alpha - lowest, 500) - 1e-3)
    wanted = np.sinh(np.linspace(-1, 1, 1400) * math.asinh(31.5 / 3)) * 3
    u = np.interp(wanted, log_odds(near), near)
    inverse = CubicSpline(log_odds(u), u)
    odds = special.logit(tables.knot_probabilities())
    return np.stack([value(inverse(odds)), value(inverse(-odds))])


def without_chord_bias(knots: Floats) -> Floats:
    """Move the knots so that straight lines between them have the same mean as the curve.

    Above alpha 1, any error in a column's mean adds up over the keys faster than the norm grows.
    """
    p = tables.knot_probabilities()
    # The two sides meet at the median, so each has the other's last knot but one as a neighbour.
    extended = np.concatenate([knots, knots[::-1, -2:-1]], axis=1)
    widths = np.diff(np.append(p, 1 - p[-2]))
    left, right = widths[:-1], widths[1:]
    curvature = 2 * np.diff(np.diff(extended) / widths) / (left + right)
    moved = knots.copy()
    moved[:, 1:] -= curvature * (left**3 + right**3) / (12 * (left + right))
    return moved


def main() -> None:
    def row(alpha: float) -> Floats:
        return np.asarray(np.log2(without_chord_bias(quantiles(alpha)) + compressed.LIFT))

    write_or_check(compressed.PATH, ALPHAS, row)


if __name__ == "__main__":
    main()
