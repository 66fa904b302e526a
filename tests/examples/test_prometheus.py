"""The shipped scrape configuration and alert rules, in a real Prometheus."""

import contextlib
import os
import shutil
import subprocess
import time
from pathlib import Path

import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from sketchcore.store import layout
from tests.making import events
from tools.testbed.loopback import HOST, free_port, wait_until

EXAMPLES = Path(__file__).parents[2] / "examples"
ODD_NAME = 'a "b"\\n\n} 1 {{ $value }} é'
STREAMS = [ODD_NAME, *(f"web-{n}" for n in range(29))]


@pytest.fixture
def visits(connect, service_url, monkeypatch):
    """Thirty steady streams up to the last finished hour, and that hour's start."""
    now, rng = time.time(), np.random.default_rng(0)
    # The hour must not turn during the test.
    monkeypatch.setattr(layout, "now", lambda: int(now * 1000))
    remote, last = connect(service_url).create(window={"bucket": "1h"}), int(now) - 3600
    for stream in STREAMS:
        counts = [enumerate(rng.poisson(900 / np.arange(1, 9)).tolist()) for _ in range(14)]
        hours = [events(stream, own, time=last - 3600 * n) for n, own in enumerate(counts)]
        remote.send([event for hour in hours for event in hour])
    return remote, last


@contextlib.contextmanager
def prometheus(folder, service_url, collection):
    """Yields a function that evaluates an expression. Only the target and the pace are changed."""
    if not shutil.which("prometheus"):
        assert not os.environ.get("CI"), "CI must install prometheus"
        pytest.skip("prometheus is not installed")
    settings = (EXAMPLES / "prometheus.yml").read_text().replace("visits", collection)
    settings = settings.replace("127.0.0.1:8000", service_url.removeprefix("http://"))
    settings = settings.replace("interval: 1m", "interval: 1s").replace(": 50s", ": 1s")
    (folder / "prometheus.yml").write_text(settings)
    shutil.copy(EXAMPLES / "drift-alerts.yml", folder)
    address = f"{HOST}:{free_port()}"
    command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with (
        subprocess.Popen([*command, f"--web.listen-address={address}"], cwd=folder) as server,
        httpx.Client(base_url=f"http://{address}", verify=False, trust_env=False) as http,
    ):

        def evaluate(expression):
            assert server.poll() is None, "Prometheus refused its configuration"
            time.sleep(0.2)
            with contextlib.suppress(httpx.TransportError):
                if (answer := http.get("/api/v1/query", params={"query": expression})).is_success:
                    return [each["metric"] for each in answer.json()["data"]["result"]]
            return []

        try:
            yield evaluate
        finally:
            server.terminate()


def test_a_quiet_collection_fires_no_alert_and_a_planted_change_does(visits, service_url, tmp_path):
    remote, last = visits
    with prometheus(tmp_path, service_url, remote.name) as evaluate:
        # By the fourth scrape, the rules have seen the first.
        wait_until(
            lambda: evaluate("count_over_time(sketchcore_drift_surprise[5m]) > 3"), "scraped"
        )
        assert evaluate('count_over_time(ALERTS{alertname="StreamDrifted"}[5m])') == []
        remote.send(events(ODD_NAME, [("new", 1500)], time=last))
        wait_until(lambda: evaluate('ALERTS{alertstate="firing"}'), "an alert fires", 60)
        (alert,) = evaluate('count_over_time(ALERTS{alertstate="firing"}[5m])')
    assert (alert["alertname"], alert["collection"]) == ("StreamDrifted", remote.name)
    assert alert["stream"] == ODD_NAME


def test_the_exposition_has_the_figures_of_the_json_for_a_bounded_number_of_streams(visits):
    remote, last = visits
    remote.send(events(ODD_NAME, [("new", 1500)], time=last))
    remote.send([e for n in range(9) for e in events(f"new-{n}", [("k", 900)], time=last)])
    answer = remote.ask("drift", baseline=12, limit=3)
    response = remote.get("drift", baseline=12, limit=3, format="prometheus")
    assert response.headers["content-type"].startswith("text/plain; version=0.0.4")
    assert response.headers["sketch-note"] == answer["note"]
    found = {
        (sample.name.removeprefix("sketchcore_drift_"), sample.labels.get("stream")): sample.value
        for family in text_string_to_metric_families(response.text)
        for sample in family.samples
    }
    assert len(found) <= 9 * 3 + 5
    assert (found["appeared", "new-0"], found["appeared_streams", None]) == (1, 9)
    assert ODD_NAME in [row["stream"] for row in answer["streams"]]
    for row in answer["streams"]:
        for field in "estimate", "lower", "upper", "total", "total_before", "usual", "surprise":
            assert found.get((field.replace("total", "volume"), row["stream"])) == row[field]
