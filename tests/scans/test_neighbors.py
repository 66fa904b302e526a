import math
import pickle

import numpy as np
import pytest

from sketchcore import Neighbor, NeighborIndex, Sketch, SketchSpec, sketch_rows, sketch_streams
from sketchcore.errors import (
    InvalidInputError,
    NotApplicableError,
    SpecMismatchError,
    StreamNotFoundError,
)
from sketchcore.estimators import get_estimator
from sketchcore.projection import wide
from sketchcore.scans import ScanMatrix, matrix, rank
from tests.scans.streams import CASES, awkward_streams, describe

SPEC = SketchSpec(k=32)


def brute_force(streams, query, **options):
    found = [
        Neighbor(name, streams[query].distance(sketch, **options))
        for name, sketch in streams.items()
        if name != query and (sketch.total or not options.get("normalize"))
    ]
    return sorted(found, key=lambda neighbor: (neighbor.distance.estimate, neighbor.stream))


def random_streams(spec, count):
    counts = np.random.default_rng(1).integers(1, 100, (count, 12))
    return {f"s{i}": sketch for i, sketch in enumerate(sketch_rows(spec, counts))}


def assert_picked(found, expected):
    """The same streams and estimates, with intervals that picking can only have widened."""
    assert [each.stream for each in found] == [each.stream for each in expected]
    for a, b in ((x.distance, y.distance) for x, y in zip(found, expected, strict=True)):
        assert (a.estimate, a.estimator, a.confidence) == (b.estimate, b.estimator, b.confidence)
        assert a.lower <= b.lower <= b.upper <= a.upper


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(("spec", "estimator"), CASES, ids=describe)
def test_neighbours_are_those_of_brute_force(spec, estimator, normalize):
    streams = awkward_streams(spec)
    index, options = NeighborIndex(spec, streams), {"estimator": estimator, "normalize": normalize}
    queries = ["plain-1", "plain-2", "huge-0", "large-5", "large-8"]
    for query in queries if normalize else [*queries, "empty-2"]:
        expected = brute_force(streams, query, **options)
        for limit in (1, 3, 12, 1_000):
            assert_picked(index.neighbors(query, limit=limit, **options), expected[:limit])
        # The limit on distance is inclusive, to the last bit.
        for reach in (expected[0].distance.estimate, expected[9].distance.estimate):
            within = [each for each in expected if each.distance.estimate <= reach]
            assert_picked(
                index.neighbors(query, limit=1_000, max_distance=reach, **options), within
            )


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("alpha", [0.05, 0.5, 1])
def test_sketches_at_the_ends_of_their_range_are_ranked_exactly(alpha, normalize):
    spec, random = SketchSpec(alpha=alpha, k=8), np.random.default_rng(2)
    top, streams = 64 * spec.limbs - 12, {}
    for i in range(80):
        size, total = random.choice([0, top // 2, top], 2).tolist()
        entries = [int(value) << size for value in random.integers(-1_000, 1_000, 8)]
        state = wide.from_ints([*entries, (i + 1) << total], spec.limbs)
        streams[f"s{i}"] = Sketch.from_state(spec, state)
    index = NeighborIndex(spec, streams)
    for query in list(streams)[:20]:
        expected = brute_force(streams, query, normalize=normalize)[:4]
        assert_picked(index.neighbors(query, limit=4, normalize=normalize), expected)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(
    ("alpha", "estimator"), [(0.25, None), (0.5, None), (1, None), (1, "mle"), (2, "mle")]
)
def test_ordinary_streams_give_hardly_more_candidates_than_the_limit(alpha, estimator, normalize):
    spec = SketchSpec(alpha=alpha, k=32)
    index = NeighborIndex(spec, random_streams(spec, 1_000))
    options = {"estimator": estimator, "normalize": normalize}
    assert 10 <= len(index.matrix.candidates(index["s0"], limit=10, **options)) <= 15


def test_of_many_equal_streams_only_the_first_names_are_candidates():
    empties = {f"e{i:04}": Sketch(SPEC) for i in reversed(range(2_000))}
    index = NeighborIndex(SPEC, random_streams(SPEC, 100) | empties)
    found = index.matrix.candidates(Sketch(SPEC), limit=3, exclude="e0001")
    assert sorted(found) == ["e0000", "e0002", "e0003"]


def test_an_estimator_that_is_not_monotone_rules_nothing_out(monkeypatch):
    monkeypatch.setattr(get_estimator(SPEC, "median"), "monotone", False)
    index = NeighborIndex(SPEC, random_streams(SPEC, 100))
    assert len(index.matrix.candidates(index["s0"], limit=1, estimator="median")) == 100


def test_the_index_follows_inserts_replacements_and_deletes_across_pages(monkeypatch):
    monkeypatch.setattr(matrix, "_PAGE_BYTES", 7 * 4 * SPEC.k)
    random, pool = np.random.default_rng(3), list(random_streams(SPEC, 200).values())
    index, model = NeighborIndex(SPEC), {}
    for _ in range(30):
        batch = [(f"n{i}", pool[random.integers(200)]) for i in random.integers(60, size=20)]
        index.put_many(batch)
        model.update(batch)
        for name in random.permutation(list(model))[: random.integers(len(model))].tolist():
            del index[name], model[name]
        assert sorted(index.matrix.names()) == sorted(index) == sorted(model)
        query = next(iter(model))
        for normalize in (False, True):
            expected = brute_force(model, query, normalize=normalize)[:3]
            assert_picked(index.neighbors(query, limit=3, normalize=normalize), expected)


def test_a_matrix_reports_its_memory_and_gives_it_back():
    streams, rows = random_streams(SPEC, 100), ScanMatrix(SPEC)
    rows.put(list(streams), np.array([sketch.state for sketch in streams.values()]))
    assert ("s7" in rows, rows.nbytes) == (True, 100 * ScanMatrix.bytes_per_stream(SPEC))
    rows.remove([*streams, "never there"])
    assert ("s7" in rows, len(rows), rows.nbytes) == (False, 0, 0)
    assert rows.candidates(Sketch(SPEC), limit=5) == []


def test_a_prefix_narrows_the_search_and_an_unstored_query_excludes_nothing():
    streams = awkward_streams(SPEC)
    index = NeighborIndex(SPEC, streams)
    expected = [n for n in brute_force(streams, "huge-0", confidence=0.5) if "plain" in n.stream]
    assert_picked(index.neighbors("huge-0", prefix="plain", confidence=0.5), expected[:10])
    assert index.neighbors(streams["huge-0"], limit=1)[0].stream == "huge-0"


def test_the_index_keeps_its_own_copies_and_pickles():
    streams = random_streams(SPEC, 5)
    index = NeighborIndex(SPEC, streams)
    before = index.neighbors("s0")
    streams["s1"].update("key", 10**6)
    index["s2"].update("key", 10**6)
    assert pickle.loads(pickle.dumps(index)).neighbors("s0") == before


@pytest.mark.parametrize(
    "options",
    [
        {"limit": 0},
        {"limit": 2.5},
        {"max_distance": -1},
        {"max_distance": math.nan},
        {"confidence": 2},
        {"estimator": "mode"},
    ],
)
def test_a_bad_option_is_refused_by_name_even_with_nothing_to_search(options):
    with pytest.raises(InvalidInputError, match=next(iter(options))):
        NeighborIndex(SPEC).neighbors(Sketch(SPEC), **options)


def test_a_query_that_cannot_be_answered_says_why():
    index, stranger = NeighborIndex(SPEC), Sketch(SketchSpec(k=32, seed=1))
    with pytest.raises(StreamNotFoundError, match="'a'"):
        index.neighbors("a")
    with pytest.raises(SpecMismatchError, match="seed"):
        index.neighbors(stranger)
    with pytest.raises(SpecMismatchError, match="seed"):
        index["a"] = stranger
    with pytest.raises(NotApplicableError, match="total is 0"):
        rank(Sketch(SPEC), [], limit=1, normalize=True)


def test_the_intervals_of_neighbours_hold_though_the_luckiest_were_picked():
    # Every stream is at the same distance, which is the worst case for picking.
    streams, trials, held = 400, 30, 0
    for seed in range(trials):
        spec = SketchSpec(k=64, seed=seed)
        names = [f"s{n}" for n in range(streams)]
        index = NeighborIndex(spec, sketch_streams(spec, names, names, [7] * streams))
        held += sum(
            n.distance.lower <= 7 <= n.distance.upper for n in index.neighbors(Sketch(spec))
        )
    picked = 10 * trials
    assert held / picked >= 0.95 - 3 * (0.95 * 0.05 / picked) ** 0.5
