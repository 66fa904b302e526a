"""Compressed Counting and very sparse stable projections, against the default kind."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, best_times, main
from sketchcore import Sketch, SketchSpec, sketch_streams

KEYS = 50_000
# Enough that a ratio of mean square errors is known to about 5%.
TRIALS = 2000


def mean_square_error(spec: SketchSpec, counts: np.ndarray) -> float:
    """Of `norm`, as a share of the truth. Each trial has keys, and so columns, of its own."""
    keys = np.arange(TRIALS * len(counts))
    sketches = sketch_streams(spec, keys // len(counts), keys, np.tile(counts, TRIALS))
    estimates = np.array([sketch.norm().estimate for sketch in sketches.values()])
    return float(np.mean((estimates / (counts**spec.alpha).sum() - 1) ** 2))


def run(_data: Path | None) -> Iterator[Row]:
    counts = 1000 // np.arange(1, 101)
    for alpha, target in (0.95, 10), (1.05, 6):
        ours, theirs = (
            mean_square_error(SketchSpec(alpha=alpha, projection=projection), counts)
            for projection in ("skewed", "stable")
        )
        work = f"Mean square error of `norm`, skewed against stable, alpha {alpha:g}"
        yield Row(work, f"{ours:.2g}", f"{theirs:.2g}", theirs / ours, at_least=target)

    keys = [f"key-{i}" for i in range(KEYS)]
    deltas = np.random.default_rng(0).integers(1, 100, KEYS)
    for alpha in 0.5, 1.0, 1.5:
        sparse = SketchSpec(alpha=alpha, k=8192, projection="sparse", sparsity=64)
        ours, theirs = best_times(
            partial(Sketch(sparse).update_many, keys, deltas, threads=1),
            partial(Sketch(SketchSpec(alpha=alpha, k=8192)).update_many, keys, deltas, threads=1),
            rounds=3,
        )
        each = [f"{seconds / KEYS * 1e9:,.0f} ns an event" for seconds in (ours, theirs)]
        work = f"`update_many` at k = 8,192, sparsity 64 against dense, alpha {alpha:g}"
        yield Row(work, *each, theirs / ours, at_least=15)


if __name__ == "__main__":
    main(run)
