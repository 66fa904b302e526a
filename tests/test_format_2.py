"""What format version 2 stored must open whole in every later release."""

import pytest

from sketchcore import KeyList, Sketch, SketchSpec
from tests.fixtures.contents import BATCHES_2, COLLECTIONS_2, FOLDED, OFFSETS, SOURCE, V2, as_events
from tests.fixtures.serving import serving
from tests.keylists.truth import assert_bounds_hold, summed
from tests.making import Remote, sketch_of

ROWS = [row for batch in BATCHES_2 for row in batch]
STREAMS = sorted({row[0] for row in ROWS}, key=str.encode)
DAY = 86_400

each_collection = pytest.mark.parametrize("kind", COLLECTIONS_2)


def expected(kind, stream, rows=ROWS):
    spec = SketchSpec(**COLLECTIONS_2[kind][0])
    return sum((sketch_of(spec, [row[1:3]]) for row in rows if row[0] == stream), Sketch(spec))


def assert_whole(remote, kind):
    assert remote.names() == STREAMS
    assert all(remote.sketch(stream) == expected(kind, stream) for stream in STREAMS)
    rest = COLLECTIONS_2[kind][1]
    if "window" in rest:
        january = [row for row in ROWS if row[3] < 31 * DAY]
        assert remote.sketch("days", to="1970-02-01") == expected(kind, "days", january)
    for stream in STREAMS if "keep_keys" in rest else ():
        truth = summed((str(row[1]), row[2]) for row in ROWS if row[0] == stream)
        answer = remote.ask("keys", stream=stream, limit=999)
        assert answer["complete"] == (len(truth) <= rest["keep_keys"])
        assert len(answer["keys"]) == min(len(truth), rest["keep_keys"])
        assert all(row["lower"] <= truth[row["key"]] <= row["upper"] for row in answer["keys"])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    with serving(V2, tmp_path_factory.mktemp("v2")) as url:
        yield url


@each_collection
def test_a_sketch_file_opens(kind):
    assert Sketch.from_bytes((V2 / f"{kind}.sketch").read_bytes()) == expected(kind, FOLDED)


@each_collection
def test_a_stored_collection_opens_remembers_its_requests_and_takes_writes(connect, stored, kind):
    remote = Remote(connect(stored).client, kind)
    assert_whole(remote, kind)
    assert remote.send(as_events(BATCHES_2[1]), "batch-1")["replayed"]
    remote.send(as_events([(stream, key, -delta, time) for stream, key, delta, time in ROWS]))
    assert not any(remote.sketch(stream).state.any() for stream in STREAMS)


@each_collection
def test_a_backup_restores(connect, service_url, kind):
    remote = connect(service_url)
    assert remote.post("restore", (V2 / f"{kind}.backup").read_bytes()).is_success
    assert_whole(remote, kind)


def test_a_key_list_opens():
    keys = KeyList.from_bytes((V2 / "keys.list").read_bytes())
    assert [each.key for each in keys.heaviest()] == ["key-99", "key-98", "key-97", "key-96"]
    assert_bounds_hold(keys, summed(row[1:3] for row in BATCHES_2[0] if row[0] == FOLDED))


def test_a_consumer_finds_its_position(connect, stored):
    (found,) = Remote(connect(stored).client, "monthly").ask("positions")["positions"]
    assert (found["source"], found["origin"]) == (SOURCE, "topic:1")
    assert found["offsets"] == {str(partition): at for partition, at in OFFSETS.items()}
