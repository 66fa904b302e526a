import json

import pytest

from sketchcore.planning import plan
from tests.making import events, problem


def test_a_collection_is_created_once_listed_and_deleted(remote):
    put = remote.client.put
    created = put(remote.path)
    assert created.status_code == 201
    expected = {"alpha": 1, "k": 256, "seed": 0, "decimals": 6, "streams": 0, "window": None}
    assert created.json().items() >= (expected | {"bytes_per_sketch": 4112}).items()
    assert created.json()["relative_error"] == pytest.approx((2.484 / 256) ** 0.5, rel=1e-3)
    assert put(remote.path, content='{"alpha": 1.0, "k": 256.0}').status_code == 200
    assert "k is 64, expected 256" in problem(put(remote.path, json={"k": 64}), 409)
    assert "window" in problem(put(remote.path, json={"window": {"bucket": "1h"}}), 409)

    remote.send(events("a", [("k", 1)]))
    assert (
        created.json() | {"streams": 1}
        in remote.client.get("/v1/collections").json()["collections"]
    )
    assert remote.client.delete(remote.path).status_code == 204
    for response in (remote.client.delete(remote.path), remote.get("norm", stream="a")):
        problem(response, 404, "collection_not_found")
    assert remote.create(k=64).names() == []


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"alpha": NaN}', "alpha"),
        ('{"alpha": true}', "alpha"),
        ('{"alpha": 1.995}', "1.99 or 2"),
        ('{"k": 4}', "'k'"),
        ('{"seed": 18446744073709551616}', "seed"),
        ('{"k": 64, "epsilon": 0.1}', "not both"),
        ('{"epsilon": 0.001}', "the most is 16,384"),
        ('{"confidence": 0.9}', "needs epsilon"),
        ('{"window": {"bucket": "soon"}}', "window.bucket"),
        ('{"window": {"bucket": "1d", "retention": "1h"}}', "at least one bucket"),
        ('{"window": {"bucket": "1d", "keep": "2d"}}', "window.keep"),
        ('{"projection": "skewed", "alpha": 2}', "alpha from 0.5 to 1.5"),
        ('{"\\ud800": 1}', "JSON"),
        ("[" * 100_000, "JSON"),
        ("alpha=1", "JSON"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_spec_is_refused_with_its_cause(connect, service_url, body, cause):
    remote = connect(service_url)
    assert cause in problem(remote.client.put(remote.path, content=body), 422)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_saved_on_windows_is_read(connect, service_url, encoding):
    remote = connect(service_url)
    assert (
        remote.client.put(remote.path, content=json.dumps({"k": 9}).encode(encoding)).json()["k"]
        == 9
    )


@pytest.mark.parametrize("bad", ["-a", "a%20b", "{a}", "x" * 65, "a%0A", "é"])
def test_a_bad_collection_name_is_refused(connect, service_url, bad):
    client = connect(service_url).client
    for response in (client.put(f"/v1/collections/{bad}"), client.get(f"/v1/collections/{bad}")):
        assert "collection name" in problem(response, 422)


def test_an_error_and_a_confidence_can_stand_in_for_k(connect, service_url):
    remote, wanted = connect(service_url), {"alpha": 1.5, "epsilon": 0.2, "confidence": 0.9}
    planned = remote.client.get("/v1/plan", params=wanted).json()
    assert remote.create(**wanted).info()["k"] == planned["k"] == plan(**wanted).k
    assert planned["bytes_per_stream"] == remote.info()["bytes_per_sketch"]
    assert planned["k_chernoff"] > planned["k"]


def test_streams_come_in_pages_by_name(remote):
    names = [f"{group}{n:02}" for group in "abc" for n in range(23)]
    remote.create().send([{"stream": name, "key": 1} for name in reversed(names)])
    for prefix, expected in (("", names), ("b", names[23:46]), ("z", [])):
        seen, cursor = [], ""
        while cursor is not None:
            page = remote.ask("streams", prefix=prefix, limit=10, cursor=cursor)
            seen, cursor = (
                seen + [stream["name"] for stream in page["streams"]],
                page["next_cursor"],
            )
        assert seen == expected
    assert "cursor" in problem(remote.get("streams", cursor="!"), 422)


def test_unknown_routes_methods_and_parameters_are_problems(connect, service_url):
    remote = connect(service_url).create()
    client = remote.client
    for path in ("/nothing", "/v1/nothing", f"{remote.path}/nothing"):
        problem(client.get(path), 404, "not_found")
    for path, allowed in ((f"{remote.path}/norm", "GET"), ("/healthz", "GET")):
        response = client.post(path)
        problem(response, 405, "method_not_allowed")
        assert response.headers["allow"] == allowed
    assert "'delta_feild' is unknown" in problem(remote.post("updates", [], delta_feild="n"), 422)
    assert "twice" in problem(client.get(f"{remote.path}/norm?stream=a&stream=b"), 422)
    assert "UTF-8" in problem(client.get(f"{remote.path}/norm?stream=%FF"), 422)
    assert "512 bytes" in problem(remote.get("norm", stream="é" * 257), 422)
    assert "confidence" in problem(remote.get("norm", stream="a", confidence="nan"), 422)
