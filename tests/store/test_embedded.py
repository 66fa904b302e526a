import pytest
import redis

from sketchcore.errors import UnavailableError
from sketchcore.store.embedded import EmbeddedServer


@pytest.mark.parametrize("folder", ["with spaces, 'quotes' & 100%?#", "long/" * 40 + "é"])
def test_the_server_keeps_its_data_in_any_folder_and_stops_with_the_block(tmp_path, folder):
    for expected in (1, 2):
        with EmbeddedServer(tmp_path / folder) as server, redis.from_url(server.url) as client:
            assert client.incr("n") == expected
            assert client.config_get("appendfsync") == {"appendfsync": "always"}
            assert client.config_get("port") == {"port": "0"}
        assert server.process.poll() == 0


def test_a_second_server_on_the_folder_is_refused_and_the_first_lives_on(tmp_path):
    with EmbeddedServer(tmp_path) as server, redis.from_url(server.url) as client:
        with pytest.raises(UnavailableError, match="another Sketchcore service is using"):
            EmbeddedServer(tmp_path).__enter__()
        assert client.ping()


def test_a_folder_that_cannot_be_used_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(UnavailableError, match=r"cannot use the data folder .*file"):
        EmbeddedServer(tmp_path / "file").__enter__()


def test_a_write_torn_by_a_crash_is_dropped_and_the_rest_kept(tmp_path):
    with EmbeddedServer(tmp_path) as server, redis.from_url(server.url) as client:
        client.set("kept", 1)
    (log,) = tmp_path.glob("appendonlydir/*.incr.aof")
    log.write_bytes(
        log.read_bytes() + b"*1\r\n$5\r\nMULTI\r\n*2\r\n$3\r\nDEL\r\n$4\r\nkept\r\n*3\r\n$"
    )
    with EmbeddedServer(tmp_path) as server, redis.from_url(server.url) as client:
        assert client.get("kept") == b"1"
    log.write_bytes(b"garbage\r\n" + log.read_bytes())
    with pytest.raises(UnavailableError, match=r"did not start.*store\.log"):
        EmbeddedServer(tmp_path).__enter__()
