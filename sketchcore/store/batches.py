"""A batch of events into the records that store it."""

import msgspec
import numpy as np

from sketchcore.arrays import Ints, Words
from sketchcore.events import NO_TIME, EventBatch
from sketchcore.projection import project
from sketchcore.projection.grouping import Grouped, group_events
from sketchcore.receipt import Receipt
from sketchcore.sketch import Sketch
from sketchcore.spec import SketchSpec
from sketchcore.store import records, work
from sketchcore.store.layout import Collection, bucket_suffix
from sketchcore.store.once import RequestId
from sketchcore.store.writer import Appends, arrange


def identify(batch: EventBatch, key: str) -> RequestId:
    """A repeat is judged by its events, so one that was compressed afresh is still a repeat."""
    columns = (batch.stream_ids, batch.hashes, batch.deltas, batch.times)
    content = [b"" if column is None else column.tobytes() for column in columns]
    return RequestId.of(key, b"updates", msgspec.msgpack.encode(batch.streams), *content)


def prepare(collection: Collection, batch: EventBatch, now: int) -> tuple[Appends, Receipt]:
    spec, window = collection.spec, collection.window
    cells = [name.encode() for name in batch.streams]
    ids, hashes, deltas = batch.stream_ids, batch.hashes, batch.deltas
    streams, causes = len(cells), batch.causes
    if window and len(batch):
        times = np.full(len(batch), NO_TIME) if batch.times is None else batch.times
        buckets = window.buckets_at(np.where(times == NO_TIME, now, times))
        kept = buckets >= window.horizon(now)
        if not kept.all():
            ids, hashes, deltas, buckets = ids[kept], hashes[kept], deltas[kept], buckets[kept]
            start = window.time_of(window.horizon(now))
            causes += (f"{len(batch) - len(ids):,} too old to keep: retention starts at {start}",)
        distinct, ranks = np.unique(buckets, return_inverse=True)
        pairs, ids = np.unique(ids * len(distinct) + ranks, return_inverse=True)
        _check_cells(collection, len(pairs))
        owners, ranks = np.divmod(pairs, max(1, len(distinct)))
        suffixes = map(bucket_suffix, distinct[ranks].tolist())
        cells = [cells[s] + suffix for s, suffix in zip(owners.tolist(), suffixes, strict=True)]
        streams = len(np.unique(owners))
    _check_cells(collection, len(cells))
    events = _grouped(spec, ids, len(cells), hashes, deltas)
    expired = len(batch) - len(ids)
    receipt = Receipt(
        applied=len(ids),
        skipped=batch.skipped + expired,
        rounded=batch.rounded,
        streams=streams,
        expired=expired,
        causes=causes,
        warnings=batch.warnings,
    )
    return arrange(collection, cells, records.from_events(spec, events)), receipt


def sketch_of(spec: SketchSpec, batch: EventBatch) -> Sketch:
    """All of a batch's events as one stream, under the same limit as a write."""
    events = _grouped(spec, np.zeros(len(batch), np.int64), 1, batch.hashes, batch.deltas)
    return Sketch.from_state(spec, project(spec, events)[0])


def _grouped(spec: SketchSpec, ids: Ints, cells: int, hashes: Words, deltas: Ints) -> Grouped:
    events = group_events(ids, cells, hashes, deltas)
    most = work.MAX_ENTRIES // spec.k
    work.require_at_most(len(events.hashes), most, "distinct events", "send smaller batches")
    return events


def _check_cells(collection: Collection, count: int) -> None:
    what = "stream buckets" if collection.window else "streams"
    work.require_at_most(count, work.most_cells(collection.spec), what, "send smaller batches")
