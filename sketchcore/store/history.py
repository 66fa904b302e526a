"""A stream's sketch for each step of a range of time."""

import numpy as np

from sketchcore.arrays import Words
from sketchcore.clock import format_duration
from sketchcore.errors import InvalidInputError
from sketchcore.store import work
from sketchcore.store.layout import Collection
from sketchcore.store.reader import Reader, no_such_stream
from sketchcore.window import FOREVER, Span, Window

MAX_POINTS = 10_000


def whole_buckets(window: Window, duration: int, field: str) -> int:
    if duration % window.bucket:
        raise InvalidInputError(
            f"{field} must be a multiple of the bucket, {format_duration(window.bucket)}"
        )
    return duration // window.bucket


async def _cells_in(reader: Reader, collection: Collection, name: str, span: Span) -> list[bytes]:
    (cells,) = await reader.cells_of(collection, [name.encode()], span)
    if cells is None:
        raise no_such_stream(collection, name)
    return cells


async def choose_steps(
    reader: Reader, collection: Collection, names: list[str], span: Span, step: int, lag: int
) -> range:
    """The first bucket of each step. An open end of the span closes on the streams' own data."""
    kept = collection.kept()
    first, end = span
    if first == -FOREVER or end == FOREVER:
        within = Span(max(first, kept.first), end)
        cells = [c for name in names for c in await _cells_in(reader, collection, name, within)]
        buckets = [collection.bucket_of(cell) for cell in cells]
        if not buckets:
            return range(0)
        if first == -FOREVER:
            # On a multiple of the step, so that days begin at midnight; and with a past to compare.
            first = min(buckets) // step * step + -(-lag // step) * step
        end = max(buckets) + 1 if end == FOREVER else end
    # A step with expired buckets, on either side of the lag, would read as a fall in volume.
    first += max(0, -(-(kept.first + lag - first) // step)) * step
    starts = range(first, end, step)
    most = min(MAX_POINTS, work.most_cells(collection.spec, work.MAX_HELD_BYTES))
    work.require_at_most(len(starts), most, "points", "ask for a shorter range or a longer step")
    return starts


async def step_states(reader: Reader, collection: Collection, name: str, starts: range) -> Words:
    """The exact sum of each step's buckets."""
    states = np.zeros((len(starts), *collection.spec.shape), np.uint64)
    span = Span(starts.start, starts.start + len(starts) * starts.step)
    cells = await _cells_in(reader, collection, name, span)
    targets = [(collection.bucket_of(cell) - starts.start) // starts.step for cell in cells]
    await reader.add_cells(collection, states, cells, targets)
    return states
