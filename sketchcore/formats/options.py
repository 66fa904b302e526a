"""How to read events: which fields to take, and the answers to what a file leaves open."""

import codecs
import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from sketchcore.errors import InvalidInputError, quote
from sketchcore.events import stream_name
from sketchcore.spec import MAX_DECIMALS

# As `delta_field`: every event counts as 1, whatever fields it has.
COUNT_ROWS = "none"

_FORMATS = {name: name for name in ("json", "csv", "tsv", "arrow", "parquet")} | {
    "jsonl": "json",
    "ndjson": "json",
    "feather": "arrow",
}
_DATE_ORDERS = {name: name for name in ("dmy", "mdy", "ymd", "excel", "epoch")}
_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}
# Python registers these as text codecs, but no file is saved in them.
_NOT_CHARSETS = {"idna", "punycode", "raw-unicode-escape", "unicode-escape", "undefined", "utf-7"}
# An unescaped + in a query string arrives as a space.
_OFFSET = re.compile(r"([+ -])([01][0-9]):?([0-5][0-9])")
_MAX_FIELD_LENGTH = 256


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """`decimals`, `timed` and `key_texts` come from the collection; docs/input.md has the rest."""

    decimals: int
    timed: bool = False
    key_texts: bool = False
    stream: str | None = None
    stream_field: str | None = None
    key_field: str | None = None
    delta_field: str | None = None
    time_field: str | None = None
    on_error: Literal["refuse", "skip"] = "refuse"
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal_mark: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    time_format: str | None = None
    header: bool | None = None
    quoting: str | None = None
    changes: str | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.decimals <= MAX_DECIMALS:
            raise _invalid("decimals", self.decimals, f"from 0 to {MAX_DECIMALS}")
        if self.on_error not in ("refuse", "skip"):
            raise _invalid("on_error", self.on_error, "refuse or skip")
        if self.stream is not None:
            object.__setattr__(self, "stream", stream_name(self.stream))
        for option in ("stream_field", "key_field", "delta_field", "time_field"):
            name = getattr(self, option)
            if name is not None and not (
                isinstance(name, str) and name.strip() and len(name) <= _MAX_FIELD_LENGTH
            ):
                raise _invalid(option, name, f"a name of 1 to {_MAX_FIELD_LENGTH} characters")
        for option in ("encoding", "delimiter", "timezone"):
            if not isinstance(value := getattr(self, option), str | None):
                raise _invalid(option, value, "given as text")
        if self.format is not None:
            self._choose("format", _FORMATS)
        if self.decimal_mark is not None:
            self._choose("decimal_mark", _MARKS)
        if self.date_order is not None:
            self._choose("date_order", _DATE_ORDERS)
        if self.encoding is not None:
            object.__setattr__(self, "encoding", charset(self.encoding))
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _delimiter(self.delimiter))
        if self.timezone is not None:
            time_zone(self.timezone)

    def _choose(self, option: str, choices: dict[str, str]) -> None:
        value = getattr(self, option)
        if str(value).lower() not in choices:
            raise _invalid(option, value, f"one of {', '.join(map(repr, choices))}")
        object.__setattr__(self, option, choices[value.lower()])

    def named(self, role: str) -> str | None:
        """The field that the user named for a role. Unlike a default one, it must be present."""
        name: str | None = getattr(self, f"{role}_field")
        return name

    def fields(self) -> dict[str, str]:
        """The field to read for each role that is read at all."""
        names = {"stream": self.stream_field or "stream", "key": self.key_field or "key"}
        if self.delta_field != COUNT_ROWS:
            names["delta"] = self.delta_field or "delta"
        if self.timed:
            names["time"] = self.time_field or "time"
        return names


def charset(name: str) -> str:
    """Python's name for a character encoding."""
    try:
        codec = codecs.lookup(name).name
        "".encode(codec)  # refuses codecs, such as zlib, that do not make text
        if codec not in _NOT_CHARSETS:
            return codec
    except (LookupError, ValueError):
        pass
    raise _invalid("encoding", name, "a character encoding, such as utf-8, cp1252 or shift_jis")


def time_zone(name: str | None) -> tzinfo:
    if name is None or name.upper() in ("UTC", "Z"):
        return UTC
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3]))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        if re.fullmatch(r"[\w+-]{1,32}(/[\w+-]{1,32}){0,2}", name, re.ASCII):
            return ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        pass
    raise _invalid("timezone", name, "a zone such as Europe/London, or an offset such as +05:30")


def _delimiter(value: str) -> str:
    mark = _DELIMITERS.get(value.lower(), value)
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise _invalid("delimiter", value, "one ASCII mark, or tab, comma, semicolon, pipe, space")
    return mark


def _invalid(option: str, value: object, wanted: str) -> InvalidInputError:
    return InvalidInputError(f"{option} must be {wanted}, not {quote(value)}")
