import hashlib

import numpy as np
import pytest

from sketchcore import NeighborIndex, Sketch, SketchSpec, pairwise
from sketchcore.errors import InvalidSpecError
from sketchcore.estimators import get_estimator
from sketchcore.projection import strands
from tests.variants.support import assert_coverage, assert_mean, sketch_of

STREAMS = {
    "even": np.ones(2000),
    "one key": np.array([7.0]),
    "a few keys": np.array([5.0, -3, 2, 1]),
    "one large key among many": np.array([500, *[1.0] * 1000]),
}


def sparse(alpha=1, k=1024, sparsity=16, **fields):
    return SketchSpec(projection="sparse", alpha=alpha, k=k, sparsity=sparsity, **fields)


@pytest.mark.parametrize(
    ("spec", "digest"),
    [
        (sparse(seed=7), "0cd5bf0a143eda12"),
        (sparse(0.3, 301, 7, seed=7), "4111bfea8a611f68"),
        (sparse(1.99, 8, 2, seed=7), "e631f61ad31daaca"),
    ],
)
def test_the_bytes_never_change(spec, digest):
    sketch = sketch_of(spec, [(-3) ** (i % 20) for i in range(5000)])
    assert hashlib.sha256(sketch.to_bytes()).hexdigest()[:16] == digest


def test_a_key_touches_one_entry_in_each_run():
    touched = sketch_of(sparse(), [1]).values().reshape(-1, 16) != 0
    assert (touched.sum(axis=1) == 1).all()


def test_sparsity_1_has_the_entries_and_the_answers_of_the_dense_kind():
    ours, dense = (sketch_of(spec, range(99)) for spec in (sparse(sparsity=1), SketchSpec(k=1024)))
    assert np.array_equal(ours.state, dense.state)
    assert (ours.norm().lower, ours.norm().upper) == pytest.approx(
        (dense.norm().lower, dense.norm().upper)
    )


def test_the_size_of_the_scratch_space_does_not_change_the_result(monkeypatch):
    whole = sketch_of(sparse(), range(500))
    monkeypatch.setattr(strands, "_SCRATCH_WORDS", 400)
    assert sketch_of(sparse(), range(500)) == whole


@pytest.mark.parametrize("spec", [sparse(), sparse(1.5, 256, 32), sparse(0.5, 250, 3)])
@pytest.mark.parametrize("name", STREAMS)
def test_the_estimate_is_unbiased_and_covered_whatever_the_data(spec, name):
    values = STREAMS[name]
    answers = [sketch_of(spec, values, seed=seed).norm() for seed in range(300)]
    truth = (np.abs(values) ** spec.alpha).sum()
    assert_mean([answer.estimate for answer in answers], truth)
    assert_coverage(answers, truth, above=0.01)


def test_even_data_gets_the_dense_error_and_a_dominant_key_a_wider_interval_and_a_note():
    spec = sparse(k=8192, sparsity=64)
    even, dominated = sketch_of(spec, np.ones(50_000)).norm(), sketch_of(spec, [9]).norm()
    dense = sketch_of(SketchSpec(k=8192), [9]).norm()
    assert even.upper / even.lower == pytest.approx(dense.upper / dense.lower, rel=0.01)
    assert even.note is None
    narrow = sketch_of(SketchSpec(k=128), [9]).norm()
    assert dominated.upper / dominated.lower == pytest.approx(narrow.upper / narrow.lower)
    assert "A few keys dominate" in dominated.note
    assert get_estimator(spec).relative_error < 0.02


@pytest.mark.parametrize("alpha", [0.05, 0.5, 1.5])
@pytest.mark.parametrize("normalize", [False, True])
def test_matrices_and_neighbours_agree_with_single_distances(alpha, normalize):
    random = np.random.default_rng(0)
    sketches = {str(i): sketch_of(sparse(alpha, 256), random.poisson(2, 60)) for i in range(30)}
    first = sketches["0"]
    singly = [first.distance(each, normalize=normalize).estimate for each in sketches.values()]
    assert pairwise(sketches, normalize=normalize)[0] == pytest.approx(singly, rel=1e-4)
    index = NeighborIndex(first.spec)
    for name, sketch in sketches.items():
        index[name] = sketch
    found = index.neighbors("0", limit=3, normalize=normalize)
    assert [each.stream for each in found] == [str(i) for i in np.argsort(singly)[1:4]]


def test_an_empty_update_changes_nothing():
    sketch = Sketch(sparse())
    sketch.update_many(["a", "a"], [1, -1])
    assert sketch == Sketch(sparse())


def test_a_sparsity_that_leaves_too_few_entries_is_refused_with_the_way_out():
    with pytest.raises(InvalidSpecError, match="set sparsity to 64 or less"):
        sparse(k=256, sparsity=65)
