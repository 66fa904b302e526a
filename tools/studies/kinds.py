"""Where Compressed Counting and very sparse stable projections hold, and where they fail.

Everything goes through the real columns, with a new seed for each trial. With --data, the sparse
projection is tried on KOS and Online Retail.
"""

import argparse
import math
from pathlib import Path

import numpy as np

from benchmarks.datasets import kos, online_retail
from sketchcore import SketchSpec
from sketchcore.errors import NotApplicableError
from sketchcore.estimators import get_estimator
from tools.studies.projections import row, sketch_of, summary, table

ZIPF = 10**5 // np.arange(1, 201)
K, SPARSITY = 8192, 64


def root_mean_square(errors):
    return math.sqrt(np.mean(np.square(errors)))


def compressed_counting(trials):
    table("Alpha", "Error of `norm`", "Stable", "Bias", "Coverage", "Error of Rényi, nats")
    for alpha in 0.5, 0.8, 0.95, 0.99, 1.05, 1.2, 1.5:
        spec = SketchSpec(alpha=alpha, projection="skewed")
        sketches = [sketch_of(spec, seed, ZIPF) for seed in range(trials)]
        truth = (ZIPF**alpha).sum()
        errors, covered = summary([sketch.norm() for sketch in sketches], truth)
        renyi = math.log(truth / float(ZIPF.sum()) ** alpha) / (1 - alpha)
        misses, _ = summary([sketch.entropy() for sketch in sketches], renyi)
        row(
            alpha,
            f"{root_mean_square(errors / truth):.2%}",
            f"{get_estimator(SketchSpec(alpha=alpha)).relative_error:.1%}",
            f"{errors.mean() / truth:+.3%}",
            covered,
            f"{root_mean_square(misses):.3f}",
        )


def negative_counts(trials):
    """How often one negative key is refused or noted, and the bias of the answers that are not."""
    shares = 0.01, 0.1, 0.3
    table("Alpha", *(f"A negative count of {share:.0%}" for share in shares))
    for alpha in 0.5, 0.95, 1.05, 1.5:
        spec, found = SketchSpec(alpha=alpha, projection="skewed"), []
        for share in shares:
            counts = np.append(ZIPF, -round(share * ZIPF.sum()))
            unseen = []
            for seed in range(trials):
                try:
                    answer = sketch_of(spec, seed, counts).norm()
                except NotApplicableError:
                    continue
                if answer.note is None:
                    unseen.append(answer.estimate / (np.abs(counts) ** alpha).sum() - 1)
            rest = f", the rest {np.mean(unseen):+.1%}" if unseen else ""
            found.append(f"{1 - len(unseen) / trials:.0%} caught{rest}")
        row(alpha, *found)


def real_streams(data):
    """Families of streams, each a list of arrays of the keys' values."""
    documents, sales = kos(data), online_retail(data)
    sales["Month"] = sales["InvoiceDate"].astype("datetime64[ns]").dt.to_period("M")
    months = sales.pivot_table("Quantity", "Month", "StockCode", "sum", 0).to_numpy()
    countries = sales.groupby(["Country", "StockCode"])["Quantity"].sum()
    families = {
        "KOS, all words": [np.asarray(documents.sum(axis=0))[0]],
        "KOS, one entry": [document.data for document in documents[:400]],
        "Retail, a month's products": months,
        "Retail, one month less the last": np.diff(months, axis=0),
        "Retail, one country": [each.to_numpy() for _, each in countries.groupby(level=0)],
    }
    return {name: [x[x != 0] for x in found if x.any()] for name, found in families.items()}


def sparse_norms(families, trials):
    table("Streams", "Median keys", "Alpha", "Error", "Bias", "Coverage", "With a note")
    for name, streams in families.items():
        chosen = [streams[trial % len(streams)] for trial in range(trials)]
        for alpha in 0.5, 1, 1.5:
            spec = SketchSpec(alpha=alpha, k=K, projection="sparse", sparsity=SPARSITY)
            truths = np.array([(np.abs(x) ** alpha).sum() for x in chosen])
            answers = [sketch_of(spec, seed, x).norm() for seed, x in enumerate(chosen)]
            errors, covered = summary(answers, truths)
            row(
                name,
                f"{np.median([len(x) for x in chosen]):,.0f}",
                alpha,
                f"{root_mean_square(errors / truths):.1%}",
                f"{np.mean(errors / truths):+.1%}",
                covered,
                f"{np.mean([answer.note is not None for answer in answers]):.0%}",
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--trials", type=int, default=1000)
    options = parser.parse_args()
    compressed_counting(options.trials)
    negative_counts(options.trials // 5)
    if options.data:
        sparse_norms(real_streams(options.data), options.trials)


if __name__ == "__main__":
    main()
