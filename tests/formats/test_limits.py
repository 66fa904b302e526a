"""Bodies that are small as sent and large once read. The caps are lowered to keep these quick."""

import gzip
import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
import zstandard

from sketchcore.errors import (
    InvalidInputError,
    LimitError,
    SpecMismatchError,
    TooLargeError,
)
from sketchcore.formats import ReadOptions, limits, native, read_file
from sketchcore.formats.limits import MIB
from tests.formats.reading import Trickle, as_arrow, as_parquet, read, refusal, rows


@pytest.fixture
def small_cap(monkeypatch):
    monkeypatch.setattr(limits, "MAX_DECOMPRESSED_BYTES", 4 * MIB)


def test_a_body_past_its_limit_is_refused():
    assert "32 MiB" in refusal(b" " * (32 * MIB + 1), TooLargeError)


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
def test_inflation_stops_at_the_cap(compress, small_cap):
    body = compress(b" " * (8 * MIB)) * 100
    tracemalloc.start()
    try:
        assert "once decompressed" in refusal(body, TooLargeError)
        assert tracemalloc.get_traced_memory()[1] < 64 * MIB
    finally:
        tracemalloc.stop()


def long_keys():
    return pa.table({"key": pa.repeat("x" * 4000, 2000)})


def shared_views():
    one = pa.array(["x" * 4000], pa.string_view())
    views = pa.py_buffer(one.buffers()[1].to_pybytes()[:16] * 2000)
    keys = pa.Array.from_buffers(pa.string_view(), 2000, [None, views, *one.buffers()[2:]])
    return as_arrow(pa.table({"key": keys}))


BLOW_UPS = {
    "compressed stream": lambda: as_arrow(long_keys(), compression="zstd"),
    "compressed file": lambda: as_arrow(long_keys(), compression="lz4", file=True),
    "shared views": shared_views,
    "compressed pages": lambda: as_parquet(long_keys(), use_dictionary=False, compression="zstd"),
    "shared prefixes": lambda: as_parquet(
        long_keys(), use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"
    ),
}


@pytest.mark.parametrize("kind", BLOW_UPS)
def test_the_cap_covers_the_encodings_of_arrow_and_parquet(kind, small_cap):
    body = BLOW_UPS[kind]()
    assert len(body) < MIB
    assert "once decompressed" in refusal(body, TooLargeError, stream="s")


def test_a_dictionary_is_never_expanded(small_cap):
    assert len(read(as_parquet(long_keys(), store_schema=False), stream="s")) == 2000


@pytest.mark.parametrize("write", [as_arrow, as_parquet])
def test_a_run_of_more_than_a_million_rows_is_refused(write):
    body = write(pa.table({"key": pa.nulls(1_000_001)}))
    assert "1,000,000 events" in refusal(body, TooLargeError, stream="s", on_error="skip")


@pytest.mark.parametrize(
    ("start", "line"), [("", '{"key":1,"x":1}\n'), ("", "{}\n"), ("key\n", "1\n")]
)
def test_events_are_counted_up_to_the_limit_skipped_ones_included(start, line, monkeypatch):
    monkeypatch.setattr(limits, "MAX_EVENTS", 500)
    batch = read(start + line * 500, stream="s", on_error="skip")
    assert len(batch) + batch.skipped == 500
    assert "500 events" in refusal(start + line * 501, TooLargeError, stream="s", on_error="skip")


@pytest.mark.parametrize(
    "body",
    [b"[]" * 200_000, b"key\n" + b"\n" * 4_000_001, b"[" + b"{}," * 8_000_000],
    ids=["json", "csv", "objects"],
)
def test_endless_emptiness_is_refused(body):
    refusal(body, TooLargeError, stream="s")


@pytest.mark.parametrize("others", [0, 200])
def test_nesting_is_limited_exactly_and_brackets_in_text_do_not_count(others):
    def body(depth):
        nested = "[" * (depth - 2) + json.dumps('\\"' + "[" * 99 + "\\") + "]" * (depth - 2)
        return "[" + '{"key":1},' * others + f'{{"key":1,"time":{nested}}}]'

    assert len(read(body(64), stream="s")) == others + 1
    for depth in (65, 100_000):
        assert "64 levels" in refusal(body(depth), LimitError, stream="s")


@pytest.mark.parametrize(
    "form", ['{"key":1,"x":"%s"}\n', '[{"key":1,"x":"%s"}]', 'key,x\n1,"%s"\n']
)
def test_one_event_may_be_long_but_not_endless(form):
    assert len(read(form % ("x" * (2 * MIB - 100)), stream="s")) == 1
    assert "longer than 2 MiB" in refusal(form % ("x" * 4 * MIB), TooLargeError, stream="s")


@pytest.mark.parametrize(
    ("start", "line"),
    [("key,x\n", "1,%s\n"), ("", '{"key":1,"x":"%s"}\n'), ("[", '{"key":1,"x":"%s"},')],
)
def test_a_file_is_read_only_a_little_ahead(start, line):
    pipe = Trickle((start + line % ("x" * 1000) * 20_000).encode(), MIB)
    assert len(next(read_file(pipe, ReadOptions(decimals=0, stream="s"))))
    assert pipe.rest.tell() < 6 * MIB


BATCH = read('{"stream":"é","key":1,"time":5}{"stream":"b","key":2,"delta":-3}', timed=True)


def test_the_clients_own_body_holds_its_events():
    assert rows(read(native.encode(BATCH, 2), native.MEDIA_TYPE, timed=True)) == rows(BATCH)


@pytest.mark.parametrize("options", [{"decimals": 3, "timed": True}, {"timed": False}])
def test_a_body_prepared_for_another_collection_is_a_mismatch(options):
    refusal(native.encode(BATCH, 2), SpecMismatchError, **options)


@pytest.mark.parametrize(
    "change",
    [
        {"streams": ["a", "a"]},
        {"streams": ["a", ""]},
        {"streams": ["a", "x" * 513]},
        {"streams": ["a"]},
        {"stream_ids": np.array([0, 0])},
        {"deltas": np.array([1, -(2**63)])},
        {"times": np.array([0, 2**62])},
        {"times": np.array([0])},
    ],
    ids=lambda change: str(change)[:40],
)
def test_the_clients_own_body_is_not_trusted(change):
    refusal(native.encode(replace(BATCH, **change), 2), InvalidInputError, timed=True)


def test_skipping_gives_up_on_input_that_is_not_json():
    assert "most of the input" in refusal(b"{}\n" + b"x\n" * 100_010, on_error="skip")
