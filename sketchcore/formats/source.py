"""Bytes in, piece by piece: look-ahead, gzip and zstd, and text of any encoding as UTF-8."""

import codecs
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from typing import IO

import zstandard

from sketchcore.errors import InvalidInputError
from sketchcore.formats.limits import MAX_DECOMPRESSED_BYTES, MIB

_PIECE = MIB // 4
# gzip expands at most 1,032 times and zstd 32,768 times, so no call makes more than 16 MiB.
_GZIP_PIECE, _ZSTD_PIECE = 16_000, 512
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class Source:
    """A reader that is short only at the end, so nothing depends on how the bytes arrived."""

    closed = False  # pyarrow asks

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces = iter(pieces)
        self._held = bytearray()

    @classmethod
    def of(cls, file: IO[bytes]) -> "Source":
        return cls(iter(partial(file.read, _PIECE), b""))

    def peek(self, size: int) -> bytes:
        while len(self._held) < size and (piece := next(self._pieces, None)) is not None:
            self._held += piece
        with memoryview(self._held) as view:
            return bytes(view[:size])

    def skip(self, size: int) -> None:
        """Drop bytes that `peek` has returned."""
        del self._held[:size]

    def read(self, size: int = _PIECE) -> bytes:
        data = self.peek(size)
        self.skip(size)
        return data

    def __iter__(self) -> Iterator[bytes]:
        return iter(partial(self.read, _PIECE), b"")


def compression_of(head: bytes) -> str | None:
    if head.startswith(b"\x1f\x8b"):
        return "gzip"
    # The second is a skippable frame, which pzstd writes first.
    return "zstd" if head.startswith((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")) else None


def decompressed(source: Source, compression: str) -> Iterator[bytes]:
    try:
        yield from _gunzip(source) if compression == "gzip" else _unzstd(source)
    except (EOFError, zlib.error, zstandard.ZstdError) as error:
        raise InvalidInputError(
            f"the {compression} data is cut short or damaged ({error}); compress it again and "
            "send it as binary (curl --data-binary)"
        ) from None


def _gunzip(source: Source) -> Iterator[bytes]:
    # Logs are often several members end to end, and tape-style writers pad them with zeros.
    while first := source.peek(1):
        if first == b"\0":
            data = source.peek(_GZIP_PIECE)
            source.skip(len(data) - len(data.lstrip(b"\0")))
            continue
        member = zlib.decompressobj(wbits=31)
        while not member.eof:
            if not (data := source.peek(_GZIP_PIECE)):
                raise EOFError("it ends before its checksum")
            yield member.decompress(data)
            source.skip(len(data) - len(member.unused_data))


def _unzstd(source: Source) -> Iterator[bytes]:
    decompressor = zstandard.ZstdDecompressor(max_window_size=MAX_DECOMPRESSED_BYTES)
    while source.peek(1):
        frame = decompressor.decompressobj()
        while not frame.eof:
            if not (data := source.peek(_ZSTD_PIECE)):
                raise EOFError("it ends inside a frame")
            yield frame.decompress(data)
            source.skip(len(data) - len(frame.unused_data))


def as_utf8(source: Source, encoding: str | None) -> Source:
    """The text as UTF-8. A byte-order mark outranks `encoding`.

    UTF-8 passes unchecked, so that a stray byte in an ignored field is harmless.
    """
    head = source.peek(256)
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    encoding = marked or _unmarked_utf16(head) or encoding or "utf-8"
    if encoding in ("utf-8", "utf-8-sig"):
        source.skip(len(codecs.BOM_UTF8) if marked else 0)
        return source
    return Source(_transcoded(source, encoding))


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if min(even, odd) * 8 < max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _transcoded(source: Source, encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for piece in source:
            text = decoder.decode(piece)
            line += text.count("\n")
            yield text.encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        raise InvalidInputError(
            f"line {line}: the text is not valid {encoding}; name its real encoding with "
            "encoding=, or save it as UTF-8"
        ) from None


def with_plain_line_ends(source: Source) -> Source:
    """Old Mac line ends become \\n. Readers cope with \\r\\n themselves."""
    head = source.peek(_PIECE)
    if head.count(b"\r") > 2 * head.count(b"\n"):
        return Source(piece.replace(b"\r", b"\n") for piece in source)
    return source
