"""CSV, TSV and their kin, as people and spreadsheets save them.

pyarrow splits each block in which every line is one full row. Any other block goes through the csv
module, which copes with empty rows and line breaks in quotes, and knows the line of each mistake.
"""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from sketchcore.arrays import Ints
from sketchcore.errors import InvalidEventError
from sketchcore.formats import limits
from sketchcore.formats.header import check_spare_columns, find_columns
from sketchcore.formats.numbers import readings
from sketchcore.formats.options import ReadOptions
from sketchcore.formats.rows import Column, Rows
from sketchcore.formats.source import Source
from sketchcore.formats.spelling import loose

_DELIMITERS = ",\t;|"
_BLOCK = limits.MIB
_HEADER_WITHIN = 50  # rows
_SAMPLE = 200  # rows that show which columns hold numbers
# A file this small is read sooner than pyarrow is imported.
_SMALL_BLOCK = 32_768
_EXCEL_HINT = re.compile(rb'"?sep=([^\w\r\n"\x00\x80-\xff])"?\r?\n', re.IGNORECASE)
_PADDING = " \t\u00a0"
_UNCLOSED = 'a quote opens here and is not properly closed; double each " inside a quoted field'
_TOTALS = {"total", "totals", "grandtotal", "sum"}


class _Record(NamedTuple):
    line: int  # counted from 0, within the block
    cells: list[str]
    fault: str | None = None


