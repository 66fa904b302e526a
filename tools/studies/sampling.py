"""Conditional random sampling against stable sketches and key lists, at equal bytes for a row.

Each trial takes a new seed and a new pair of rows. A method's error is the median over the trials
of |estimate / truth - 1|, and its size is the length of what `to_bytes` gives.
"""

import argparse
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.datasets import kos
from sketchcore import SketchSpec, sketch_rows
from sketchcore.keylists import KeyList
from sketchcore.sampling import sample_rows

BUDGETS = (1024, 4096)
ALPHAS = (0.5, 1, 2)
MEASURES = (*(f"alpha {alpha:g}" for alpha in ALPHAS), "chi-squared", "inner product")


def exact(a, b):
    """The five measures of two dense rows."""
    a, b = a[a + b > 0], b[a + b > 0]
    return [*(np.sum(abs(a - b) ** p) for p in ALPHAS), np.sum((a - b) ** 2 / (a + b)), a @ b]


def kos_pair(matrix, random):
    """Two documents that share a word, so that no true value is 0."""
    while True:
        pair = matrix[random.choice(matrix.shape[0], 2, replace=False)].toarray()
        if all(exact(*pair)):
            return pair


def pareto_pair(index, random):
    """Two rows of about 2,000 counts, most in the same columns, with a tail of this index."""
    sizes = (1 + random.pareto(index, 2500)) * random.uniform(0.5, 1.5, (2, 2500))
    return np.ceil(sizes).astype(np.int64) * (random.random((2, 2500)) < 0.8)


def largest_within(budget, size_of):
    """The largest count, from 8, whose size is within the budget. Sizes rise with the count."""
    low, high = 8, budget
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if size_of(middle) <= budget else (low, middle)
    return low


def by_sampling(pair, budget, seed):
    a, b = sample_rows(pair, (budget - 56) // 16, seed=seed)
    return [*(a.distance(b, alpha=p) for p in ALPHAS), a.chi_squared(b), a.inner_product(b)]


def by_sketches(pair, budget, seed):
    """A sketch for each alpha, each of which takes the whole budget."""
    found = []
    for alpha in ALPHAS:
        k = (budget - 40) // (8 * SketchSpec(alpha=alpha).shape[1]) - 1
        a, b = sketch_rows(SketchSpec(alpha=alpha, k=k, seed=seed, decimals=0), pair)
        assert len(a.to_bytes()) <= budget
        found.append(a.distance(b))
    return [*found, None, a.similarity(b).inner_product]


def key_list(row, size):
    listed = KeyList(size, decimals=0)
    listed.update_many(np.flatnonzero(row), row[row != 0])
    return listed


def by_key_lists(pair, budget):
    """Lists answer only while complete. Past that, this takes every unlisted key to be 0."""
    kept = np.zeros(pair.shape)
    for row, out in zip(pair, kept, strict=True):
        size = largest_within(budget, lambda size, row=row: len(key_list(row, size).to_bytes()))
        for found in key_list(row, size).heaviest(size):
            out[int(found.key)] = found.value
    return exact(*kept)


def study(name, next_pair, budget, trials):
    random, errors, covered = np.random.default_rng(0), defaultdict(list), []
    for seed in range(trials):
        pair = next_pair(random)
        truth, sampled = np.array(exact(*pair.astype(float))), by_sampling(pair, budget, seed)
        for method, estimates in {
            "sample": [found.estimate for found in sampled],
            "stable sketch": [f.estimate if f else np.nan for f in by_sketches(pair, budget, seed)],
            "key list": by_key_lists(pair, budget),
        }.items():
            errors[method].append(abs(estimates / truth - 1))
        lower, upper = np.array([(found.lower, found.upper) for found in sampled]).T
        covered.append((lower <= truth * (1 + 1e-12)) & (truth * (1 - 1e-12) <= upper))
    for method, found in errors.items():
        shown = ("-" if np.isnan(e) else f"{e:.1%}" for e in np.median(found, axis=0))
        print(f"| {name} | {budget:,} | {method} | {' | '.join(shown)} |", flush=True)
    return np.mean(covered, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds docword.kos.txt.gz")
    parser.add_argument("--trials", type=int, default=300)
    options = parser.parse_args()
    sources = {"KOS": partial(kos_pair, kos(options.data))} if options.data else {}
    sources |= {f"Pareto {index}": partial(pareto_pair, index) for index in (3, 1)}
    print(f"| Data | Bytes | Method | {' | '.join(MEASURES)} |\n{'|---' * 8}|")
    covered = [
        study(name, next_pair, budget, options.trials)
        for name, next_pair in sources.items()
        for budget in BUDGETS
    ]
    print(f"\nThe samples' 95% intervals covered {np.min(covered):.1%} to {np.max(covered):.1%}.")


if __name__ == "__main__":
    main()
