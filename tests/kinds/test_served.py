"""The kinds of format 2 give the library's bytes and answers through the service."""

import pytest

from sketchcore import SketchSpec
from sketchcore.client import Client
from tests.making import events, problem, sketch_of

SKEWED = {"projection": "skewed", "alpha": 0.95}
SPARSE = {"projection": "sparse", "alpha": 1, "k": 1024, "sparsity": 16}
STREAMS = {
    "a": [(key, 1 + key % 7) for key in range(600)],
    "b": [(key, 1 + key % 5) for key in range(40)],
    "owing": [(1, 100), (2, -60)],
}


@pytest.fixture
def filled(connect, service_url):
    def fill(fields):
        remote = connect(service_url).create(**fields)
        remote.send([event for name, pairs in STREAMS.items() for event in events(name, pairs)])
        spec = SketchSpec(**fields)
        return remote, {name: sketch_of(spec, pairs) for name, pairs in STREAMS.items()}

    return fill


@pytest.mark.parametrize("fields", [SKEWED, SPARSE], ids=str)
def test_stored_sketches_and_their_norms_are_the_librarys(filled, fields):
    remote, local = filled(fields)
    for name in "ab":
        assert remote.sketch(name) == local[name]
        served, expected = remote.ask("norm", stream=name), local[name].norm()
        assert (served["upper"], served.get("note")) == (expected.upper, expected.note)


def test_compressed_counting_serves_entropies_and_refuses_what_it_cannot_know(filled, service_url):
    remote, local = filled(SKEWED)
    with Client(service_url) as client:
        served, expected = client.entropy(remote.name, "a"), local["a"].entropy()
    assert (served.alpha, served.renyi, served.tsallis) == (0.95, expected.renyi, expected.tsallis)
    assert "below zero" in problem(remote.get("norm", stream="owing"), 422, "not_applicable")
    for refused in remote.get("distance", a="a", b="b"), remote.get("neighbors", stream="a"):
        assert "both signs" in problem(refused, 422, "not_applicable")


def test_a_sparse_collection_serves_neighbours(filled):
    remote, local = filled(SPARSE)
    nearest = remote.ask("neighbors", stream="b", limit=1)["neighbors"][0]
    assert nearest["stream"] == "owing"
    assert nearest["estimate"] == pytest.approx(local["b"].distance(local["owing"]).estimate)
    assert "dominate" in nearest["note"]
