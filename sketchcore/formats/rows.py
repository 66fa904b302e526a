"""Where every reader ends: raw columns, checked and turned into an event batch."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from sketchcore.arrays import Flags, Ints, Words
from sketchcore.deltas import scale_deltas
from sketchcore.errors import InvalidEventError, quote
from sketchcore.events import MAX_CAUSES, NO_TIME, EventBatch, used_streams
from sketchcore.formats.numbers import NumberReader
from sketchcore.formats.options import ReadOptions
from sketchcore.formats.spelling import AmbiguousError, Faults, odd_names
from sketchcore.formats.times import TimeReader, dates_read_as_epoch
from sketchcore.keys import MAX_KEY_BYTES, MAX_STREAM_BYTES, hash_keys, plain_texts, text_bytes
from sketchcore.texts import Texts

Values = list[Any] | np.ndarray[Any, Any]
NO_STREAM = "is missing; name the field with stream_field=, or the stream itself with stream="


class Column(NamedTuple):
    """Row i holds `values[picks[i]]`, or `values[i]` with no picks. None is an empty cell."""

    name: str
    values: Values
    picks: Ints | None = None
    zoned: bool = False  # an array of times is in UTC, not in the zone of the options
    hashed: bool = False  # the values are the hashes of valid keys
    texts: Callable[[], Texts] | None = None  # beside hashes: makes the keys that were hashed

    def spread(self, array: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
        """From one result for each value to one for each row."""
        return array if self.picks is None else array[self.picks]

    def position(self, row: int) -> int:
        return row if self.picks is None else int(self.picks[row])

    def rows_of(self, positions: list[int]) -> Flags:
        chosen = np.zeros(len(self.values), np.bool_)
        chosen[positions] = True
        return self.spread(chosen)


@dataclass
class Rows:
    count: int
    columns: dict[str, Column]  # by role; only the key is sure to be there
    place: Callable[[int], str]  # a row's place for a message: "event 3", "line 4"
    broken: Faults = field(default_factory=dict)  # rows that could not be split into fields
    warnings: list[str] = field(default_factory=list)
    typed: bool = True  # false for delimited text, whose numbers are spelled as people like
    usual_mark: str | None = "."  # what 1.234 holds, if the format makes that clear


def numbered(before: int) -> Callable[[int], str]:
    return lambda row: f"event {before + row + 1}"


class Checker:
    """Checks the rows of one input, and remembers how it spells numbers and dates."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._numbers = NumberReader(options.decimal_mark)
        self._times = TimeReader(options)

    def __call__(self, rows: Rows) -> EventBatch:
        faults: dict[str, Faults] = {}
        columns = rows.columns
        columns.setdefault("stream", Column("stream", [None], np.zeros(rows.count, np.int64)))
        names, stream_ids, faults["stream"] = self._streams(columns["stream"])
        hashes, keys, faults["key"] = self._keys(columns["key"])
        deltas, rounded, faults["delta"] = self._deltas(rows)
        times, faults["time"] = self._read_times(rows)
        causes: tuple[str, ...] = ()
        if rows.broken or any(faults.values()):
            good, causes = self._sift(rows, faults)
            stream_ids, hashes, deltas = stream_ids[good], hashes[good], deltas[good]
            rounded, times = rounded[good], None if times is None else times[good]
            keys = None if keys is None else keys.take(np.flatnonzero(good))
        names, stream_ids = used_streams(names, stream_ids)
        return EventBatch(
            names,
            stream_ids,
            hashes,
            deltas,
            times,
            rounded=int(np.count_nonzero(rounded)),
            skipped=rows.count - len(hashes),
            causes=causes,
            warnings=(*rows.warnings, *odd_names(names)),
            keys=keys,
        )

    def _keys(self, column: Column) -> tuple[Words, Texts | None, Faults]:
        values = column.values
        hashes, faults = (np.asarray(values), {}) if column.hashed else hash_keys(values)
        if not self._options.key_texts:
            return column.spread(hashes), None, faults
        if column.texts is not None:
            texts = column.texts()
        else:
            texts = Texts.of(
                plain_texts(values, MAX_KEY_BYTES)
                or [
                    b"" if at in faults else text_bytes(value, MAX_KEY_BYTES)
                    for at, value in enumerate(values)
                ]
            )
        picked = texts if column.picks is None else texts.take(column.picks)
        return column.spread(hashes), picked, faults

    def _streams(self, column: Column) -> tuple[list[str], Ints, Faults]:
        values = column.values
        if isinstance(values, np.ndarray):
            values = values.tolist() if values.dtype.kind in "iuUTO" else list(values)
        # True equals 1 and lists cannot be hashed, so only plain values may share a check.
        distinct, positions = values, None
        if set(map(type, values)) <= {str, int, type(None)}:
            seen: defaultdict[Any, int] = defaultdict(count().__next__)
            positions = np.fromiter(map(seen.__getitem__, values), np.int64, len(values))
            distinct = list(seen)
            if texts := plain_texts(distinct, MAX_STREAM_BYTES):
                return list(map(bytes.decode, texts)), column.spread(positions), {}
        numbers: dict[str, int] = {}
        ids, faults = [], {}
        for at, value in enumerate(distinct):
            try:
                ids.append(numbers.setdefault(self._stream(value), len(numbers)))
            except ValueError as error:
                ids.append(0)
                faults[at] = str(error)
        found = np.array(ids, np.int64)
        if positions is not None:
            found = found[positions]
            if faults:
                faults = {i: faults[at] for i, at in enumerate(positions.tolist()) if at in faults}
        return list(numbers), column.spread(found), faults

    def _stream(self, value: object) -> str:
        if value is not None:
            return text_bytes(value, MAX_STREAM_BYTES).decode()
        if self._options.stream is None:
            raise ValueError(NO_STREAM)
        return self._options.stream

    def _deltas(self, rows: Rows) -> tuple[Ints, Flags, Faults]:
        decimals = self._options.decimals
        if (column := rows.columns.get("delta")) is None:
            return np.full(rows.count, 10**decimals, np.int64), np.zeros(rows.count, np.bool_), {}
        values = column.values
        misspelled: Faults = {}
        if isinstance(values, list) and (not rows.typed or self._options.decimal_mark):
            try:
                values, misspelled = self._numbers.plain(values, rows.usual_mark)
            except AmbiguousError as error:
                raise _ambiguous(rows, column, error) from None
        counts, rounded, faults = scale_deltas(values, decimals)
        return column.spread(counts), column.spread(rounded), faults | misspelled

    def _read_times(self, rows: Rows) -> tuple[Ints | None, Faults]:
        if not self._options.timed:
            return None, {}
        if (column := rows.columns.get("time")) is None:
            return np.full(rows.count, NO_TIME, np.int64), {}
        try:
            times, faults = self._times.read(column.values, typed=rows.typed, zoned=column.zoned)
        except AmbiguousError as error:
            raise _ambiguous(rows, column, error) from None
        rows.warnings += dates_read_as_epoch(column.values, self._options.date_order)
        times = column.spread(times)
        if not faults and (times == NO_TIME).any() and (times != NO_TIME).any():
            rows.warnings.append("some events have no time and were given their arrival time")
        return times, faults

    def _sift(self, rows: Rows, faults: dict[str, Faults]) -> tuple[Flags, tuple[str, ...]]:
        """The good rows and the first few causes; or, unless skipping, the first cause raised."""
        faulty = [(rows.columns[role], found) for role, found in faults.items() if found]
        bad = np.zeros(rows.count, np.bool_)
        bad[list(rows.broken)] = True
        for column, found in faulty:
            bad |= column.rows_of(list(found))

        def cause(row: int) -> str:
            if row in rows.broken:
                return f"{rows.place(row)}: {rows.broken[row]}"
            column, found = next(pair for pair in faulty if pair[0].position(row) in pair[1])
            return f"{rows.place(row)}, field {quote(column.name)}: {found[column.position(row)]}"

        causes = tuple(map(cause, np.flatnonzero(bad)[:MAX_CAUSES].tolist()))
        if causes and self._options.on_error == "refuse":
            raise InvalidEventError(causes[0])
        return ~bad, causes


def _ambiguous(rows: Rows, column: Column, error: AmbiguousError) -> InvalidEventError:
    """Never skipped: the doubt is about the whole input, not one event."""
    row = int(np.argmax(column.rows_of([error.position])))
    return InvalidEventError(f"{rows.place(row)}, field {quote(column.name)}: {error}")
