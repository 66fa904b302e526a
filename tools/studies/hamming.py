"""Bias, error and coverage of the Hamming estimate from 1 key to 2^32.

"Streams" rows project every key through the real kernel, with a new seed for each trial. "Counters"
rows throw the keys into the counters with one multinomial draw, which is affordable at any size.
"""

import argparse
import math

import numpy as np

from sketchcore import Sketch, SketchSpec
from sketchcore.estimators import get_estimator
from sketchcore.projection import project_into
from sketchcore.projection.grouping import Grouped

SIZES = (1, 2, 3, 5, 10, 30, 100, *(10**power for power in range(3, 10)), 2**32)
_BATCH = 100_000


def simulated_cells(spec, keys, trials, random):
    width = spec.entries // spec.levels
    levels = 0.5 ** np.minimum(np.arange(1, spec.levels + 1), spec.levels - 1)
    shares = np.repeat(levels / width, width)
    # Rarest first, so that rounding in the running remainder falls on a large share.
    return (random.multinomial(keys, shares[::-1])[::-1].astype(float) for _ in range(trials))


def projected_cells(k, keys, trials, random):
    """Consecutive integers stand in for the keys' hashes, a harder case than real ones."""
    deltas = random.integers(1, 2**40, _BATCH) * random.choice([-1, 1], _BATCH)
    for seed in range(trials):
        sketch = Sketch(SketchSpec(alpha=0, k=k, seed=seed))
        for first in range(0, keys, _BATCH):
            hashes = np.arange(first, min(first + _BATCH, keys), dtype=np.uint64)
            events = Grouped(np.array([0, len(hashes)]), hashes, deltas[: len(hashes)])
            project_into(sketch.spec, sketch.state[None], events)
        yield sketch.values()


def report(spec, keys, method, rows):
    answers = [get_estimator(spec).estimate(row) for row in rows]
    errors = np.array([answer.estimate for answer in answers]) / keys - 1
    covered = np.mean([answer.lower <= keys <= answer.upper for answer in answers])
    print(
        f"| {spec.k} | {keys:,} | {method} | {len(errors):,} "
        f"| {errors.mean():+.2%} ± {errors.std() / math.sqrt(len(errors)):.2%} "
        f"| {math.sqrt(spec.k * np.mean(errors**2)):.2f} | {covered:.1%} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--k", type=int, nargs="+", default=[256])
    parser.add_argument("--keys", type=int, nargs="+", default=SIZES)
    parser.add_argument("--trials", type=int, default=4000)
    parser.add_argument("--events", type=float, default=2e9, help="the most for a row of streams")
    options = parser.parse_args()
    random = np.random.default_rng(0)
    print("| k | Keys | From | Trials | Bias | Error x sqrt(k) | 95% coverage |")
    print("|---" * 7 + "|")
    for k in options.k:
        spec = SketchSpec(alpha=0, k=k)
        for keys in options.keys:
            report(spec, keys, "counters", simulated_cells(spec, keys, options.trials, random))
            trials = min(options.trials, int(options.events // keys))
            if trials >= 20:
                report(spec, keys, "streams", projected_cells(k, keys, trials, random))


if __name__ == "__main__":
    main()
