"""The way in for bytes: undo compression, tell the format, and hand over to its reader."""

from collections.abc import Iterable, Iterator
from io import BytesIO
from typing import IO

from sketchcore.errors import UnsupportedMediaError, quote
from sketchcore.events import EventBatch, join_batches
from sketchcore.formats import limits
from sketchcore.formats.json_events import json_rows, quick_batch
from sketchcore.formats.options import ReadOptions
from sketchcore.formats.rows import Checker
from sketchcore.formats.source import Source, as_utf8, compression_of, decompressed


def read_body(
    body: bytes,
    options: ReadOptions,
    *,
    content_type: str | None = None,
    content_encoding: str | None = None,
) -> EventBatch:
    """Every event of a request's body, within the limits that `limits` states."""
    limits.check_sent(len(body))
    if content_encoding and content_encoding.lower() not in ("gzip", "zstd", "identity"):
        raise UnsupportedMediaError(f"Content-Encoding {quote(content_encoding)} is not supported")
    if compression := compression_of(body):
        body = b"".join(_capped(decompressed(Source.of(BytesIO(body)), compression)))
    if (batch := quick_batch(body, options)) is not None:
        return batch
    batches, count = [], 0
    for batch in read_file(BytesIO(body), options):
        count += len(batch) + batch.skipped
        limits.check_events(count)
        batches.append(batch)
    return join_batches(batches, timed=options.timed)


def read_file(file: IO[bytes], options: ReadOptions) -> Iterator[EventBatch]:
    return map(Checker(options), json_rows(as_utf8(Source.of(file), options.encoding), options))


def _capped(pieces: Iterable[bytes]) -> Iterator[bytes]:
    size = 0
    for piece in pieces:
        size += len(piece)
        limits.check_decompressed(size)
        yield piece
