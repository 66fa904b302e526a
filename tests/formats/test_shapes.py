"""Inputs that hold their events somewhere other than where the options look."""

import json

import pytest

from sketchcore.errors import UnsupportedMediaError
from tests.formats.reading import read, refusal

ROW = {"stream": "a", "key": "x", "delta": 5}
INSERT = {"op": "c", "before": None, "after": ROW}
UPDATE = {"op": "u", "before": ROW, "after": ROW | {"delta": 7}}


@pytest.mark.parametrize(
    ("record", "options", "advice"),
    [
        (INSERT, {}, "say changes=debezium"),
        ({"schema": {}, "payload": INSERT}, {}, "say changes=debezium"),
        (INSERT, {"changes": "debezium", "key_field": "after.key"}, "the event has 'key'"),
        ({"data": [ROW]}, {}, "the objects in 'data' have it"),
        ({"_source": ROW}, {}, "has '_source.stream'; name the field with stream_field="),
        ({"stream": "a", "Key": "x"}, {}, "has 'Key'; name the field with key_field="),
        ({"stream": "a", "item": "x"}, {}, "name one of 'item' with key_field="),
        (ROW | {"key": {"$oid": "f0"}}, {}, "'key.$oid', with key_field="),
        (ROW | {"time": {"$date": 1}}, {"timed": True}, "'time.$date', with time_field="),
    ],
)
def test_a_refusal_says_where_the_value_lies(record, options, advice):
    assert advice in refusal(json.dumps(record), **options)


@pytest.mark.parametrize("wrapper", ["", "payload."])
@pytest.mark.parametrize(("change", "warnings"), [(INSERT, 0), (UPDATE, 1)])
def test_reading_one_side_of_updates_is_warned_of(wrapper, change, warnings):
    fields = {f"{role}_field": f"{wrapper}after.{role}" for role in ROW}
    batch = read(json.dumps([{"payload": change} if wrapper else change] * 3), **fields)
    assert len(batch) == 3
    assert ["changes=debezium" in warning for warning in batch.warnings] == [True] * warnings


def test_a_change_with_an_impossible_time_is_refused_for_that():
    body = json.dumps(INSERT | {"ts_ms": 10**15 - 1})
    assert "is not a time" in refusal(body, changes="debezium", timed=True)


def test_a_pointer_to_a_large_file_is_named():
    body = "version https://git-lfs.github.com/spec/v1\noid sha256:ab\nsize 1\n"
    assert "git lfs pull" in refusal(body, UnsupportedMediaError)
