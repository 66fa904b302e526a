import pickle
import random

import pytest

from sketchcore import NeighborIndex, Sketch, SketchSpec
from sketchcore.errors import InvalidInputError, NotApplicableError
from tests.making import sketch_of

TASTE = [(f"film{n}", 1 + n % 5) for n in range(30)]


def crowd(spec, count=300):
    """More strangers than a search has finalists, so that the signs must do the choosing."""
    return {f"u{n}": sketch_of(spec, [(f"other{n}", 1), (f"more{n}", 2)]) for n in range(count)}


def names(index, query, **options):
    return [each.stream for each in index.neighbors(query, by="angle", **options)]


@pytest.mark.parametrize(
    ("alpha", "measure"),
    [(2, "cosine"), (1.5, "sign_agreement"), (1, "chi_squared"), (0.05, "resemblance")],
)
def test_the_same_mix_comes_first_at_any_volume(alpha, measure):
    spec = SketchSpec(alpha=alpha, k=100)
    me, half = sketch_of(spec, TASTE), sketch_of(spec, TASTE[:20])
    index = NeighborIndex(spec, crowd(spec) | {"me": me, "twin": 100 * me, "half": half})
    first, second = index.neighbors("me", by="angle", limit=2, confidence=0.999999)
    assert (first.stream, second.stream, second.angle.measure) == ("twin", "half", measure)
    assert first.similarity == pytest.approx(1)
    assert second.angle.lower < second.similarity < second.angle.upper <= 1
    assert second.distance.estimate == me.distance(half).estimate


def test_a_search_by_angle_follows_inserts_replacements_and_deletes():
    spec, rng = SketchSpec(alpha=2, k=100), random.Random(0)
    me, strangers = sketch_of(spec, TASTE), crowd(spec)
    index, twins = NeighborIndex(spec, strangers), set()
    for _ in range(150):
        name = rng.choice([*sorted(twins), f"u{rng.randrange(400)}"])
        twins.discard(name)
        match rng.randrange(6):
            case 0:
                index.pop(name, None)
            case 1:
                index[name] = rng.choice([Sketch(spec), -me])
            case 2:
                index.pop(rng.choice(sorted(set(index) - twins)))
                index.pop(name, None)
            case _:
                index[name] = rng.randint(1, 99) * me
                twins.add(name)
        found = index.neighbors(me, by="angle", limit=len(twins) + 1)
        assert {each.stream for each in found[:-1]} == twins
        assert found[-1].similarity < 0.9
    assert names(pickle.loads(pickle.dumps(index)), me) == names(index, me)


def test_a_stream_with_no_direction_is_neither_a_neighbour_nor_a_query():
    spec = SketchSpec(k=32)
    me = sketch_of(spec, TASTE)
    index = NeighborIndex(spec, {"me": me, "a1": me, "b1": me, "cancelled": me - me})
    assert names(index, "me") == ["a1", "b1"]
    assert names(index, "me", prefix="b") == ["b1"]
    with pytest.raises(NotApplicableError, match="no direction"):
        names(index, "cancelled")
    with pytest.raises(InvalidInputError, match="max_distance"):
        names(index, "me", max_distance=1)
    index.clear()
    assert names(index, me) == []
