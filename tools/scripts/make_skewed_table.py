"""Write sketchcore/law/skewed.npy, the quantile table that defines every skewed column.

The shipped file is part of the storage format. This script records how it was made and needs
SciPy 1.15; another version may differ in a last place, so compare with --check and never replace
a released file.
"""

import argparse
import math

import numpy as np
from scipy import stats

from sketchcore.law import skewed, tables


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="compare instead of writing")
    check = parser.parse_args().check
    # SciPy's standard form has scale 1; Landau's own, with Laplace transform s^s, has pi / 2.
    landau = stats.landau(loc=math.log(math.pi / 2), scale=math.pi / 2)
    p = tables.knot_probabilities()
    quantiles = -np.stack([landau.isf(p), landau.ppf(p)])
    knots = np.rint(quantiles * 2**skewed.FRACTION_BITS).astype("<i8")
    if check:
        print("largest difference, in last places:", np.abs(skewed.integer_knots() - knots).max())
    else:
        np.save(skewed.PATH, knots)


if __name__ == "__main__":
    main()
