"""All pairs and nearest neighbours, against the paper's baseline, NumPy and scikit-learn."""

import math
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numba
import numpy as np
import psutil
from sklearn.metrics import pairwise_distances

from benchmarks import datasets
from benchmarks.harness import Row, best_times, main
from sketchcore import NeighborIndex, Sketch, SketchSpec, pairwise, sketch_rows, sketch_streams
from sketchcore.estimators import get_estimator

K = 256
SPEC = SketchSpec(alpha=1, k=K)
QUERIES = 10


@numba.njit
def geometric_mean_by_pow(left, right, alpha):
    """The paper's baseline: one `pow` for each entry."""
    out = np.empty((len(left), len(right)))
    for i in range(len(left)):
        for j in range(len(right)):
            product = 1.0
            for e in range(K):
                product *= math.pow(abs(left[i, e] - right[j, e]), alpha / K)
            out[i, j] = product
    return out


@numba.njit(fastmath=True)
def geometric_mean_tuned(left, right, alpha):
    """Adds exponents and multiplies mantissas in vector lanes, for one logarithm a pair."""
    out = np.empty((len(left), len(right)))
    gaps, mantissas = np.empty(K, np.float32), np.empty(K, np.float32)
    bits, mantissa_bits = gaps.view(np.int32), mantissas.view(np.int32)
    for i in range(len(left)):
        for j in range(len(right)):
            for e in range(K):
                gaps[e] = abs(left[i, e] - right[j, e])
            exponents, product = np.int32(0), 1.0
            for e in range(K):
                exponents = np.int32(exponents + (bits[e] >> 23))
                mantissa_bits[e] = bits[e] & 0x7FFFFF | 0x3F800000
            for e in range(K):
                product *= mantissas[e]
            out[i, j] = math.exp(
                (math.log(product) + (exponents - 127 * K) * math.log(2)) * alpha / K
            )
    return out


def by_partition(left, right, rank):
    gaps = np.empty_like(right)
    out = np.empty((len(left), len(right)), np.float32)
    for i, row in enumerate(left):
        np.abs(np.subtract(right, row, out=gaps), out=gaps).partition(rank - 1)
        out[i] = gaps[:, rank - 1]
    return out


@numba.njit
def read_rows(words):
    """The least that a scan can do: look at every byte once."""
    seen = np.uint64(0)
    for i in range(len(words)):
        seen ^= words[i]
    return seen


def random_streams(spec: SketchSpec, count: int) -> Iterator[tuple[str, Sketch]]:
    """Streams of 8 events over 2,000 keys."""
    random = np.random.default_rng(0)
    for start in range(0, count, 2_000):
        names = [f"stream-{i}" for i in range(start, min(start + 2_000, count)) for _ in range(8)]
        keys, deltas = random.integers(2_000, size=len(names)), random.integers(1, 100, len(names))
        yield from sketch_streams(spec, names, keys, deltas).items()


def one_estimate() -> Iterator[Row]:
    for alpha in (1.0, 1.5):
        spec = SketchSpec(alpha=alpha, k=K)
        sketches = [sketch for _, sketch in random_streams(spec, 1_000)]
        rows = np.array([sketch.values() for sketch in sketches], np.float32)
        times = best_times(
            partial(pairwise, sketches[:500], sketches[500:], threads=1),
            partial(geometric_mean_by_pow, rows[:500], rows[500:], alpha),
            partial(geometric_mean_tuned, rows[:500], rows[500:], alpha),
            partial(by_partition, rows[:500], rows[500:], get_estimator(spec).rank),
        )
        ours, *others = (seconds / 500**2 * 1e9 for seconds in times)
        baselines = ("geometric mean with `pow`", 12), ("tuned geometric mean", None)
        baselines += (("`np.partition`, float32", 3),)
        for (name, target), theirs in zip(baselines, others, strict=True):
            work = f"One optimal-quantile estimate in `pairwise`, alpha {alpha:g}"
            yield Row(work, f"{ours:.0f} ns", f"{name}: {theirs:.0f} ns", theirs / ours, target)


def measure_index(count: int) -> tuple[float, float, int, list[Row]]:
    """Seconds for a query and to read the matrix, the resident bytes, and rows on angles."""
    NeighborIndex(SPEC, random_streams(SPEC, 4_000)).neighbors("stream-0")
    before = psutil.Process().memory_info().rss
    index = NeighborIndex(SPEC, random_streams(SPEC, count))
    memory = psutil.Process().memory_info().rss - before
    pages = [page.reshape(-1).view(np.uint64) for page in index.matrix.pages()]
    query, read, angle = best_times(
        lambda: [index.neighbors(f"stream-{i}", limit=10) for i in range(QUERIES)],
        lambda: [read_rows(page) for _ in range(QUERIES) for page in pages],
        lambda: [index.neighbors(f"stream-{i}", limit=10, by="angle") for i in range(QUERIES)],
    )
    times = [f"{seconds / QUERIES * 1e3:.1f} ms" for seconds in (angle, query)]
    signs, matrix = index._sign_matrix().nbytes, index.matrix.nbytes
    sizes = [f"{size / 1e6:,.0f} MB" for size in (signs, matrix)]
    angles = [
        Row(f"10 nearest of {count:,} by angle, against by distance", *times, query / angle, 10),
        Row(
            "The memory that this search scans, names included", *sizes, signs / matrix, None, 0.25
        ),
    ]
    return query / QUERIES, read / QUERIES, memory, angles


def neighbours() -> Iterator[Row]:
    # A fresh process for each size, so that neither reuses memory that the other freed.
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        query, read, memory, _ = pool.submit(measure_index, 100_000).result()
        ours, theirs = f"{query * 1e3:.1f} ms", f"reading the matrix: {read * 1e3:.1f} ms"
        yield Row("10 nearest of 100,000 streams, warm", ours, theirs, query / read, at_most=2)
        large_query, _, large_memory, angles = pool.submit(measure_index, 1_000_000).result()
    times = f"{large_query * 1e3:.1f} ms", f"100,000 streams: {ours}"
    yield Row("10 nearest of 1,000,000 streams", *times, large_query / query, at_most=12)
    sizes = f"{large_memory / 1e6:,.0f} MB", f"100,000 streams: {memory / 1e6:,.0f} MB"
    yield Row("`NeighborIndex` of 1,000,000 streams", *sizes, large_memory / memory, at_most=12)
    yield from angles


def kos_pairs(data: Path) -> Iterator[Row]:
    counts = datasets.kos(data)
    floats = counts.astype(np.float64)
    # Both use every core: scikit-learn's sparse Manhattan loop does so through OpenMP.
    works = (
        lambda: pairwise(sketch_rows(SPEC, counts)),
        lambda: pairwise_distances(floats, metric="manhattan"),
    )
    ours, theirs = best_times(*works, rounds=2)
    estimates, exact = (work() for work in works)
    errors = np.abs(estimates[exact > 0] / exact[exact > 0] - 1)
    median, tail = np.quantile(errors, [0.5, 0.95])
    yield Row(
        f"All pairs of {len(exact):,} KOS documents, sketching included",
        f"{ours:.2f} s; error {median:.1%} at the median, {tail:.1%} at the 95th percentile",
        f"scikit-learn, exact: {theirs:.2f} s",
        theirs / ours,
        at_least=3,
    )


def run(data: Path | None) -> Iterator[Row]:
    yield from one_estimate()
    yield from neighbours()
    if data is not None:
        yield from kos_pairs(data)


if __name__ == "__main__":
    main(run)