class _Split:
    """The complete, non-empty records of a block, and the bytes and lines taken by those read."""

    def __init__(self, block: bytes, delimiter: str, *, last: bool) -> None:
        self._lines = io.StringIO(block.decode(errors="surrogateescape"), newline="").readlines()
        self._delimiter, self._last = delimiter, last
        self.lines = 0

    @property
    def size(self) -> int:
        return len("".join(self._lines[: self.lines]).encode(errors="surrogateescape"))

    def __iter__(self) -> Iterator[_Record]:
        # Only a quote left open makes a record swallow the extra line.
        reader = csv.reader(
            chain(self._lines, ["\n"]), delimiter=self._delimiter, skipinitialspace=True
        )
        for cells in reader:
            start, end = self.lines, reader.line_num
            if end > len(self._lines):
                if self._last and start < len(self._lines):
                    self.lines = len(self._lines)
                    yield _Record(start, [], _UNCLOSED)
                return
            self.lines = end
            if end > start + 1 and not self._well_quoted(start, end):
                yield _Record(start, [], _UNCLOSED)
            elif "".join(cells).strip():
                yield _Record(start, cells)

    def _well_quoted(self, start: int, end: int) -> bool:
        lines = self._lines[start:end]
        try:
            list(csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return False
        return True


class DelimitedTable:
    """Iterates over the rows of a text table, a block at a time."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        # The csv module's limit is global, and by default lower than ours.
        csv.field_size_limit(max(csv.field_size_limit(), 2 * limits.MAX_EVENT_BYTES))
        self._source, self._options = source, options
        self._line = 1
        self._warnings: list[str] = []
        self._delimiter, self._names = self._read_header()
        self._place = f"line {self._line - 1}"
        self._found = find_columns(self._names, options, self._place)
        self._width = max(at for at, name in enumerate(self._names) if name) + 1
        block, last = self._peek_block(_BLOCK // 4)
        sample = [r.cells for r in islice(_Split(block, self._delimiter, last=last), _SAMPLE)]
        self._warnings += check_spare_columns(
            self._names, self._found, options, self._place, lambda at: _numeric(sample, at)
        )
        # Semicolons mark a locale with decimal commas, where 1.234 may well be a thousand.
        self._usual_mark = None if self._delimiter == ";" else "."

    def _peek_block(self, size: int) -> tuple[bytes, bool]:
        """Whole lines, and whether they are the last."""
        data = self._source.peek(size + 1)
        if len(data) <= size:
            return data, True
        return data[: (data.rfind(b"\n") + 1) or (data.rfind(b"\r", 0, -1) + 1)], False

    def _read_header(self) -> tuple[str, list[str]]:
        """The header is the row, under any delimiter, that names most of the wanted columns."""
        delimiters = self._options.delimiter or _DELIMITERS
        if hint := _EXCEL_HINT.match(self._source.peek(16)):
            delimiters = self._options.delimiter or hint[1].decode()
            self._source.skip(hint.end())
            self._line += 1
        wanted = set(map(loose, self._options.fields().values()))
        block, last = self._peek_block(_BLOCK // 4)
        candidates = []
        for delimiter in delimiters:
            widest = 0
            for record in islice(_Split(block, delimiter, last=last), _HEADER_WITHIN):
                limits.check_columns(len(record.cells))
                filled = [loose(cell) for cell in record.cells if cell.strip()]
                named = len(wanted.intersection(filled))
                # Below a row as wide as itself, a row with one familiar word is only data.
                if len(filled) > widest or named > 1:
                    rank = named, len(filled) > 1, -record.line, len(filled)
                    candidates.append((rank, delimiter, record))
                widest = max(widest, len(filled))
        if not candidates:
            raise InvalidEventError(f"line {self._line}: expected a header that names the columns")
        _, delimiter, header = max(candidates, key=lambda candidate: candidate[0])
        split = _Split(block, delimiter, last=last)
        next(record for record in split if record.line == header.line)
        self._source.skip(split.size)
        self._line += split.lines
        return delimiter, [cell.strip() for cell in header.cells]

    def __iter__(self) -> Iterator[Rows]:
        while self._source.peek(1):
            block, last = self._peek_block(_BLOCK)
            rows = self._regular(block) or self._irregular(block, last=last)
            if rows is None:
                block, last = self._peek_block(limits.MAX_EVENT_BYTES)
                if (rows := self._irregular(block, last=last)) is None:
                    raise limits.event_too_long(f"line {self._line}")
            rows.typed, rows.usual_mark = False, self._usual_mark
            rows.warnings, self._warnings = self._warnings, []
            if last and self._ends_with_totals(block):
                rows.warnings.append("the last row looks like a row of totals, not an event")
            yield rows

    def _ends_with_totals(self, block: bytes) -> bool:
        tail = block[-4096:].rstrip(b"\r\n " + self._delimiter.encode()).rpartition(b"\n")[2]
        first = tail.decode(errors="replace").partition(self._delimiter)[0]
        return self._width > 1 and loose(first.strip('":')) in _TOTALS

    def _regular(self, block: bytes) -> Rows | None:
        if len(block) < _SMALL_BLOCK or self._delimiter == " ":
            return None
        if b'"' in block and (b' "' in block or self._ends_in_quotes(block)):
            return None
        from sketchcore.formats.arrow_columns import split_csv

        split = split_csv(block, self._delimiter, len(self._names), set(self._found.values()))
        lines = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        lines += not block.endswith(b"\n")
        if split is None or any(len(picks) != lines for _, picks in split.values()):
            return None
        columns = {role: self._column(role, *split[at]) for role, at in self._found.items()}
        keys = columns["key"]
        # An empty key may be an empty row, and the column's own name a repeated header.
        if "" in keys.values or keys.name in keys.values or "\ufeff" + keys.name in keys.values:
            return None
        first = self._line
        self._source.skip(len(block))
        self._line += lines
        return Rows(lines, columns, lambda row: f"line {first + row}")

    def _ends_in_quotes(self, block: bytes) -> bool:
        final = block[block.rfind(b"\n", 0, -1) + 1 :]
        return any(record.fault for record in _Split(final, self._delimiter, last=True))

    def _irregular(self, block: bytes, *, last: bool) -> Rows | None:
        split = _Split(block, self._delimiter, last=last)
        records = list(islice(split, limits.CHUNK_ROWS))
        if not split.lines:
            return None
        first, key = self._line, self._found["key"]
        self._source.skip(split.size)
        self._line += split.lines
        for record in records:
            # Skipping would lose every row that the quote swallowed, and report only one.
            if record.fault:
                raise InvalidEventError(f"line {first + record.line}: {record.fault}")
        if self._width > 1:
            name = self._names[key]
            records = [
                record
                for record in records
                if name not in "".join(record.cells[key : key + 1]) or not self._is_header(record)
            ]
        rows = Rows(len(records), {}, lambda row: f"line {first + records[row].line}")
        table = [record.cells for record in records]
        for row, cells in enumerate(table):
            if len(cells) != len(self._names) and (fault := self._ragged(cells)):
                rows.broken[row], table[row] = fault, [""] * self._width
        for role, at in self._found.items():
            texts = [cells[at] for cells in table]
            seen = {text: position for position, text in enumerate(dict.fromkeys(texts))}
            picks = np.fromiter(map(seen.__getitem__, texts), np.int64, len(texts))
            rows.columns[role] = self._column(role, list(seen), picks)
        return rows

    def _is_header(self, record: _Record) -> bool:
        """Files joined end to end repeat their header."""
        cells = [cell.strip('\ufeff"').strip() for cell in record.cells]
        return cells == self._names

    def _ragged(self, cells: list[str]) -> str | None:
        if len(cells) >= self._width and not "".join(cells[self._width :]).strip():
            return None
        hint = f"; put quotes around fields that hold {self._delimiter!r}"
        return (
            f"the header has {self._width} fields but this row has {len(cells)}"
            f"{hint if len(cells) > self._width else ''}"
        )

    def _column(self, role: str, texts: list[str], picks: Ints) -> Column:
        values: list[str | None] = [text.strip(_PADDING) for text in texts]
        if role == "stream" and "" in values:
            values = [text or None for text in values]
        return Column(self._names[self._found[role]], values, picks)


def _numeric(sample: list[list[str]], at: int) -> bool:
    cells = [cells[at] for cells in sample if at < len(cells) and cells[at].strip()]
    return 2 * sum(1 for cell in cells if readings(cell)) > len(cells)
