"""Table 1 of Li 2015 against density, which that paper leaves as future work.

For 8,192 signs: the test accuracy of a linear SVM as `tools.studies.signs` finds it, and the CPU
time to transform 1,000 rows that are given as a sparse matrix.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from sketchcore.learn import SignStableProjection, StableProjection
from sketchcore.learn.base import one_hot
from tools.studies.projections import row, table
from tools.studies.signs import FILES, SIGNS, coded_accuracy, read

SPARSITIES = (1, 4, 16, 64, 256)


class StrandSigns(StableProjection):
    """The signs of a sparse sketch's own entries, for comparison."""

    def transform(self, X):
        codes = super().transform(X) <= 0
        return one_hot(codes, 2, np.ones(len(codes), np.bool_))


def seconds(transformer, features):
    """The CPU time of `transform` for 1,000 rows, at best of three."""
    rows = sparse.csr_array(features[:1000])
    transformer.fit(rows).transform(rows)
    times = []
    for _ in range(3):
        start = time.process_time()
        transformer.transform(rows)
        times.append(time.process_time() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data sets")
    parser.add_argument("--sets", nargs="+", choices=list(FILES), default=["Optdigits", "Splice"])
    parser.add_argument("--alphas", nargs="+", type=float, default=[0.5, 1, 1.5])
    parser.add_argument("--strands", action="store_true", help="use the columns of a sketch")
    options = parser.parse_args()
    signs = StrandSigns if options.strands else SignStableProjection
    table("Set", "Alpha", "Density 1", *(f"1/{s}" for s in SPARSITIES[1:]))
    for name in options.sets:
        (learn, known), (test, hidden) = (read(name, options.data / file) for file in FILES[name])
        problem = np.vstack([learn, test]), np.concatenate([known, hidden]), len(learn)
        for alpha in options.alphas:
            found = []
            for s in SPARSITIES:
                transformer = signs(SIGNS, alpha=alpha, density=1 / s, random_state=0)
                accuracy, taken = coded_accuracy(transformer, *problem), seconds(transformer, learn)
                found.append(f"{accuracy:.1%}, {taken * 1000:.0f} ms")
            row(name, f"{alpha:g}", *found)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
