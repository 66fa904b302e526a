"""`update_many` against Chambers-Mallows-Stuck sampling in compiled float64."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numba
import numpy as np

from benchmarks.harness import Row, best_times, main
from sketchcore import Sketch, SketchSpec

K = 256
KEYS = 20_000


@numba.njit(inline="always")
def _uniform(state):
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((state ^ (state >> np.uint64(31))) >> np.uint64(11)) + 0.5) * 2.0**-53


@numba.njit
def chambers_mallows_stuck(hashes, deltas, alpha):
    """The baseline. It is handed its keys already hashed, and needs only a tangent at alpha 1."""
    sums = np.zeros(K)
    step = np.uint64(0x9E3779B97F4A7C15)
    for i in range(len(hashes)):
        for j in range(K):
            state = hashes[i] + np.uint64(2 * j) * step
            angle = math.pi * (_uniform(state) - 0.5)
            if alpha == 1:
                x = math.tan(angle)
            else:
                wait = -math.log(_uniform(state + step))
                x = math.sin(alpha * angle) / math.cos(angle) ** (1 / alpha)
                x *= (math.cos((1 - alpha) * angle) / wait) ** ((1 - alpha) / alpha)
            sums[j] += deltas[i] * x
    return sums


def run(_data: Path | None) -> Iterator[Row]:
    random = np.random.default_rng(0)
    keys = [f"key-{i}" for i in range(KEYS)]
    deltas = random.integers(1, 100, KEYS) * random.choice([-1, 1], KEYS)
    hashes = random.integers(2**64, size=KEYS, dtype=np.uint64)
    for alpha, target in ((1.5, 35), (1.0, 9), (0.5, 15), (0.1, 15)):
        ours, theirs = best_times(
            partial(Sketch(SketchSpec(alpha=alpha, k=K)).update_many, keys, deltas),
            partial(chambers_mallows_stuck, hashes, deltas.astype(float), alpha),
        )
        each = [f"{seconds / KEYS / K * 1e9:.2f} ns an entry" for seconds in (ours, theirs)]
        yield Row(f"`update_many`, alpha {alpha:g}", *each, theirs / ours, at_least=target)


if __name__ == "__main__":
    main(run)
