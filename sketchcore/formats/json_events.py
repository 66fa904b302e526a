"""JSON events: one object, an array, an envelope, one a line, or objects back to back."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
from xxhash import xxh3_64_intdigest

from sketchcore.deltas import scale_delta
from sketchcore.events import NO_TIME, EventBatch
from sketchcore.formats.json_framing import DECODER, REFUSALS, JsonEvents, too_deep, unwrap
from sketchcore.formats.limits import CHUNK_ROWS, MIB
from sketchcore.formats.options import ReadOptions
from sketchcore.formats.records import Number, Unreadable, exact_names, overlooked, record_rows
from sketchcore.formats.rows import Checker, Column, Rows
from sketchcore.formats.source import Source
from sketchcore.formats.spelling import AmbiguousError
from sketchcore.formats.times import TimeReader
from sketchcore.keys import MAX_KEY_BYTES, MAX_STREAM_BYTES, text_bytes

# Below this many bytes, a Python loop costs less than setting up columns.
_FEW_BYTES = 1024
# Up to this many, decoding the body whole takes little memory whatever it holds.
_WHOLE_BYTES = 2 * MIB


class _Event(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    """An event with nothing unusual in it, which decodes twice as fast as a dict."""

    key: str | int
    stream: str | int | None = None
    delta: Any = 1
    time: Any = None


class _Envelope(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    events: list[_Event]


_USUAL = msgspec.json.Decoder(list[_Event] | _Envelope, float_hook=Number)
_USUAL_LINES = msgspec.json.Decoder(_Event, float_hook=Number)


def quick_batch(body: bytes, options: ReadOptions) -> EventBatch | None:
    """The batch in an ordinary body of valid JSON; None sends it down the general path."""
    if len(body) <= _FEW_BYTES:
        return _few(body, options)
    renamed = options.stream_field or options.key_field or options.delta_field or options.time_field
    if renamed or len(body) > _WHOLE_BYTES:
        return None
    try:
        if body.startswith(b"[") or b'"events"' in body[:32]:
            decoded = _USUAL.decode(body)
            events = decoded if isinstance(decoded, list) else decoded.events
        else:
            events = _USUAL_LINES.decode_lines(body)
    except REFUSALS:
        return None
    if too_deep(body, len(events)):
        return None
    columns = {
        "stream": Column("stream", [event.stream for event in events]),
        "key": Column("key", [event.key for event in events]),
        "delta": Column("delta", [event.delta for event in events]),
    }
    if options.timed:
        columns["time"] = Column("time", [event.time for event in events])
    return Checker(options)(Rows(len(events), columns, lambda row: f"event {row + 1}"))


def _few(body: bytes, options: ReadOptions) -> EventBatch | None:
    fields = options.fields()
    if options.decimal_mark or (options.timed and options.date_order):
        return None
    streams: dict[str, int] = {}
    ids, hashes, deltas, times, rounded = [], [], [], [], 0
    try:
        events = unwrap(DECODER.decode(body), fields["key"])
        for event in events:
            stream, key = event.get(fields["stream"]), event[fields["key"]]
            if type(stream) is Number or type(key) is Number:
                stream, key = exact_names([stream, key])
            if stream is None and options.stream_field is None:
                stream = options.stream
            name = text_bytes(stream, MAX_STREAM_BYTES).decode()
            ids.append(streams.setdefault(name, len(streams)))
            hashes.append(xxh3_64_intdigest(text_bytes(key, MAX_KEY_BYTES)))
            delta = event.get("delta", 1) if options.delta_field is None else 1
            if options.delta_field and "delta" in fields:
                delta = event[fields["delta"]]
            count, changed = scale_delta(delta, options.decimals)
            deltas.append(count)
            rounded += changed
            if options.timed:
                times.append(event.get(fields["time"]))
        if any(time is not None for time in times) or options.time_field:
            found, faults = TimeReader(options).read(times, typed=True)
            if faults or NO_TIME in found.tolist():
                return None
        else:
            found = np.array([NO_TIME] * len(times), np.int64)
    except (*REFUSALS, AttributeError, KeyError, AmbiguousError):
        return None
    if too_deep(body, len(events)):
        return None
    return EventBatch(
        list(streams),
        np.array(ids, np.int64),
        np.array(hashes, np.uint64),
        np.array(deltas, np.int64),
        found if options.timed else None,
        rounded,
        warnings=tuple(overlooked(events, options)),
    )


def json_rows(source: Source, options: ReadOptions) -> Iterator[Rows]:
    held: list[Any] = []
    before = 0
    pieces = JsonEvents(source, options.fields()["key"])
    flushed_at = 0
    for events in pieces:
        held += events
        doomed = options.on_error == "refuse" and held and type(held[-1]) is Unreadable
        if doomed or len(held) >= CHUNK_ROWS or pieces.position - flushed_at >= MIB:
            for start in range(0, len(held), CHUNK_ROWS):
                yield record_rows(held[start : start + CHUNK_ROWS], options, before + start)
            before, held, flushed_at = before + len(held), [], pieces.position
    if held:
        yield record_rows(held, options, before)
