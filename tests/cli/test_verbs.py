import json
import subprocess
import sys

import httpx
import pytest

from sketchcore.client.transport import Transport
from tools.testbed.loopback import free_port
from tools.testbed.services import clean_environment

HOSTILE = "[red]é[/] :smile: \x1b]0;title\x07\x9b2J\u202e"


@pytest.fixture
def filled(run, client, name):
    assert run("create", name, "--alpha", 1.5, "--k", 32, "--bucket", "1d").code == 0
    events = [("a", "x", 1234.5, "2024-05-01"), ("a", "y", 2, "2024-05-02")]
    client.update(name, [*events, (HOSTILE, "x", 1, "2024-05-01")])
    return name


@pytest.mark.parametrize(
    ("arguments", "query"),
    [
        (["norm", "a", "--from", "2024-05-02"], {"stream": "a", "from": "2024-05-02"}),
        (
            ["distance", "a", "a", "--a-to", "2024-05-02", "--normalize"],
            {"a": "a", "b": "a", "a_to": "2024-05-02", "normalize": True},
        ),
        (["neighbors", "a", "--confidence", 0.5], {"stream": "a", "confidence": 0.5}),
        (["history", "a", "--lag", "1d"], {"a": "a", "lag": "1d"}),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_query_prints_a_table_or_the_services_own_json(
    run, service_url, filled, arguments, query
):
    verb, *rest = arguments
    wanted = httpx.get(f"{service_url}/v1/collections/{filled}/{verb}", params=query, verify=False)
    assert run(verb, filled, *rest, "--json").json() == wanted.json()
    table = run(verb, filled, *rest)
    assert table.code == 0
    assert {"estimate", "lower", "upper", "optimal_quantile,"} <= set(table.out.split())


def test_a_norm_shows_its_exact_total_and_the_range_used(run, filled):
    shown = run("norm", filled, "a", "--to", "2024-05-01T12:00").out
    assert "exact total: 1,234.5\n" in shown
    assert "to 2024-05-02T00:00:00Z" in shown


def test_names_stay_text_in_the_terminal(run, filled):
    for done in (run("neighbors", filled, "a"), run("list", filled)):
        assert "[red]é[/] :smile: \\x1b]0;title\\x07\\x9b2J\\u202e" in done.out
    assert "\x1b" not in run("norm", filled, HOSTILE + "?").err
    listed = run("list", filled, "--json")
    assert listed.out.isascii()
    assert listed.json()["streams"][0]["name"] == HOSTILE


def test_collections_are_listed(run, filled):
    assert run("list", "--prefix", filled).out.splitlines()[2].split()[:5] == [
        *(filled, "stable", "1d", "1.5", "32")
    ]


def test_a_plan_is_the_same_with_or_without_a_service(run, monkeypatch):
    asked = run("plan", "--epsilon", 0.2, "--json").json()
    monkeypatch.delenv("SKETCHCORE_URL")
    assert run("plan", "--epsilon", 0.2, "--json").json() == asked
    assert f"{asked['bytes_per_stream']:,}" in run("plan", "--epsilon", 0.2).out


def test_exit_codes_tell_kinds_of_failure_apart(run, filled, monkeypatch):
    monkeypatch.setattr(Transport, "wait", lambda *_: False)
    failures = {
        2: run("ingest", filled, "no-such-file"),
        3: run("create", "other", "--alpha", 3),
        4: run("norm", filled, "nobody"),
        5: run("create", filled, "--k", 64),
        6: run("list", "--url", f"127.0.0.1:{free_port()}"),
    }
    for code, done in failures.items():
        assert (done.code, done.out) == (code, "")
        assert "Traceback" not in done.err


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "app", "ingest", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not {"numba", "numpy", "httpx", "pyarrow", "fastapi"} & loaded


def test_the_demo_leaves_a_named_service_as_it_found_it(run, client, service_url):
    before = {found.name for found in client.collections()}
    assert "intervals hold the exact value" in run("demo", "--url", service_url, "--k", 64).out
    assert {found.name for found in client.collections()} == before


def test_the_demo_starts_its_own_service_whatever_the_environment_names(tmp_path):
    nowhere = f"127.0.0.1:{free_port()}"
    environment = clean_environment(
        SKETCHCORE_URL=f"http://{nowhere}",
        SKETCHCORE_REDIS_URL=f"redis://{nowhere}",
        TMPDIR=str(tmp_path),
    )
    printed = subprocess.check_output(
        [sys.executable, "-m", "app", "demo", "--json"], env=environment
    )
    shown = json.loads(printed)
    assert 0 < shown["deleted"] < shown["inserted"]
    assert len(shown["answers"]) >= 4
    for answer in shown["answers"]:
        assert answer["estimate"] == pytest.approx(answer["exact"], rel=0.25)
    assert list(tmp_path.iterdir()) == []
