"""How large an Arrow or Parquet body will become, found before pyarrow inflates it.

pyarrow allocates whatever a buffer or page claims to need and has no cap, so the claims are read
here first: from Arrow's FlatBuffers messages, and from Parquet's Thrift page headers.
"""

import struct
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from sketchcore.formats import limits

_MAX_PAGES = 100_000
_MAX_HEADER_FIELDS = 64
# From parquet.thrift: DELTA_LENGTH_BYTE_ARRAY and DELTA_BYTE_ARRAY.
_DELTA_CODED = (6, 7)


class Budget:
    """Adds up sizes, and raises when they pass the cap."""

    def __init__(self) -> None:
        self.spent = 0

    def __call__(self, size: int) -> None:
        self.spent += max(size, 0)
        limits.check_decompressed(self.spent)


class _Table:
    """A FlatBuffers table. Fields go by their position in Arrow's Message.fbs and File.fbs."""

    def __init__(self, data: bytes, pointer: int = 0) -> None:
        self._data = data
        self._at = pointer + self._read("I", pointer)
        self._slots = self._at - self._read("i", self._at)

    def _read(self, code: str, at: int) -> int:
        if at < 0:
            raise ValueError("an offset is negative")
        return int(struct.unpack_from("<" + code, self._data, at)[0])

    def _find(self, field: int) -> int:
        slot = 4 + 2 * field
        offset = self._read("H", self._slots + slot) if slot < self._read("H", self._slots) else 0
        return offset and self._at + offset

    def has(self, field: int) -> bool:
        return bool(self._find(field))

    def number(self, field: int, code: str) -> int:
        return self._read(code, at) if (at := self._find(field)) else 0

    def table(self, field: int) -> "_Table":
        if not self.has(field):
            raise ValueError("a message is incomplete")
        return _Table(self._data, self._find(field))

    def structs(self, field: int, layout: str) -> Iterator[tuple[int, ...]]:
        if at := self._find(field):
            at += self._read("I", at)
            size = self._read("I", at) * struct.calcsize(layout)
            yield from struct.iter_unpack(layout, memoryview(self._data)[at + 4 : at + 4 + size])


def _messages(body: bytes) -> Iterator[pa.Message]:
    if not body.startswith(b"ARROW1"):
        yield from pa.ipc.MessageReader.open_stream(pa.BufferReader(body))
        return
    size = int.from_bytes(body[-10:-6], "little")
    if not body.endswith(b"ARROW1") or size > len(body) - 10:
        raise ValueError("the file has no footer")
    footer, buffer = _Table(body[-10 - size : -10]), pa.py_buffer(body)
    for field in (2, 3):  # dictionaries, then record batches
        for offset, _, _ in footer.structs(field, "<qi4xq"):
            yield pa.ipc.read_message(buffer.slice(offset))


def check_arrow(body: bytes) -> None:
    budget, rows, dictionaries, copied = Budget(), 0, 0, 0
    for count, message in enumerate(_messages(body)):
        limits.check_parts(count)
        if message.type not in ("record batch", "dictionary"):
            continue
        root = _Table(message.metadata.to_pybytes())
        header = root.table(2)
        batch = header.table(1) if message.type == "dictionary" else header
        before = budget.spent
        budget(message.metadata.size)
        # Old writers named the compression in the message's custom metadata.
        compressed = batch.has(3) or b"experimental_compression" in message.metadata.to_pybytes()
        for offset, size in batch.structs(2, "<qq"):
            claimed = 0
            if compressed and size >= 8:
                claimed = struct.unpack_from("<q", message.body, offset)[0]
            budget(max(size, claimed, 16))
        if message.type == "dictionary":
            budget(batch.number(0, "q"))
            dictionaries += budget.spent - before
            # Each addition to a dictionary copies all of it.
            copied += dictionaries * header.number(2, "B")
            if copied > 8 * limits.MAX_DECOMPRESSED_BYTES:
                raise limits.too_fragmented()
        else:
            rows += max(batch.number(0, "q"), 0)
            limits.check_events(rows)


class ParquetPages:
    """Adds up the pages of column chunks. The sizes in a file's footer are only advice."""

    def __init__(self, body: bytes) -> None:
        self._body, self._at, self._fields = body, 0, 0
        self._budget, self._pages = Budget(), 0
        self.largest = 0
        self.delta_coded_text = False

    def add(self, chunk: Any) -> None:
        self._at = chunk.data_page_offset
        if chunk.has_dictionary_page and 0 < chunk.dictionary_page_offset < self._at:
            self._at = chunk.dictionary_page_offset
        if self._at < 0:
            raise ValueError("an offset is negative")
        values = 0
        while values < chunk.num_values:
            self._pages, self._fields = self._pages + 1, 0
            if self._pages > _MAX_PAGES:
                raise limits.too_fragmented()
            header = self._struct()
            kind, inflated, stored = header[1], header[2], header[3]
            if not all(isinstance(n, int) and 0 <= n < 2**31 for n in (kind, inflated, stored)):
                raise ValueError("a page's header is invalid")
            self._budget(max(inflated, stored))
            self.largest = max(self.largest, inflated, stored)
            self._at += stored
            # By page type: its own header's field, and the field of its encoding within that.
            detail, encoding = {0: (5, 2), 2: (7, 2), 3: (8, 4)}[kind]
            count = header[detail].get(1) if isinstance(header[detail], dict) else None
            if not isinstance(count, int) or not 0 <= count < 2**31:
                raise ValueError("a page's header is invalid")
            if kind == 2:
                self._budget(16 * count)
            else:
                values += count
                limits.check_events(values)
                self.delta_coded_text |= header[detail].get(encoding) in _DELTA_CODED

    def _struct(self) -> dict[int, Any]:
        """A struct in Thrift's compact protocol, with the types that page headers use."""
        fields: dict[int, Any] = {}
        number = 0
        while tag := self._byte():
            self._fields += 1
            if self._fields > _MAX_HEADER_FIELDS:
                raise ValueError("a page's header is too long")
            number = number + (tag >> 4) if tag >> 4 else self._signed()
            kind = tag & 15
            if number in fields or not 0 < number < 2**15 or kind not in (1, 2, 4, 5, 6, 8, 12):
                raise ValueError("a page's header is invalid")
            fields[number] = None
            if kind == 5:
                fields[number] = self._signed()
            elif kind == 12:
                fields[number] = self._struct()
            elif kind > 2:
                size = self._varint()
                self._at += size if kind == 8 else 0
        return fields

    def _byte(self) -> int:
        self._at += 1
        return self._body[self._at - 1]

    def _varint(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            value |= (byte & 127) << shift
            if byte < 128:
                return value
        raise ValueError("a number in a page's header is too long")

    def _signed(self) -> int:
        value = self._varint()
        return (value >> 1) ^ -(value & 1)
