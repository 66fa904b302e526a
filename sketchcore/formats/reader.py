"""The way in for bytes: undo compression, tell the format, and hand over to its reader."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from io import BytesIO
from typing import IO

from sketchcore.errors import InvalidEventError
from sketchcore.events import EventBatch, join_batches
from sketchcore.formats import detect, limits, native
from sketchcore.formats.delimited import DelimitedTable
from sketchcore.formats.json_events import json_rows, quick_batch
from sketchcore.formats.options import ReadOptions
from sketchcore.formats.rows import Checker, Rows
from sketchcore.formats.source import (
    Source,
    as_utf8,
    compression_of,
    decompressed,
    with_plain_line_ends,
)

_HEAD = 4096


def read_body(
    body: bytes,
    options: ReadOptions,
    *,
    content_type: str | None = None,
    content_encoding: str | None = None,
) -> EventBatch:
    """Every event of a request's body, within the limits that `limits` states."""
    limits.check_sent(len(body))
    label, charset = (None, None) if options.format else detect.read_label(content_type)
    if options.format and content_type:
        charset = detect.read_label(f"text/plain;{content_type.partition(';')[2]}")[1]
    stated, options = options.format or label, detect.with_charset(options, charset)
    if content_encoding:
        detect.check_coding(content_encoding)
    if compression := compression_of(body):
        body = _inflated(body, compression)
    plain_json = stated in (None, "json") and options.encoding in (None, "utf-8")
    if plain_json and (batch := quick_batch(body, options)) is not None:
        return batch
    if not body or body.isspace():
        raise InvalidEventError(
            'the body is empty; send events, such as {"stream": "a", "key": "x", "delta": 1}'
        )
    binary = detect.binary_format(body[:_HEAD], stated)
    if binary == "native":
        return native.decode(body, options)
    chunks: Iterable[Rows]
    if binary:
        from sketchcore.formats.arrow_files import body_rows

        chunks = body_rows(body, binary, options)
    else:
        chunks = _text_rows(Source.of(BytesIO(body)), stated, options, body)
    check, batches, count = Checker(options), [], 0
    for rows in chunks:
        count += rows.count
        limits.check_events(count)
        batches.append(check(rows))
    return join_batches(batches, timed=options.timed)


def read_file(file: IO[bytes], options: ReadOptions) -> Iterator[EventBatch]:
    """The events of a file or pipe of any size, in constant memory.

    The same bytes and options give the same batches, however the bytes arrive.
    """
    whole = file if file.seekable() and file.tell() == 0 else None
    source = Source.of(file)
    if compression := compression_of(source.peek(_HEAD)):
        source, whole = Source(decompressed(source, compression)), None
    binary = detect.binary_format(source.peek(_HEAD), options.format)
    if binary == "native":
        yield native.decode(source.read(limits.MAX_BODY_BYTES), options)
    elif binary:
        from sketchcore.formats.arrow_files import file_rows

        yield from map(Checker(options), file_rows(whole, source, binary, options))
    else:
        yield from map(Checker(options), _text_rows(source, options.format, options))


def _inflated(body: bytes, compression: str) -> bytes:
    inflated = BytesIO()
    for count, piece in enumerate(decompressed(Source.of(BytesIO(body)), compression)):
        limits.check_decompressed(inflated.tell() + len(piece))
        inflated.write(piece)
        if count > 20 * limits.MAX_PARTS:
            raise limits.too_fragmented()
    return inflated.getvalue()


def _text_rows(
    source: Source, stated: str | None, options: ReadOptions, body: bytes = b""
) -> Iterable[Rows]:
    source = with_plain_line_ends(as_utf8(source, options.encoding))
    head = source.peek(_HEAD)
    if len(head) < _HEAD and not head.strip():
        return []
    kind = detect.text_format(head, stated)
    if kind == "json":
        if len(body) > limits.MAX_CONTAINERS:
            limits.check_containers(body.count(b"{") + body.count(b"["))
        return json_rows(source, options)
    if len(body) > limits.MAX_LINES:
        limits.check_lines(max(body.count(b"\n"), body.count(b"\r")))
    if kind == "tsv" and options.delimiter is None:
        options = replace(options, delimiter="\t")
    return DelimitedTable(source, options)
