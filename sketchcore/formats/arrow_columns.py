"""Arrow data into columns. Buffers are read directly: pyarrow's own conversions import pandas."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv, types
from xxhash import xxh3_64_intdigest

from sketchcore.arrays import Flags, Ints, Words
from sketchcore.errors import InvalidEventError, quote
from sketchcore.formats.header import check_spare_columns, find_columns
from sketchcore.formats.limits import CHUNK_ROWS, MAX_NESTING, check_columns
from sketchcore.formats.options import ReadOptions
from sketchcore.formats.rows import Column, Rows, Values, numbered
from sketchcore.keys import MAX_KEY_BYTES
from sketchcore.texts import Texts

# Called with the size of each piece of text before it is copied; raises past a limit.
Charge = Callable[[int], None]

_TEXT = (pa.string(), pa.large_string(), pa.string_view())
_BINARY = (pa.binary(), pa.large_binary(), pa.binary_view())
_MILLISECONDS = {"s": 1000, "ms": 1, "us": -1000, "ns": -(10**6)}  # negative: divide


def split_csv(
    block: bytes, delimiter: str, width: int, wanted: set[int]
) -> dict[int, tuple[list[str], Ints]] | None:
    """Each wanted column's distinct cells, and which one each row has. None if rows are ragged."""
    try:
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(
                column_names=list(map(str, range(width))),
                use_threads=False,
                block_size=len(block) + 1,
            ),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                include_columns=list(map(str, wanted)),
                column_types={str(at): pa.dictionary(pa.int32(), pa.string()) for at in wanted},
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = {at: _whole(table[str(at)]) for at in wanted}
    return {
        at: (column.dictionary.to_pylist(), _numbers(column.indices).astype(np.int64))
        for at, column in columns.items()
    }


def _whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


class ArrowLayout:
    """Where a schema keeps each role. Fields of structs go by dotted names."""

    def __init__(self, schema: pa.Schema, options: ReadOptions) -> None:
        check_columns(len(schema))
        leaves = list(_leaves(schema, ()))
        names = [".".join(path) for path, _ in leaves]
        found = find_columns(names, options, "the schema")
        self._warnings = check_spare_columns(
            names, found, options, "the schema", lambda at: _is_number(leaves[at][1])
        )
        self.paths = {role: leaves[at][0] for role, at in found.items()}
        for at in found.values():
            check_type(names[at], leaves[at][1])

    def rows(self, batches: Iterable[pa.RecordBatch], charge: Charge) -> Iterator[Rows]:
        before = 0
        checked: dict[str, pa.Array] = {}
        for batch in batches:
            batch.validate()
            arrays = {role: _select(batch, path) for role, path in self.paths.items()}
            for role, array in arrays.items():
                if types.is_dictionary(array.type):
                    _validate(array.indices, charge)
                    # Batches often share one large dictionary.
                    if role not in checked or _place(checked[role]) != _place(array.dictionary):
                        _validate(array.dictionary, charge)
                        checked[role] = array.dictionary
                else:
                    _validate(array, charge)
            for start in range(0, batch.num_rows, CHUNK_ROWS):
                columns = {
                    role: to_column(
                        ".".join(self.paths[role]), role, array.slice(start, CHUNK_ROWS), charge
                    )
                    for role, array in arrays.items()
                }
                count = min(CHUNK_ROWS, batch.num_rows - start)
                yield Rows(count, columns, numbered(before), warnings=list(self._warnings))
                before += count


def _leaves(fields: Iterable[pa.Field], prefix: tuple[str, ...]) -> Iterator[Any]:
    for field in fields:
        path = (*prefix, field.name)
        if types.is_struct(field.type) and len(path) < MAX_NESTING:
            yield from _leaves(field.type, path)
        else:
            yield path, field.type


def _plain_type(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if types.is_dictionary(kind) else kind


def _is_number(kind: pa.DataType) -> bool:
    kind = _plain_type(kind)
    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind))


def check_type(name: str, kind: pa.DataType) -> None:
    plain = _plain_type(kind)
    simple = _is_number(plain) or types.is_timestamp(plain) or types.is_date(plain)
    if types.is_dictionary(plain) or not (simple or plain in (*_TEXT, *_BINARY, pa.null())):
        raise InvalidEventError(
            f"the schema, field {quote(name)}: the type {quote(str(kind))} cannot be read; cast "
            "the column to text, numbers or timestamps"
        )


def _select(batch: pa.RecordBatch, path: tuple[str, ...]) -> pa.Array:
    array = batch.column(path[0])
    for name in path[1:]:
        array = array.flatten()[array.type.get_field_index(name)]
    return array


def _place(array: pa.Array) -> list[object]:
    return [array.offset, len(array), *(part and part.address for part in array.buffers())]


def _validate(array: pa.Array, charge: Charge) -> None:
    """Check offsets and views, which could otherwise point outside their buffers."""
    if array.type in (pa.string_view(), pa.binary_view()) and len(array):
        # Views may all share the same bytes, so their buffers say little of their size.
        lengths = np.frombuffer(array.buffers()[1], np.uint32, 4 * len(array), 16 * array.offset)
        charge(int(lengths[::4][~_nulls(array)].sum(dtype=np.int64)))
    if array.type in _TEXT:
        # Text that is not UTF-8 is a fault of its own event, not of the whole table.
        array = array.view(_BINARY[_TEXT.index(array.type)])
    array.validate(full=True)


