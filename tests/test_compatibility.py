"""What format version 1 stored must open whole in every later release."""

import pytest

from sketchcore import Sketch, SketchSpec
from tests.fixtures.contents import BATCHES, FOLDED, SPECS, V1, as_events
from tests.fixtures.serving import serving
from tests.making import Remote, sketch_of

ROWS = [row for batch in BATCHES for row in batch]
STREAMS = sorted({row[0] for row in ROWS}, key=str.encode)

pytestmark = pytest.mark.parametrize("kind", SPECS)


def expected(kind, stream, rows=ROWS):
    return sketch_of(SketchSpec(**SPECS[kind]), [row[1:3] for row in rows if row[0] == stream])


def assert_whole(remote, kind):
    assert remote.names() == STREAMS
    assert all(remote.sketch(stream) == expected(kind, stream) for stream in STREAMS)
    if kind == "windowed":
        assert remote.sketch(FOLDED, to=3600) == expected(kind, FOLDED, BATCHES[0])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    with serving(V1, tmp_path_factory.mktemp("v1")) as url:
        yield url


def test_a_sketch_file_opens_and_its_events_still_cancel(kind):
    assert Sketch.from_bytes((V1 / f"{kind}.sketch").read_bytes()) == expected(kind, FOLDED)


def test_a_stored_collection_opens_remembers_its_requests_and_takes_writes(connect, stored, kind):
    remote = Remote(connect(stored).client, kind)
    assert_whole(remote, kind)
    assert remote.send(as_events(BATCHES[1]), "batch-1")["replayed"]
    remote.send(as_events([(stream, key, -delta, time) for stream, key, delta, time in ROWS]))
    assert all(remote.sketch(stream) == Sketch(SketchSpec(**SPECS[kind])) for stream in STREAMS)


def test_a_backup_restores(connect, service_url, kind):
    remote = connect(service_url)
    assert remote.post("restore", (V1 / f"{kind}.backup").read_bytes()).is_success
    assert_whole(remote, kind)
