"""Which format some bytes are in: by their signature, then their label, then their look."""

import re
from dataclasses import replace
from email.message import Message
from functools import lru_cache

from sketchcore.errors import InvalidInputError, UnsupportedMediaError, quote
from sketchcore.formats import native
from sketchcore.formats.options import ReadOptions

_SIGNATURES = {
    b"PAR1\x15": "parquet",
    b"ARROW1\0": "arrow",
    b"\xff\xff\xff\xff": "arrow",
    native.MAGIC: "native",
}
_UNREADABLE = {
    b"PK\x03\x04": "a ZIP archive or an Excel workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\xfd7zXZ": "compressed with xz; decompress it, or use gzip or zstd",
    b"BZh91AY": "compressed with bzip2; decompress it, or use gzip or zstd",
    b"SKCH\x01\0": "a sketch, not events; POST it to the collection's /sketch",
    b"\x1f\x8b": "compressed twice; compress it once",
    b"\x28\xb5\x2f\xfd": "compressed twice; compress it once",
}
_JSON = re.compile(r"json(l|lines|-seq|-lines)?$")
_LABELS = {
    "text/csv": "csv",
    "application/csv": "csv",
    "text/tab-separated-values": "tsv",
    "application/vnd.apache.arrow.stream": "arrow",
    "application/vnd.apache.arrow.file": "arrow",
    "application/vnd.apache.parquet": "parquet",
    "application/x-parquet": "parquet",
    native.MEDIA_TYPE: "native",
}
# Labels that tools attach without looking. Windows calls any .csv file an Excel file.
_VAGUE = re.compile(
    r"text/plain|(application|binary)/"
    r"(x-www-form-urlencoded|octet-stream|(x-)?gzip|zstd|vnd\.ms-excel)"
)
_CODINGS = {"gzip", "x-gzip", "zstd", "identity", ""}
# JSON at the start, or below a comment or a code fence, where its reader will name the stray line.
_LOOKS_LIKE_JSON = re.compile(
    rb'[\s\x1e]*(?:\{|\[\s*(?:[\[\]{"0-9-]|$))|(?:.*\n){1,3}\s*(?:\{\s*"|\[\s*\{)'
)


@lru_cache(maxsize=64)
def read_label(content_type: str | None) -> tuple[str | None, str | None]:
    """The format and the character encoding that a Content-Type states, if it does."""
    if not content_type:
        return None, None
    header = Message()
    header["content-type"] = content_type[:256].encode("ascii", "replace").decode()
    media = header.get_content_type()
    stated = "json" if _JSON.search(media) else _LABELS.get(media)
    if stated is None and not _VAGUE.fullmatch(media):
        raise UnsupportedMediaError(
            f"Content-Type {quote(media)} is not supported; send JSON, CSV, TSV, Arrow or Parquet "
            "as the whole body (curl --data-binary @FILE)"
        )
    charset = header.get_param("charset")
    return stated, charset if isinstance(charset, str) and charset else None


def with_charset(options: ReadOptions, charset: str | None) -> ReadOptions:
    if options.encoding or not charset or charset.lower() in ("utf-8", "utf8", "binary"):
        return options
    try:
        return replace(options, encoding=charset)
    except InvalidInputError:
        raise UnsupportedMediaError(
            f"the Content-Type's charset {quote(charset)} is not known; send UTF-8"
        ) from None


def check_coding(content_encoding: str) -> None:
    """The bytes themselves show gzip or zstd, so the header only needs to name nothing else."""
    if not {part.strip() for part in content_encoding.lower().split(",")} <= _CODINGS:
        raise UnsupportedMediaError(
            f"Content-Encoding {quote(content_encoding)} is not supported; use gzip or zstd"
        )


def binary_format(head: bytes, stated: str | None) -> str | None:
    """Arrow, Parquet or native; None for text."""
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    for signature, what in _UNREADABLE.items():
        if head.startswith(signature):
            raise UnsupportedMediaError(f"the input is {what}")
    return stated if stated in ("arrow", "parquet", "native") else None


def text_format(head: bytes, stated: str | None) -> str:
    return stated or ("json" if _LOOKS_LIKE_JSON.match(head) else "csv")
