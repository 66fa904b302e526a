"""Every answer over HTTP is the library's answer for the same events."""

import csv
import io
from dataclasses import asdict

import numpy as np
import pytest

from sketchcore import NeighborIndex, SketchSpec
from sketchcore.estimators.stable import STABLE_ESTIMATORS
from tests.making import events, problem, sketch_of


def fill(remote, count=12, **spec):
    rng = np.random.default_rng(0)
    streams = {
        f"s{n:02}": [(int(k), int(rng.integers(1, 50))) for k in rng.choice(80, 5 + 4 * (n % 12))]
        for n in range(count)
    }
    remote.create(**spec).send([e for name, pairs in streams.items() for e in events(name, pairs)])
    return {name: sketch_of(SketchSpec(**spec), pairs) for name, pairs in streams.items()}


def as_json(answer):
    return {name: value for name, value in asdict(answer).items() if value is not None}


def brute_force(query, sketches, limit, **options):
    """The library's neighbours, once their names and estimates have proved to be the nearest."""
    found = NeighborIndex(query.spec, sketches).neighbors(query, limit=limit, **options)
    every = sorted((query.distance(other, **options).estimate, s) for s, other in sketches.items())
    assert [(each.distance.estimate, each.stream) for each in found] == every[:limit]
    return [{"stream": each.stream} | as_json(each.distance) for each in found]


@pytest.mark.parametrize("options", [{}, {"confidence": 0.5, "normalize": True}], ids=str)
def test_norm_and_distance(remote, options):
    local = fill(remote, alpha=1.5, seed=7)
    a, b = local["s01"], local["s11"]
    assert remote.ask("norm", stream="s01", **options) == as_json(a.norm(**options)) | {
        "total": a.total
    }
    assert remote.ask("distance", a="s01", b="s11", **options) == as_json(a.distance(b, **options))
    assert "'nope'" in problem(remote.get("distance", a="s01", b="nope"), 404, "stream_not_found")


@pytest.mark.parametrize("estimator", STABLE_ESTIMATORS)
def test_each_estimator_serves_every_query(connect, service_url, estimator):
    remote = connect(service_url)
    local = fill(remote, alpha=2 if estimator == "arithmetic_mean" else 0.25, k=32)
    query = local.pop("s03")
    expected = query.distance(local["s04"], estimator=estimator)
    assert remote.ask("distance", a="s03", b="s04", estimator=estimator) == as_json(expected)
    found = remote.ask("neighbors", stream="s03", limit=3, estimator=estimator)["neighbors"]
    assert found == brute_force(query, local, 3, estimator=estimator)
    matrix = remote.ask("pairwise", stream=["s03", "s04"], estimator=estimator)
    assert matrix["distances"][0][1] == pytest.approx(expected.estimate, rel=1e-4)


@pytest.mark.parametrize("spec", [{"alpha": 0.05}, {}, {"alpha": 0}], ids=str)
def test_neighbors_are_those_of_brute_force_and_follow_writes(remote, spec):
    local = fill(remote, 60, **spec)
    query = local.pop("s05")
    expected = brute_force(query, local, 10)
    assert remote.ask("neighbors", stream="s05")["neighbors"] == expected
    remote.delete(expected[0]["stream"])
    remote.post("merge", {"into": "twin", "sources": ["s05"]})
    found = remote.ask("neighbors", stream="s05", max_distance=expected[3]["estimate"])["neighbors"]
    assert (found[0]["stream"], found[0]["estimate"]) == ("twin", 0)
    assert [row["stream"] for row in found[1:4]] == [row["stream"] for row in expected[1:4]]
    assert found[-1]["estimate"] == expected[3]["estimate"]


def test_neighbors_tell_huge_streams_that_nearly_agree_apart(remote):
    huge = [(n, 10**12) for n in range(20)]
    remote.create().send([e for n in range(30) for e in events(f"s{n}", [*huge, ("x", n * n)])])
    found = remote.ask("neighbors", stream="s20", limit=4)["neighbors"]
    assert [neighbor["stream"] for neighbor in found] == ["s19", "s21", "s18", "s22"]


def test_neighbors_of_events_that_are_not_stored(remote):
    local, pairs = fill(remote), [(2**64 - 1, 2), (5, "0.5")]
    body = {"events": [{"key": key, "delta": delta} for key, delta in pairs], "limit": 3}
    found = remote.post("neighbors", body, normalize=True).json()["neighbors"]
    assert found == brute_force(sketch_of(SketchSpec(), pairs), local, 3, normalize=True)
    assert remote.names() == list(local)
    assert "event 1" in problem(remote.post("neighbors", {"events": [{"key": None}]}), 422)
    for bad in ({"limit": 3}, {"events": 1}, body | {"limit": 0}, body | {"limt": 1}, [1]):
        problem(remote.post("neighbors", bad), 422, "invalid_input")


