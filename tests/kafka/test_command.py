"""`sketchcore consume` as a process of its own."""

import json
import subprocess
import sys

import psutil
import pytest

from app.cli.consuming import client_settings
from sketchcore.errors import InvalidInputError
from sketchcore.kafka.settings import Settings, from_environment, variable_of
from tests.making import events
from tools.testbed.loopback import wait_until


def command(pipe, *flags):
    start = [sys.executable, "-m", "app", "consume", pipe.name, "--topic", pipe.name]
    return [*start, "--brokers", pipe.broker.address, "--url", pipe.client.transport.url, *flags]


def test_it_hides_secrets_shows_progress_and_stops_cleanly_on_sigterm(pipe, tmp_path):
    pipe.send(*events("a", [("x", 2)], item="tea"))
    flags = ["-X", "sasl.password=hunter2", "-Xssl.key.password=hunter3", "-X", "debug=conf"]
    log = tmp_path / "log"
    with log.open("w") as errors:
        arguments = command(pipe, "--key-field", "item", "--json", *flags)
        process = subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=errors)
    try:
        wait_until(lambda: list(pipe.client.streams(pipe.name)), "the message is stored", 90)
        listed = " ".join(psutil.Process(process.pid).cmdline())
    finally:
        process.terminate()
        out = process.communicate(timeout=60)[0]
    assert process.returncode == 0
    assert json.loads(out)["messages"] == 1
    assert pipe.holds("a", [("tea", 2)])
    assert "debug=conf" in listed
    assert "hunter" not in listed + log.read_text()
    assert "sasl.password" in log.read_text()
    assert "lag 1, 0 messages/s, 4 partitions" in log.read_text()


def test_a_bad_message_ends_it_with_its_place_and_the_way_out(pipe):
    pipe.send({"stream": "a", "key": "x"}, {"key": "x"}, partition=2)
    done = subprocess.run(command(pipe, "--check"), capture_output=True, text=True)
    assert done.returncode == 3
    assert f"topic '{pipe.name}', partition 2, offset 1" in done.stderr
    assert "--stream-field" in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_outrank_a_settings_file_however_it_was_saved(tmp_path, encoding):
    file = tmp_path / "client.properties"
    file.write_bytes("a.b = 1 \r\n\r\n# note\r\nsasl.password=x=é#\r\nc=2".encode(encoding))
    assert client_settings(["c=3"], file) == {"a.b": "1", "sasl.password": "x=é#", "c": "3"}


def test_a_mistyped_setting_is_not_repeated():
    with pytest.raises(InvalidInputError, match="-X number 2 must be NAME=VALUE") as refused:
        client_settings(["a=1", "sasl.password:hunter2"], None)
    assert "hunter2" not in str(refused.value)


def test_settings_come_from_variables_and_their_secrets_are_masked(monkeypatch):
    given = {"sasl.password": "hunter2", "log_level": "3"}
    for name, value in given.items():
        monkeypatch.setenv(variable_of(name), value)
    assert from_environment() == given
    assert Settings({}, "127.0.0.1:1", None, "g", print).text("bad hunter2") == "bad ***"
