"""The transformers against scikit-learn and datasketch, and their memory as the width grows."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from datasketch import WeightedMinHashGenerator
from scipy import sparse
from sklearn.base import clone
from sklearn.random_projection import SparseRandomProjection

from benchmarks.datasets import kos
from benchmarks.harness import Row, best_times, main
from sketchcore.learn import SignStableProjection, SparseProjection, StableProjection, ZeroBitCWS

K = 256


def _fit_transform(transformer, rows):
    return clone(transformer).fit_transform(rows)


def _milliseconds(*times: float) -> list[str]:
    return [f"{seconds * 1e3:.1f} ms" for seconds in times]


def sparse_projection(rows: sparse.csr_matrix) -> Iterator[Row]:
    """The baseline is the faster of scikit-learn's sparse and dense outputs."""
    for s in round(rows.shape[1] ** 0.5), 3:
        baseline = partial(SparseRandomProjection, K, density=1 / s, random_state=0)
        ours, *theirs = best_times(
            partial(_fit_transform, SparseProjection(K, sparsity=s, random_state=0), rows),
            partial(_fit_transform, baseline(dense_output=False), rows),
            partial(_fit_transform, baseline(dense_output=True), rows),
        )
        work = f"`SparseProjection` on KOS, density 1/{s}, against `SparseRandomProjection`"
        yield Row(work, *_milliseconds(ours, min(theirs)), min(theirs) / ours, at_least=1)


def weighted_sampling(rows: sparse.csr_matrix) -> Iterator[Row]:
    """The baseline's tables are made beforehand; ours are made inside the timing."""
    ours, theirs = best_times(
        partial(_fit_transform, ZeroBitCWS(K, random_state=0), rows),
        partial(WeightedMinHashGenerator(rows.shape[1], K).minhash_many, rows),
    )
    work = "`ZeroBitCWS` on KOS, against datasketch's `minhash_many`"
    yield Row(work, *_milliseconds(ours, theirs), theirs / ours, at_least=10)


def _peak_bytes(transformer, width: int) -> int:
    """Peak allocation, numba's included, on 1,000 rows of 100 values spread over the width."""
    features = np.random.default_rng(0).choice(width, (1000, 100), replace=False)
    features.sort()
    starts = np.arange(0, features.size + 1, 100)
    rows = sparse.csr_matrix((np.ones(features.size), features.ravel(), starts), (1000, width))
    _fit_transform(transformer, rows)
    tracemalloc.start()
    _fit_transform(transformer, rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def memory() -> Iterator[Row]:
    for kind in StableProjection, SparseProjection, SignStableProjection, ZeroBitCWS:
        wide, narrow = (_peak_bytes(kind(K, random_state=0), 2**bits) for bits in (30, 20))
        work = f"`{kind.__name__}` peak memory, 2^30 columns against 2^20"
        yield Row(
            work, f"{wide / 1e6:.1f} MB", f"{narrow / 1e6:.1f} MB", wide / narrow, at_most=1.1
        )


def run(data: Path | None) -> Iterator[Row]:
    if data is not None:
        rows = kos(data).astype(np.float64)
        yield from sparse_projection(rows)
        yield from weighted_sampling(rows)
    yield from memory()


if __name__ == "__main__":
    main(run)