def test_pairwise_comes_as_json_csv_or_npy(remote):
    local = fill(remote)
    remote.post("merge", {"into": "=1+1", "sources": ["s02"]})
    names, sketches = ["s10", "=1+1"], [local["s10"], local["s02"]]
    expected = np.array([[a.distance(b).estimate for b in sketches] for a in sketches])
    answer = remote.post("pairwise", {"streams": names, "gamma": 0.01}).json()
    assert answer["streams"] == names
    assert np.allclose(answer["distances"], expected, rtol=1e-4)
    assert np.allclose(answer["kernel"], np.exp(-0.01 * expected), rtol=1e-3)
    assert remote.ask("pairwise", prefix="s1")["streams"] == ["s10", "s11"]
    assert remote.ask("pairwise", prefix="none")["distances"] == []

    def accept(media):
        path = f"{remote.path}/pairwise"
        return remote.client.get(path, params={"stream": names}, headers={"Accept": media})

    assert np.load(io.BytesIO(accept("application/x-npy").content)).tolist() == answer["distances"]
    header, *rows = csv.reader(io.StringIO(accept("application/json;q=0.5, text/csv").text))
    assert header == ["stream", "s10", "'=1+1"]
    assert [row[0] for row in rows] == header[1:]
    assert [[float(cell) for cell in row[1:]] for row in rows] == answer["distances"]


def test_a_zero_total_cannot_be_normalized_and_is_named(connect, service_url):
    remote = connect(service_url).create()
    remote.send(
        events("zero", [("a", 1), ("b", -1)]) + events("x", [("a", 1)]) + events("y", [("a", 9)])
    )
    assert remote.ask("distance", a="x", b="y", normalize=True)["estimate"] == 0
    queries = {"norm": {"stream": "zero"}, "distance": {"a": "x", "b": "zero"}, "pairwise": {}}
    for route, params in (queries | {"neighbors": {"stream": "zero"}}).items():
        assert "'zero' has a total of 0" in problem(
            remote.get(route, normalize=True, **params), 422
        )


@pytest.mark.parametrize("spec", [{"alpha": 2}, {"alpha": 2, "projection": "sparse"}], ids=str)
def test_similarity(remote, spec):
    local, margins = fill(remote, **spec), {"margin_a": 30_000.0, "margin_b": 40_000.0}
    expected = local["s08"].similarity(local["s09"], **margins)
    assert remote.ask("similarity", a="s08", b="s09", **margins) == as_json(expected)
    assert remote.ask("distance", a="s08", b="s09") == as_json(local["s08"].distance(local["s09"]))


def test_entropy(remote):
    local = fill(remote, projection="skewed")
    assert remote.ask("entropy", stream="s11") == as_json(local["s11"].entropy())


@pytest.mark.parametrize(
    ("spec", "route", "params", "way_out"),
    [
        ({}, "entropy", {"stream": "s00"}, "projection 'skewed'"),
        ({"projection": "skewed"}, "norm", {"stream": "s00"}, "projection 'stable'"),
        ({"projection": "skewed"}, "neighbors", {"stream": "s00"}, "projection 'stable'"),
        ({"projection": "skewed"}, "pairwise", {}, "projection 'stable'"),
        ({"alpha": 0}, "similarity", {"a": "s00", "b": "s01"}, "alpha"),
        ({}, "norm", {"stream": "s00", "estimator": "harmonic_mean"}, "harmonic_mean"),
        ({}, "history", {"a": "s00"}, "window"),
        ({}, "norm", {"stream": "s00", "from": "2024-01-01"}, "window"),
    ],
)
def test_a_query_that_does_not_apply_says_what_would(
    connect, service_url, spec, route, params, way_out
):
    remote = connect(service_url)
    fill(remote, 2, **spec)
    assert way_out in problem(remote.get(route, **params), 422, "not_applicable")


def test_a_limit_in_a_body_may_be_written_as_a_whole_float(connect, service_url):
    remote = connect(service_url).create()
    remote.send([{"stream": n, "key": n} for n in range(3)])
    found = remote.post("neighbors", {"events": [{"key": 1}], "limit": 2.0})
    assert len(found.json()["neighbors"]) == 2
