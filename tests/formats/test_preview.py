import gzip
import lzma

import pyarrow as pa
import pytest

from sketchcore.errors import UnsupportedMediaError
from sketchcore.formats import ReadOptions, preview
from tests.formats.packing import as_xlsx, as_zip
from tests.formats.reading import as_parquet, read, rows

TOP = "Sales, by shop\r\nExported;today\r\n\r\nShop;Item;Note;Amount\r\n"
ROW = 'Côte;thé;"a;\r\nb";1,5\r\n'
FIELDS = {"stream_field": "Shop", "key_field": "Item", "delta_field": "Amount"}


def look(data, complete=False, **options):
    data = data.encode() if isinstance(data, str) else data
    return preview(data, ReadOptions(decimals=0, **options), complete=complete)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_wherever_the_start_is_cut_the_preview_shows_only_whole_rows(encoding):
    data = (TOP + ROW * 9).encode(encoding)
    stated = {"encoding": encoding} if encoding == "cp1252" else {}
    for end in range(len(data) * 2 // 3, len(data)):
        seen = look(data[:end], **stated)
        assert (seen.delimiter, seen.header_line, seen.problem) == (";", 4, None)
        assert seen.names == ["Shop", "Item", "Note", "Amount"]
        assert seen.numeric == [False, False, False, True]
        assert set(map(tuple, seen.rows)) == {("Côte", "thé", "a;\r\nb", "1,5")}
    # The header and any run of records make a body that is read as the whole file is.
    cut = seen.cutting
    assert (cut.header_bytes, cut.header_lines) == (len(TOP.encode(encoding)), 4)
    assert cut.big_endian == (encoding == "utf-16-be")
    record = ROW.encode(seen.encoding)
    assert len(record) == len(ROW) * cut.unit_bytes or seen.encoding == "utf-8"
    part = read(data[: cut.header_bytes] + record, encoding=seen.encoding, **FIELDS)
    assert rows(part) == rows(read(data, **stated, **FIELDS))[:1]


def test_the_start_of_a_compressed_file_is_enough():
    text = ("key,delta\n" + "".join(f"k{n},{n}\n" for n in range(5000))).encode()
    seen = look(gzip.compress(text)[:2000])
    assert (seen.containers, seen.rows[0], len(seen.rows)) == (["gzip"], ["k0", "0"], 20)
    assert seen.cutting.header_bytes == 10
    assert look(lzma.compress(text)[:-100]).names == ["key", "delta"]


def test_doubts_come_with_the_option_that_settles_them():
    numbers = "100.5,2,710\n100.7,2,720\n"
    assert "header=false" in look(numbers).problem
    seen = look(numbers, header=False)
    assert (seen.names, seen.header_line, len(seen.rows)) == (["1", "2", "3"], None, 2)
    assert (seen.problem, seen.cutting.header_bytes) == (None, 0)
    plain = 'key\tnote\na\t"open\nb\t12"\n'
    assert "quoting=none" in look(plain).problem
    seen = look(plain, quoting="none")
    assert (seen.problem, seen.cutting.quote, len(seen.rows)) == (None, None, 2)
    seen = look("clé,n\nthé,1\n".encode("cp1252"))
    assert "encoding=" in seen.problem
    assert seen.names == ["cl\ufffd", "n"]


def test_quoting_is_reported_only_once_the_rows_show_it():
    assert look("a,b\nx,y\n").quoting is None
    assert look('a,b\n"x,1",y\n').quoting == "double"


def test_a_file_whose_characters_may_hold_the_delimiter_is_not_to_be_cut():
    data = "品|数\nポ|1\n".encode("shift_jis")
    seen = look(data, encoding="shift_jis")
    assert (seen.rows, seen.cutting) == ([["ポ", "1"]], None)


def test_workbooks_and_archives_are_shown_when_given_whole():
    book = as_xlsx(Notes=[["read me"]], Sales=[["Item", "Amount"], ["tea", 1.5]])
    assert "complete=true" in look(book[:1000]).problem
    seen = look(book, complete=True)
    assert (seen.format, seen.sheets, seen.sheet) == ("workbook", ["Notes", "Sales"], None)
    seen = look(book, complete=True, sheet="Sales")
    assert (seen.names, seen.rows, seen.cutting) == (["Item", "Amount"], [["tea", "1.5"]], None)
    seen = look(as_zip({"a.csv": "a,b\nx,y"}), complete=True)
    assert (seen.containers, seen.rows, seen.cutting) == (["zip"], [["x", "y"]], None)


def test_other_formats_are_named():
    assert look('{"key": "a"}\n{"ke').format == "json"
    assert look(as_parquet(pa.table({"key": ["a"]}))[:50]).format == "parquet"
    with pytest.raises(UnsupportedMediaError, match="PDF"):
        look("%PDF-1.7")
