"""The compose files, as docker-compose itself reads them. No engine is needed."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parent.parent

pytestmark = [
    pytest.mark.skipif(not shutil.which("docker-compose"), reason="needs docker-compose"),
    pytest.mark.parametrize("file", ["docker-compose.yml", "docker-compose.cluster.yml"]),
]


@pytest.fixture
def config(tmp_path):
    def read(file, **variables):
        # In place of the developer's own .env.
        (tmp_path / "empty").touch()
        command = ["docker-compose", "--env-file", tmp_path / "empty", "-f", ROOT / file, "config"]
        return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)

    return read


def test_compose_asks_for_a_key(config, file):
    done = config(file)
    assert done.returncode != 0
    assert "SKETCHCORE_API_KEY" in done.stderr
    assert "choose a long secret" in done.stderr


def test_redis_is_durable_and_private_and_the_service_is_on_loopback(config, file):
    services = yaml.safe_load(config(file, SKETCHCORE_API_KEY="key").stdout)["services"]
    stores = [s for name, s in services.items() if name.startswith("redis")]
    replicas = [s for name, s in services.items() if name.startswith("sketchcore")]
    assert (len(stores), len(replicas)) == ((6, 2) if "cluster" in file else (1, 1))
    for store in stores:
        assert "ports" not in store
        assert "/data" in str(store["volumes"])
        assert all(word in str(store["command"]) for word in ("appendonly", "always", "noeviction"))
    assert all("127.0.0.1" in str(port) for replica in replicas for port in replica["ports"])
