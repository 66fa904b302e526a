"""The real command in the places where people run it: shells, clusters and small disks."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest

from sketchcore import SketchSpec
from tests.making import events, problem, sketch_of
from tools.testbed.loopback import wait_until
from tools.testbed.redis_servers import RedisServer
from tools.testbed.services import ServiceProcess, is_ready

ROOT = Path(__file__).parents[2]


def path_with(folder):
    return os.pathsep.join([str(folder), str(ROOT)])


def test_it_runs_under_nohup_in_kubernetes_beside_another_app_package(tmp_path):
    (tmp_path / "mine/app").mkdir(parents=True)
    (tmp_path / "mine/app/__init__.py").write_text("raise SystemExit('the wrong app')")
    variables = {"PYTHONPATH": path_with(tmp_path / "mine"), "SKETCHCORE_PORT": "tcp://[::1]:80"}
    service = ServiceProcess(tmp_path, "--workers", 2, **variables)
    service.command[:3] = ["nohup", sys.executable, "-P", "-m", "sketchcore"]
    with service:
        wait_until(lambda: service.log().count("startup complete") == 2, "both workers run")
        workers = service.workers()
        for process in (service.process, *workers):
            process.send_signal(signal.SIGHUP)
        time.sleep(1.5)  # The supervisor looks at its signals twice a second.
        assert service.workers() == workers
        wait_until(lambda: is_ready(service.url), "it still answers")
    assert service.process.returncode == 0
    assert "Ignoring SKETCHCORE_PORT=tcp://[::1]:80" in service.log()


def test_a_port_that_kubernetes_set_gives_way_to_the_default(monkeypatch):
    from app.settings import load_settings

    monkeypatch.setenv("SKETCHCORE_PORT", "tcp://127.0.0.1:80")
    assert load_settings().port == 8000


@pytest.mark.parametrize("workers", [1, 2])
def test_a_service_whose_kernels_do_not_compile_exits_with_a_failure(tmp_path, workers):
    # Python runs this file as each process starts.
    (tmp_path / "sitecustomize.py").write_text(
        "import app.warm\napp.warm.prepare = lambda *_: 1 / 0"
    )
    service = ServiceProcess(tmp_path, "--workers", workers, PYTHONPATH=path_with(tmp_path))
    done = subprocess.run(
        service.command, env=service.environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 1
    assert "ZeroDivisionError" in done.stderr
    assert not (service.data / "store.pid").exists()


def test_wait_fsync_on_a_store_that_never_syncs_is_refused_at_start_up(tmp_path):
    with RedisServer(tmp_path, appendfsync="no") as server:
        service = ServiceProcess(tmp_path, "--wait-fsync", "--redis-url", server.url)
        with pytest.raises(RuntimeError, match=r"appendfsync\s+is\s+no"):
            service.start()
    assert service.process.returncode == 3


@pytest.fixture
def on_a_small_disk(tmp_path):
    """A service whose data folder is a file system of 4 MB, and that folder as seen from here."""
    service = ServiceProcess(tmp_path)
    service.data.mkdir()
    mount = 'mount -t tmpfs -o size=4m small "$0" && exec "$@"'
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, str(service.data)]
    if not shutil.which("unshare") or subprocess.run([*private, "true"]).returncode:
        pytest.skip("no small file system can be made here")
    service.command[:0] = private
    with service:
        yield service, Path(f"/proc/{service.process.pid}/root{service.data}")


def fill(path):
    with contextlib.suppress(OSError), path.open("ab") as filler:
        filler.write(bytes(2**22))
    time.sleep(0.05)  # A write trusts the last measure of the free space for 10 ms.


def test_a_full_disk_refuses_writes_by_name_and_still_reads_and_deletes(connect, on_a_small_disk):
    service, folder = on_a_small_disk
    remote, pairs = connect(service.url).create(), [(n, n) for n in range(300)]
    batch = [event for stream in range(20) for event in events(str(stream), pairs)]
    answers = (remote.post("updates", batch, str(n)) for n in range(1000))
    stored, refusal = next((n, a) for n, a in enumerate(answers) if not a.is_success)
    assert stored > 0
    problem(refusal, 503, "store_full")
    assert str(service.data) in refusal.json()["detail"]

    time.sleep(0.5)  # The last fold may still be on its way to the store.

    # Another program takes every byte that is left, and then also those that the store gives up.
    fill(folder / "filler")
    wait_until(lambda: not (folder / "reserve").exists(), "the reserve is given up")
    fill(folder / "filler")
    problem(remote.post("updates", events("s", [("k", 1)])), 503, "store_full")
    problem(httpx.get(f"{service.url}/readyz", trust_env=False), 503, "store_full")
    assert remote.sketch("0") == stored * sketch_of(SketchSpec(), pairs)
    for stream in "123":
        deleted = remote.client.delete(f"{remote.path}/streams", params={"stream": stream})
        assert deleted.is_success, deleted.text
        fill(folder / "filler")

    (folder / "filler").unlink()
    wait_until(lambda: remote.post("updates", events("s", [("k", 1)])).is_success, "it recovers")
    assert "restarting" not in service.log(), service.log()