def to_column(name: str, role: str, array: pa.Array, charge: Charge) -> Column:
    if array.type in (pa.string_view(), pa.binary_view()):
        array = array.view(pa.binary_view()).cast(pa.large_binary())
    if role == "key" and (hashes := _hashes(array)) is not None:
        return Column(name, hashes, hashed=True, texts=lambda: _texts(array))
    if not types.is_dictionary(array.type):
        zoned = types.is_timestamp(array.type) and array.type.tz is not None
        if role == "key" or not (role == "stream" or array.type in (*_TEXT, *_BINARY)):
            return Column(name, _values(array, role), zoned=zoned)
        if types.is_null(array.type) or types.is_floating(array.type):
            return Column(name, _values(array, role))
        array = array.dictionary_encode()
    nulls, dictionary = _nulls(array.indices), array.dictionary
    picks = _numbers(array.indices).astype(np.int64)
    present = picks[~nulls]
    if len(present) and not 0 <= present.min() <= present.max() < len(dictionary):
        raise pa.ArrowInvalid("a dictionary index is out of bounds")
    if dictionary.type in (pa.string_view(), pa.binary_view()):
        dictionary = dictionary.view(pa.binary_view()).cast(pa.large_binary())
        charge(dictionary.nbytes)
    if len(dictionary) > len(array):
        used, picks[~nulls] = np.unique(present, return_inverse=True)
        indices = pa.Array.from_buffers(pa.int64(), len(used), [None, pa.py_buffer(used)])
        dictionary = dictionary.take(indices)
    charge(dictionary.nbytes)
    values = _values(dictionary, role)
    if nulls.any():
        picks[nulls] = len(values)
        values = _with_null(values)
    zoned = types.is_timestamp(dictionary.type) and dictionary.type.tz is not None
    return Column(name, values, picks, zoned)


def _hashes(array: pa.Array) -> Words | None:
    """Text keys hashed as the UTF-8 that they already are, if every one is valid."""
    if array.type not in (pa.string(), pa.large_string()) or array.null_count or not len(array):
        return None
    lengths = np.diff(_offsets(array))
    if lengths.min() < 1 or lengths.max() > MAX_KEY_BYTES:
        return None
    try:
        array.validate(full=True)
    except pa.ArrowInvalid:
        return None
    keys = array.view(_BINARY[_TEXT.index(array.type)]).to_pylist()
    return np.fromiter(map(xxh3_64_intdigest, keys), np.uint64, len(keys))


def _offsets(array: pa.Array) -> np.ndarray[Any, Any]:
    width = 4 if array.type == pa.string() else 8
    return np.frombuffer(array.buffers()[1], f"i{width}", len(array) + 1, width * array.offset)


def _texts(array: pa.Array) -> Texts:
    offsets = _offsets(array).astype(np.int64)
    data = np.frombuffer(array.buffers()[2], np.uint8)[offsets[0] : offsets[-1]].copy()
    offsets -= offsets[0]
    return Texts(data, offsets[:-1], offsets[1:])


def _with_null(values: Values) -> Values:
    if isinstance(values, np.ndarray) and values.dtype.kind == "M":
        return np.append(values, np.datetime64("NaT", "ms"))
    return [*values, None]


def _values(array: pa.Array, role: str) -> Values:
    kind = array.type
    if types.is_integer(kind) or types.is_floating(kind):
        numbers = _numbers(array)
        if not array.null_count:
            return numbers
        # A narrow float must stay narrow, to be read as its own shortest decimal.
        items = list(numbers) if kind in (pa.float16(), pa.float32()) else numbers.tolist()
        return [None if null else n for n, null in zip(items, _nulls(array).tolist(), strict=True)]
    if types.is_timestamp(kind) or types.is_date(kind):
        times = _times(array)
        if role == "time":
            return times
        texts = np.datetime_as_string(times, "D" if types.is_date(kind) else "auto").tolist()
        return [None if text == "NaT" else text for text in texts]
    if kind in _TEXT:
        try:
            return list(array.to_pylist())
        except UnicodeDecodeError:
            array = array.view(_BINARY[_TEXT.index(kind)])
    values: list[Any] = array.to_pylist()
    if array.type in _BINARY:
        return [None if data is None else data.decode(errors="surrogateescape") for data in values]
    return values


def _times(array: pa.Array) -> np.ndarray[Any, Any]:
    counts = _numbers(array).astype(np.int64)
    if types.is_date(array.type):
        factor = 86_400_000 if array.type == pa.date32() else 1
    else:
        factor = _MILLISECONDS[array.type.unit]
    # Clipped, a time far out of range stays out of range instead of wrapping.
    limit = 2**62 // abs(factor)
    times = counts // -factor if factor < 0 else counts.clip(-limit, limit) * factor
    times = times.view("M8[ms]")
    times[_nulls(array)] = np.datetime64("NaT", "ms")
    return times


def _numbers(array: pa.Array) -> np.ndarray[Any, Any]:
    kind = array.type
    code = "f" if types.is_floating(kind) else "u" if types.is_unsigned_integer(kind) else "i"
    dtype = np.dtype(f"{code}{kind.bit_width // 8}")
    if not len(array):
        return np.zeros(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def _nulls(array: pa.Array) -> Flags:
    if not array.null_count:
        return np.zeros(len(array), np.bool_)
    first, skip = divmod(array.offset, 8)
    bitmap = np.frombuffer(array.buffers()[0], np.uint8)[first:]
    bits = np.unpackbits(bitmap, count=skip + len(array), bitorder="little")
    nulls: Flags = bits[skip:] == 0
    return nulls
