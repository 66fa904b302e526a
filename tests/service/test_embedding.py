"""The service is a FastAPI application that another program can mount and wrap."""

import contextlib
import gc
import socket
import sys
import threading

import httpx
import pytest
import uvicorn
from fastapi import FastAPI

from app.main import create_app
from app.settings import Settings
from tests.making import Remote, events, problem
from tools.testbed.loopback import HOST, wait_until

KEY = {"Authorization": "Bearer write"}
PAIR = events("a", [("x", 1)]) + events("b", [("x", 3)])


@pytest.fixture
def build(valkey):
    keys = {"api_key": "write", "read_only_api_key": "read"}
    return lambda **options: create_app(Settings(redis_url=valkey.url, **keys), **options)


@contextlib.contextmanager
def serving(app, prefix="", headers=None, **config):
    """A client of a stock uvicorn that serves `app` in a thread."""
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none", **config))
    with socket.create_server((HOST, 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        url = f"http://{HOST}:{listener.getsockname()[1]}{prefix}"
        try:
            with httpx.Client(base_url=url, headers=headers, timeout=120, verify=False) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


def hosting(app, headers=None):
    """A client of `app` mounted in a program that does not start it, and only closes it."""

    @contextlib.asynccontextmanager
    async def lifespan(_host):
        yield
        async with app.state.service.mounted():
            pass

    host = FastAPI(lifespan=lifespan)
    host.mount("/v1/sketches", app)
    return serving(host, "/v1/sketches", headers)


@pytest.mark.parametrize("shortcut", [True, False])
def test_every_route_is_guarded_under_a_mount(build, shortcut):
    with hosting(build(shortcut=shortcut)) as client:
        document = client.get("/openapi.json").json()
        assert document["servers"] == [{"url": "/v1/sketches"}]
        routes = [
            (method, path.format(collection="c"))
            for path, methods in document["paths"].items()
            for method in methods
            if path.startswith("/v1/")
        ]
        assert len(routes) > 20
        for method, path in [*routes, ("PATCH", "/v1/plan"), ("GET", "/v1/plan/")]:
            problem(client.request(method, path), 401, "unauthorized")
        reader = {"Authorization": "Bearer read"}
        problem(client.post("/v1/collections/c/updates", json=PAIR, headers=reader), 403)
        assert client.get("/").is_success


def test_a_mounted_service_starts_by_itself_and_leaves_the_process_alone(build, name, monkeypatch):
    changed = []
    monkeypatch.setattr(gc, "freeze", lambda: changed.append("gc"))
    monkeypatch.setattr(sys, "setswitchinterval", changed.append)
    with hosting(build(), headers=KEY) as client:
        wait_until(lambda: client.get("/readyz").is_success, "the service is ready", 120)
        remote = Remote(client, name).create()
        remote.send(PAIR)
        assert remote.ask("norm", stream="b")["total"] == 3
    assert not changed


def test_middleware_sees_every_request_with_its_route(build, name):
    app, seen = build(), []

    @app.middleware("http")
    async def watch(request, proceed):
        response = await proceed(request)
        seen.append((request.scope["route"].name, response.status_code))
        return response

    with hosting(app, headers=KEY) as client:
        remote = Remote(client, name).create()
        remote.send(PAIR)
        remote.get("distance", a="a", b="nobody")
    assert seen == [("create_collection", 201), ("post_updates", 200), ("distance", 404)]


def test_the_shortcut_changes_no_answer(build, name):
    def answers(shortcut):
        with hosting(build(shortcut=shortcut), headers=KEY) as client:
            remote = Remote(client, name).create()
            responses = [
                remote.post("updates", PAIR, "key"),
                remote.post("updates", PAIR, dedupe="body", on_error="skip"),
                remote.post("updates", PAIR, on_error="maybe"),
                remote.post("updates", "stream,key\nc,x\n"),
                remote.get("distance", a="a", b="b", normalize=True),
                remote.get("distance", a="a"),
                remote.get("distance", a=["a", "b"], b="b"),
                remote.get("norm", stream="b"),
                remote.get("norm", stream="b", to=""),
                remote.get("norm", stream="b", start="now"),
                client.get(f"{remote.path}/norm?stream=%ff"),
                client.get("/v1/collections/-/norm?stream=a"),
            ]
            client.delete(remote.path)
            return [
                (each.status_code, each.json(), each.headers["cache-control"]) for each in responses
            ]

    direct = answers(True)
    assert direct == answers(False)
    assert {status for status, _, _ in direct} == {200, 422}


def test_a_root_path_is_guarded_and_served(build):
    with serving(build(), root_path="/api") as client:
        problem(client.get("/v1/plan?epsilon=0.5"), 401)
        problem(client.get("/v1/collections/c/norm?stream=a"), 401)
        assert client.get("/v1/plan?epsilon=0.5", headers=KEY).json()["feasible"]
        wrong = client.patch("/v1/collections/c", headers=KEY)
        assert (wrong.status_code, wrong.headers["allow"]) == (405, "PUT, GET, DELETE")


def test_a_second_event_loop_is_refused_clearly(build):
    app = build()
    with hosting(app, headers=KEY) as client:
        assert client.get("/v1/collections").is_success
        with serving(app, headers=KEY, lifespan="off") as other:
            assert "another event loop" in problem(other.get("/v1/collections"), 500)
