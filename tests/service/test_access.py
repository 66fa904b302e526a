import logging

import pytest

from app.settings import load_settings
from sketchcore.errors import InvalidInputError
from tests.making import events, problem
from tools.testbed.services import service_thread

ONE = events("s", [("k", 1)])


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.fixture(scope="module")
def keyed(valkey):
    keys = {"api_key": "write-secret\n", "read_only_api_key": "read-secret"}
    with service_thread(valkey.url, access_log=True, **keys) as url:
        yield url


def operations(remote):
    paths = remote.client.get("/openapi.json").json()["paths"]
    return [
        (method.upper(), path.format(collection=remote.name))
        for path, methods in paths.items()
        for method in methods
        if path.startswith("/v1/")
    ]


@pytest.mark.parametrize(
    "headers", [{}, bearer("write-secre"), {"Authorization": "Basic write-secret"}]
)
def test_every_route_of_v1_needs_a_key(connect, keyed, headers):
    remote = connect(keyed, headers=headers)
    assert len(operations(remote)) > 20
    for method, path in [*operations(remote), ("GET", "/v1/not-yet-a-route")]:
        response = remote.client.request(method, path)
        problem(response, 401, "unauthorized")
        assert response.headers["www-authenticate"] == "Bearer"
    assert all(remote.client.get(path).is_success for path in ("/healthz", "/readyz", "/metrics"))


def test_the_read_only_key_reads_and_never_writes(connect, keyed):
    connect(keyed, headers=bearer("write-secret")).create().send(ONE)
    remote = connect(keyed, headers=bearer("read-secret"))
    for method, path in operations(remote):
        reads = method == "GET" or path.endswith(("/neighbors", "/pairwise"))
        status = remote.client.request(method, path).status_code
        assert status in ((200, 422) if reads else (403,)), (method, path)
    assert remote.ask("norm", stream="s")["total"] == 1


def test_keys_stay_out_of_logs_and_errors_and_users_text_stays_on_its_line(connect, keyed, caplog):
    caplog.set_level(logging.INFO, "app")
    client = connect(keyed, headers=bearer("wrong-secret")).client
    response = client.get("/v1/collections/a%0AERROR%1B?key=write-secret")
    client.get("/healthz")
    assert "secret" not in response.text + caplog.text
    assert "GET '/v1/collections/a\\nERROR\\x1b' 401" in caplog.text
    with pytest.raises(InvalidInputError, match="SKETCHCORE_API_KEY") as caught:
        load_settings(api_key="sécret")
    assert "cret" not in str(caught.value)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://site.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "localhost.example:8000"},
    ],
    ids=str,
)
def test_with_no_key_a_page_of_another_origin_can_neither_write_nor_read(
    connect, service_url, headers
):
    own = connect(service_url, headers={"Origin": service_url, "Sec-Fetch-Site": "same-origin"})
    own.create().send(ONE)
    foreign = connect(service_url, headers=headers)
    problem(foreign.post("updates", ONE), 403, "forbidden")
    problem(foreign.get("norm", stream="s"), 403, "forbidden")
    assert own.ask("norm", stream="s")["total"] == 1


def test_loopback_names_and_listed_names_are_served(connect, valkey):
    with service_thread(valkey.url, allowed_hosts="a.example, Sketches.example") as url:
        for host in ("localhost:8000", "[::1]:8000", "sketches.example:443"):
            assert connect(url, headers={"Host": host}).client.get("/v1/collections").is_success


def test_listening_beyond_loopback_needs_a_key_or_the_flag():
    with pytest.raises(InvalidInputError, match=r"SKETCHCORE_API_KEY.*--allow-no-key"):
        load_settings(host="0.0.0.0").check_exposure()
    for fine in ({"api_key": "k"}, {"allow_no_key": True}, {"host": "::1"}):
        load_settings(**{"host": "0.0.0.0"} | fine).check_exposure()
