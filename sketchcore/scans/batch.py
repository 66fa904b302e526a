"""Sketch many streams at once. A key's column is made once for all the streams that use it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from sketchcore.arrays import Ints, Words
from sketchcore.deltas import scale_deltas
from sketchcore.errors import InvalidEventError, InvalidInputError
from sketchcore.events import as_column, checked_pairs, stream_name
from sketchcore.keys import hash_keys
from sketchcore.projection import project
from sketchcore.projection.grouping import group_events
from sketchcore.sketch import Sketch
from sketchcore.spec import SketchSpec


def sketch_streams(
    spec: SketchSpec,
    streams: Iterable[Any],
    keys: Iterable[Any],
    deltas: Iterable[Any] | None = None,
) -> dict[str, Sketch]:
    """A sketch for each stream named in columns of events, in order of first appearance."""
    column = as_column(streams, "streams")
    hashes, counts = checked_pairs(keys, deltas, spec.decimals)
    if len(column) != len(hashes):
        raise InvalidEventError(f"there are {len(column)} streams but {len(hashes)} keys")
    places: dict[str, int] = {}
    ids = np.empty(len(column), np.int64)
    for i, value in enumerate(column):
        place = places.get(value) if isinstance(value, str) else None
        if place is None:
            name = stream_name(value, f"event {i + 1}, field 'stream'")
            place = places.setdefault(name, len(places))
        ids[i] = place
    return dict(zip(places, _sketches(spec, ids, len(places), hashes, counts), strict=True))


def sketch_rows(spec: SketchSpec, matrix: Any, keys: Iterable[Any] | None = None) -> list[Sketch]:
    """A sketch for each row of a dense or SciPy sparse matrix.

    `keys` names the columns; without it, a column's key is its number, counted from 0.
    """
    try:
        cells = sparse.coo_array(matrix if sparse.issparse(matrix) else _dense(matrix))
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"matrix must be a table of numbers: {error}") from None
    if cells.ndim != 2:
        raise InvalidInputError(f"matrix must have two dimensions, not {cells.ndim}")
    if keys is None:
        used, columns = np.unique(cells.col, return_inverse=True)
        hashes, faults = hash_keys(used)
    else:
        columns = cells.col
        hashes, faults = hash_keys(as_column(keys, "keys"))
        if len(hashes) != cells.shape[1]:
            raise InvalidInputError(f"there are {len(hashes)} keys but {cells.shape[1]} columns")
    if faults:
        raise InvalidEventError(f"the key of column {min(faults)}: {faults[min(faults)]}")
    data = cells.data.astype(np.int64) if cells.dtype == bool else cells.data
    counts, _, faults = scale_deltas(data, spec.decimals)
    if faults:
        at = min(faults)
        raise InvalidEventError(f"row {cells.row[at]}, column {cells.col[at]}: {faults[at]}")
    return _sketches(spec, cells.row.astype(np.int64), cells.shape[0], hashes[columns], counts)


def _dense(matrix: Any) -> np.ndarray[Any, Any]:
    array = np.asarray(matrix)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"its values have type {array.dtype}")
    return array


def _sketches(spec: SketchSpec, ids: Ints, count: int, hashes: Words, deltas: Ints) -> list[Sketch]:
    if not count:
        return []
    states = project(spec, group_events(ids, count, hashes, deltas))
    return [Sketch.from_state(spec, state) for state in states]
