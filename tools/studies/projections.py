"""Bias, error and coverage of inner products, sparse norms and entropy, through the real columns.

With --data, it also tries sparse projections and the measures that signs imply on KOS.
"""

import argparse
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.datasets import kos
from sketchcore import Sketch, SketchSpec
from sketchcore.sketch import signed_entropy

K = 256


def sketch_of(spec, seed, values, keys=None):
    sketch = Sketch(replace(spec, seed=seed))
    sketch.update_many(range(len(values)) if keys is None else keys, values)
    return sketch


def table(*heads):
    print("\n|", " | ".join(heads), "|\n" + "|---" * len(heads) + "|")


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def summary(answers, truth):
    """The errors, and the share of intervals that hold the truth."""
    estimate, lower, upper = np.array([(a.estimate, a.lower, a.upper) for a in answers]).T
    return estimate - truth, f"{np.mean((lower <= truth) & (truth <= upper)):.1%}"


def inner_products(trials):
    table("k", "Cosine", "Estimator", "Variance over the paper's", "95% coverage")
    m1, m2 = 4.0, 9.0
    for k in 16, K:
        spec = SketchSpec(alpha=2, k=k)
        for cosine in 0, 0.5, 0.95:
            u, v, a = [2, 0], [3 * cosine, 3 * math.sqrt(1 - cosine**2)], 6 * cosine
            pairs = ([sketch_of(spec, seed, x) for x in (u, v)] for seed in range(trials))
            answers = [x.similarity(y, margin_a=m1, margin_b=m2).inner_products for x, y in pairs]
            for name, variance in (
                ("margin_free", m1 * m2 + a * a),
                ("simple_margin", (m1 + m2 - 2 * a) ** 2 / 2),
                ("mle", (m1 * m2 - a * a) ** 2 / (m1 * m2 + a * a)),
            ):
                errors, covered = summary([getattr(answer, name) for answer in answers], a)
                row(k, cosine, name, f"{np.mean(errors**2) * k / variance:.2f}", covered)


def entropies(trials):
    table("Stream", "Route", "Bias, nats", "Error, nats", "95% coverage")
    for name, counts in (
        ("3 equal keys", np.ones(3)),
        ("2,000 keys, Zipf", 10**6 // np.arange(1, 2001)),
    ):
        skewed, low, high = (
            [sketch_of(spec, seed, counts) for seed in range(trials)]
            for spec in (
                SketchSpec(projection="skewed"),
                SketchSpec(alpha=0.95),
                SketchSpec(alpha=1.05),
            )
        )
        for route, answers in (
            ("skewed", [sketch.entropy() for sketch in skewed]),
            ("alpha 0.95 and 1.05", list(map(signed_entropy, low, high))),
        ):
            errors, covered = summary(answers, stats.entropy(counts))
            row(name, route, f"{errors.mean():+.3f}", f"{errors.std():.3f}", covered)


def sparse_norms(documents):
    table("Sparsity", "Error of the norm", "With independent entries (Lemma 5)", "95% coverage")
    squares = np.array([np.sum(d.data**2) for d in documents])
    dominance = np.mean(np.array([np.sum(d.data**4) for d in documents]) / squares**2)
    for s in 1, 3, 16, 83, 256, 1024:
        spec = SketchSpec(alpha=2, projection="sparse", sparsity=s)
        answers = [sketch_of(spec, i, d.data, d.indices).norm() for i, d in enumerate(documents)]
        errors, covered = summary(answers, squares)
        error = math.sqrt(np.mean((errors / squares) ** 2))
        row(s, f"{error:.1%}", f"{math.sqrt((2 + (s - 3) * dominance) / K):.1%}", covered)


def implied_measures(documents):
    def chi_squared(u, v):
        p, q = u[u * v > 0] / u.sum(), v[u * v > 0] / v.sum()
        return np.sum(2 * p * q / (p + q))

    table("Alpha", "Measure", "Mean", "Bias", "Error", "95% coverage")
    # Each document against itself plus the next, so that the pairs are fairly alike.
    pairs = [(a, a + b) for a, b in zip(documents[::2], documents[1::2], strict=False)]
    for alpha, exact in (
        (2, lambda u, v: u @ v / math.sqrt((u @ u) * (v @ v))),
        (1, chi_squared),
        (0.05, lambda u, v: np.sum(u * v > 0) / np.sum(u + v > 0)),
    ):
        spec = SketchSpec(alpha=alpha)
        truths = np.array([exact(a.toarray()[0], b.toarray()[0]) for a, b in pairs])
        sketches = ([sketch_of(spec, i, d.data, d.indices) for d in p] for i, p in enumerate(pairs))
        answers = [a.similarity(b).implied for a, b in sketches]
        errors, covered = summary(answers, truths)
        figures = f"{truths.mean():.2f}", f"{errors.mean():+.3f}", f"{errors.std():.3f}"
        row(alpha, answers[0].measure, *figures, covered)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--trials", type=int, default=3000)
    options = parser.parse_args()
    inner_products(options.trials)
    entropies(options.trials)
    if options.data:
        documents = list(kos(options.data))
        sparse_norms(documents)
        implied_measures(documents)


if __name__ == "__main__":
    main()
