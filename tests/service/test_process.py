"""The real command: its embedded store, its workers, signals and crashes."""

import json
import signal
import socket
import subprocess
import sys

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from sketchcore import SketchSpec
from tests.making import events, problem, sketch_of
from tools.testbed import oversize
from tools.testbed.loopback import HOST, wait_until
from tools.testbed.redis_servers import RedisServer
from tools.testbed.services import ServiceProcess, clean_environment, is_ready, service_thread

PAIRS = [(n, n) for n in range(300)]
FRESH = {"Connection": "close"}


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def refusal(service):
    done = subprocess.run(service.command, capture_output=True, text=True, env=clean_environment())
    assert done.returncode != 0
    assert "Traceback" not in done.stderr
    return " ".join(done.stderr.split())


def test_acknowledged_writes_and_their_keys_survive_every_kill(connect, tmp_path):
    with ServiceProcess(tmp_path / "a folder") as service:
        remote = connect(service.url, headers=FRESH).create()
        remote.send(events("s", PAIRS), "first")
        assert "another Sketchcore service" in refusal(ServiceProcess(tmp_path / "a folder"))
        assert "cannot listen" in refusal(ServiceProcess(tmp_path / "other", port=service.port))

        service.store().kill()
        wait_until(
            lambda: remote.post("updates", events("s", PAIRS), "second").is_success, "it heals"
        )
        orphan = service.store()
        service.process.kill()
        service.process.wait()
        assert not ended(orphan)
        service.start()
        assert ended(orphan)

        assert [
            remote.send(events("s", PAIRS), key)["replayed"] for key in ("first", "second")
        ] == [True] * 2
        assert remote.sketch("s") == 2 * sketch_of(SketchSpec(), PAIRS)
        store = service.store()
    assert service.process.returncode == 0
    assert ended(store)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=lambda n: n.name)
def test_a_signal_lets_an_accepted_request_finish(connect, tmp_path, number):
    body = json.dumps(events("s", PAIRS)).encode()
    with (
        ServiceProcess(tmp_path) as service,
        socket.create_connection((HOST, service.port)) as slow,
    ):
        path, store = connect(service.url).create().path, service.store()
        head = f"POST {path}/updates HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\n"
        slow.sendall(f"{head}Content-Length: {len(body)}\r\n\r\n".encode())
        assert slow.recv(100).startswith(b"HTTP/1.1 100")
        service.process.send_signal(number)
        wait_until(lambda: not is_ready(service.url), "the port closes")
        slow.sendall(body)
        with slow.makefile("rb") as reply:
            assert b'"applied":300' in reply.read()
        assert service.process.wait(60) == 0
        assert ended(store)


def test_workers_share_one_store_and_one_set_of_metrics(connect, tmp_path):
    with ServiceProcess(
        tmp_path, "--workers", 2, "--log-format", "json", "--access-log"
    ) as service:
        remote, sent = connect(service.url, headers=FRESH).create(), []

        def both_have_written():
            sent.append(remote.send(events("a secret name", [("k", 1)])))
            lines = map(json.loads, service.log().splitlines())
            return len({line["process"] for line in lines if line.get("method") == "POST"}) == 2

        wait_until(both_have_written, "each worker has taken a write")
        assert remote.ask("norm", stream="a secret name")["total"] == len(sent)
        text = remote.client.get("/metrics").text
        samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
        applied = ("sketchcore_events_total", {"outcome": "applied"})
        assert [s.value for s in samples if (s.name, s.labels) == applied] == [len(sent)]
        assert "secret" not in text + service.log()

        workers = service.workers()
        service.process.kill()
        wait_until(lambda: all(map(ended, workers)), "the orphaned workers leave", 60)
        service.store().kill()


def test_while_the_store_is_away_requests_get_503_and_then_recover(connect, tmp_path, caplog):
    with RedisServer(tmp_path, maxmemory_policy="allkeys-lru") as server:
        server.kill()
        with service_thread(server.url, wait=False) as url:
            remote = connect(url)
            for response in (remote.client.put(remote.path), remote.client.get("/readyz")):
                problem(response, 503, "store_unavailable")
                assert response.headers["retry-after"] == "1"
            assert remote.client.get("/healthz").is_success
            server.start()
            assert remote.create().send(events("s", PAIRS))["applied"] == 300
            assert "allkeys-lru" in remote.client.get("/readyz").json()["risks"][0]
    assert caplog.text.count("DATA AT RISK: maxmemory-policy is allkeys-lru") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="caps another process's memory")
def test_under_a_memory_cap_input_past_each_limit_is_refused(connect, tmp_path):
    with ServiceProcess(tmp_path) as service:
        remote = connect(service.url).create(**oversize.WINDOWED)
        remote.send(events("s", PAIRS))
        oversize.cap_memory(service.process.pid)
        for name, method, route, body in oversize.requests():
            response = remote.client.request(method, f"{remote.path}/{route}", content=body)
            assert response.status_code in (413, 422), (name, response.text)
        assert remote.sketch("s") == sketch_of(SketchSpec(), PAIRS)
