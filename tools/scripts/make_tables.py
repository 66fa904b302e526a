"""Write sketchcore/law/stable.npz, the quantile tables that define every column.

The shipped file is part of the storage format. This script records how it was made; another
libm may differ in a last bit, so compare with --check and never replace a released file.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.interpolate import CubicSpline

from sketchcore.law import tables

Floats = NDArray[np.float64]

# Millionths. Denser where the law changes quickly: near 0, and where the power tail fades near 2.
ALPHAS = [
    *range(50_000, 200_000, 10_000),
    *range(200_000, 1_800_000, 25_000),
    *range(1_800_000, 1_940_000, 10_000),
    *range(1_940_000, 1_970_000, 5_000),
    *range(1_970_000, 1_990_001, 2_500),
    2_000_000,
]


def log_odds(alpha: float, log_x: Floats) -> Floats:
    """Logit of P(|X| <= x) by Zolotarev's integral, with both ends to full relative accuracy."""
    # A logistic change of variable resolves both ends of (0, pi/2) on one even grid.
    s = np.arange(-50, 50, min(0.05, abs(alpha - 1) / 5))
    theta, rest = math.pi / 2 * special.expit(s), math.pi / 2 * special.expit(-s)
    weight = theta * rest
    power = alpha / (alpha - 1)
    log_v = power * np.log(np.sin(rest) / np.sin(alpha * theta))
    log_v += np.log(np.cos((alpha - 1) * theta) / np.sin(rest))
    odds = np.empty_like(log_x)
    for i, value in enumerate(log_x):
        z = np.exp(np.clip(power * value + log_v, -200, 6))
        odds[i] = math.log(weight @ np.exp(-z)) - math.log(weight @ -np.expm1(-z))
    return odds if alpha < 1 else -odds


def log_quantiles(alpha: float) -> Floats:
    """ln of the quantiles of |X| at the knots: the low side, then the high side."""
    p = tables.knot_probabilities()
    if alpha == 1:
        low = np.log(np.tan(math.pi / 2 * p))
        return np.stack([low, -low])
    if alpha == 2:
        return np.log(2 * np.stack([special.erfinv(p), special.erfcinv(p)]))
    lowest = -33 - special.gammaln(1 + 1 / alpha)
    coarse = np.linspace(lowest, 33 / alpha, 400)
    wanted = np.sinh(np.linspace(-1, 1, 1600) * math.asinh(31.5 / 6)) * 6
    log_x = np.interp(wanted, log_odds(alpha, coarse), coarse)
    inverse = CubicSpline(log_odds(alpha, log_x), log_x)
    return np.stack([inverse(special.logit(p)), inverse(-special.logit(p))])


def write_or_check(path: Path, alphas: Sequence[int], row: Callable[[float], Floats]) -> None:
    """The command line of a script that makes a table. `row` gives log2 of one alpha's knots."""
    parser = argparse.ArgumentParser(description=f"Write {path.name}.")
    parser.add_argument("--check", action="store_true", help="compare instead of writing")
    check = parser.parse_args().check
    knots = np.rint(np.array([row(a / 1e6) for a in alphas]) * 2**tables.LOG_BITS).astype(np.int64)
    if check:
        shipped = np.array([tables.interpolated(path, a) for a in alphas])
        print("largest difference, in last places:", np.abs(shipped - knots).max())
        return
    # Second differences of a smooth curve are small, so they compress.
    steps = np.diff(np.diff(knots, prepend=0), prepend=0).astype("<i4")
    np.savez_compressed(path, alphas=np.array(alphas, "<i4"), steps=steps)


def main() -> None:
    write_or_check(tables.PATH, ALPHAS, lambda a: a * log_quantiles(a) / math.log(2))


if __name__ == "__main__":
    main()
