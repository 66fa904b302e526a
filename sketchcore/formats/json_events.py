"""JSON events: one object, an array, an envelope, one a line, or objects back to back."""

import re
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np
from msgspec.json import Decoder
from xxhash import xxh3_64_intdigest

from sketchcore.deltas import scale_delta
from sketchcore.events import NO_TIME, EventBatch
from sketchcore.formats.json_framing import DECODER, REFUSALS, JsonEvents, too_deep, unwrap
from sketchcore.formats.json_integers import long_integer_ends
from sketchcore.formats.limits import CHUNK_ROWS, MIB
from sketchcore.formats.options import ReadOptions
from sketchcore.formats.records import Number, Unreadable, exact_names, overlooked, record_rows
from sketchcore.formats.rows import Checker, Column, Rows, numbered
from sketchcore.formats.source import Source
from sketchcore.formats.spelling import AmbiguousError, odd_names
from sketchcore.formats.times import TimeReader, dates_read_as_epoch
from sketchcore.keys import MAX_KEY_BYTES, MAX_STREAM_BYTES, text_bytes
from sketchcore.texts import Texts

# Below this many bytes, a Python loop costs less than setting up columns.
_FEW_BYTES = 1024
# Up to this many, decoding the body whole takes little memory whatever it holds.
_WHOLE_BYTES = 2 * MIB


Numeric = TypeVar("Numeric")


class _Event(msgspec.Struct, Generic[Numeric], gc=False, forbid_unknown_fields=True):
    """An event with nothing unusual in it, which decodes twice as fast as a dict."""

    key: str | int
    stream: str | int | None = None
    delta: Numeric = 1  # type: ignore[assignment]
    time: Numeric | None = None


class _Envelope(msgspec.Struct, Generic[Numeric], gc=False, forbid_unknown_fields=True):
    events: list[_Event[Numeric]]


def _decoders(numeric: Any) -> tuple[Decoder[Any], Decoder[Any]]:
    """For an array or an envelope, and for lines."""
    event, envelope = _Event[numeric], _Envelope[numeric]
    return (
        Decoder(list[event] | envelope, float_hook=Number),  # type: ignore[valid-type]
        Decoder(event, float_hook=Number),
    )


_AS_FLOATS, _AS_WRITTEN = _decoders(int | float | str), _decoders(Any)
_TINY = re.compile(rb"-(?<=[0-9][eE]-)[0-9]{3}")


def _floats_are_exact(body: bytes) -> bool:
    """Whether no number has 16 digits, or an exponent that would turn a float into 0."""
    data = np.frombuffer(body, np.uint8)
    run = data - ord(".") <= ord("9") - ord(".")
    for length in (1, 2, 4, 8):
        run = run[length:] & run[:-length]
    if run.any():
        return False
    return not ((data[1:] == ord("-")) & (data[:-1] | 32 == ord("e"))).any() or not _TINY.search(
        body
    )


def quick_batch(body: bytes, options: ReadOptions) -> EventBatch | None:
    """The batch in an ordinary body of valid JSON; None sends it down the general path."""
    if len(body) <= _FEW_BYTES:
        return _few(body, options)
    renamed = options.stream_field or options.key_field or options.delta_field or options.time_field
    if renamed or len(body) > _WHOLE_BYTES or b"{" not in body[:64] or long_integer_ends(body):
        return None
    try:
        columns = _usual_columns(body, options, *_AS_FLOATS)
        numbers = (columns[role].values for role in ("delta", "time") if role in columns)
        if any(float in set(map(type, values)) for values in numbers) and not _floats_are_exact(
            body
        ):
            columns = _usual_columns(body, options, *_AS_WRITTEN)
    except REFUSALS:
        return None
    return Checker(options)(Rows(len(columns["key"].values), columns, numbered(0)))


def _usual_columns(
    body: bytes, options: ReadOptions, whole: Decoder[Any], lines: Decoder[Any]
) -> dict[str, Column]:
    if body.startswith(b"[") or b'"events"' in body[:32]:
        decoded = whole.decode(body)
        events = decoded if isinstance(decoded, list) else decoded.events
    else:
        events = lines.decode_lines(body)
    columns = {
        "stream": Column("stream", [event.stream for event in events]),
        "key": Column("key", [event.key for event in events]),
        "delta": Column("delta", [event.delta for event in events]),
    }
    if options.timed:
        columns["time"] = Column("time", [event.time for event in events])
    return columns


def _few(body: bytes, options: ReadOptions) -> EventBatch | None:
    fields = options.fields()
    if options.decimal_mark or (options.timed and options.date_order):
        return None
    if any("." in name for name in fields.values()):
        return None
    streams: dict[str, int] = {}
    ids, keys, deltas, times, rounded = [], [], [], [], 0
    try:
        events = unwrap(DECODER.decode(body), fields["key"])
        for event in events:
            stream, key = event.get(fields["stream"]), event[fields["key"]]
            if type(stream) is Number or type(key) is Number:
                stream, key = exact_names([stream, key])
            if stream is None:
                stream = options.stream
            name = text_bytes(stream, MAX_STREAM_BYTES).decode()
            ids.append(streams.setdefault(name, len(streams)))
            keys.append(text_bytes(key, MAX_KEY_BYTES))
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
            if faults or NO_TIME in found.tolist() or dates_read_as_epoch(times, None):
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
        np.array(list(map(xxh3_64_intdigest, keys)), np.uint64),
        np.array(deltas, np.int64),
        found if options.timed else None,
        rounded,
        warnings=(*overlooked(events, options), *odd_names(streams)),
        keys=Texts.of(keys) if options.key_texts else None,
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
