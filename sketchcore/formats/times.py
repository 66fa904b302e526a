"""Times as files spell them, into milliseconds since 1970 UTC."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from sketchcore.arrays import Ints
from sketchcore.clock import (
    COMPACT_DATE,
    EPOCH_SECONDS_BELOW,
    HOW_TO_WRITE_A_TIME,
    MAX_TIME,
    MIN_TIME,
    from_datetime,
    from_epoch,
)
from sketchcore.errors import quote
from sketchcore.events import NO_TIME
from sketchcore.formats.options import ReadOptions, time_zone
from sketchcore.formats.spelling import AmbiguousError, Faults

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_NUMBER = re.compile(r"-?[0-9]{1,20}(?:[.,][0-9]{1,20})?(?:[eE]\+?[0-9]{1,2})?")
_SPELLED = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?P<a>[0-9]{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<by>[./\ -])\ ?
    (?P<b>[0-9]{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[.,/\ -]\ ?
    (?P<c>[0-9]{1,4})
    (?:(?:,?\ |[t:])(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})
       (?::(?P<second>[0-9]{2})(?:[.,](?P<fraction>[0-9]{1,9}))?)?
       \ ?(?P<half>[ap]m)?
       \ ?(?:(?P<utc>z|utc|gmt)?(?P<offset>[+-][0-9]{2}:?[0-9]{2})?)(?:\ utc)?
    )?""",
    re.VERBOSE,
)
_EXCEL_EPOCH = datetime(1899, 12, 30)
# Spreadsheet days from 1954 to 2119. As epoch seconds they would all be 1 January 1970.
_EXCEL_DAYS = 20_000, 80_000
_MAX_LENGTH = 64


class _UnorderedError(Exception):
    """Day and month could be either way round."""


class TimeReader:
    """Takes the order of day and month from the option, or from a date that allows only one."""

    def __init__(self, options: ReadOptions) -> None:
        self._order = options.date_order
        self._zone = time_zone(options.timezone)
        self._required = options.time_field is not None
        self._first = True

    def read(
        self, values: list[Any] | np.ndarray[Any, Any], *, typed: bool, zoned: bool = False
    ) -> tuple[Ints, Faults]:
        if not typed and self._first and self._order is None:
            _refuse_numbered_dates(list(values))
        self._first = self._first and not len(values)
        if (times := self._in_bulk(values, zoned)) is not None:
            return times, {}
        times, faults = np.full(len(values), NO_TIME, np.int64), {}
        if isinstance(values, np.ndarray) and values.dtype.kind == "M":
            texts = np.datetime_as_string(values, "ms", "UTC" if zoned else "naive").tolist()
            values = [None if text == "NaT" else text for text in texts]
        waiting = list(range(len(values)))
        # A second pass reads the dates that came before the first one to show the order.
        for _ in range(2):
            positions, waiting = waiting, []
            for at in positions:
                try:
                    times[at] = self.one(values[at])
                except _UnorderedError:
                    waiting.append(at)
                except ValueError as error:
                    faults[at] = str(error)
        if waiting:
            raise AmbiguousError(
                waiting[0],
                f"{quote(values[waiting[0]])} could have the day or the month first; say which "
                "with date_order=dmy, date_order=mdy or date_order=ymd",
            )
        return times, faults

    def _in_bulk(self, values: list[Any] | np.ndarray[Any, Any], zoned: bool) -> Ints | None:
        """Every time at once, if all are valid and are machine times of one kind."""
        if isinstance(values, list):
            if (kinds := set(map(type, values))) == {str}:
                return self._iso_in_bulk(values)
            if kinds == {type(None)} and not self._required:
                return np.full(len(values), NO_TIME, np.int64)
            if kinds != {int} or not 0 <= min(values) <= max(values) < 2**63:
                return None
            values = np.array(values, np.int64)
        if not len(values):
            return None
        if values.dtype.kind == "M" and (zoned or self._zone is UTC):
            times = values.astype("M8[ms]").view(np.int64)
        elif values.dtype.kind == "i" and values.min() >= 0 and self._order not in ("excel", "ymd"):
            n, limit = values.astype(np.int64), EPOCH_SECONDS_BELOW
            sizes = [n < limit, n < limit * 10**3, n < limit * 10**6]
            times = np.select(sizes, [n * 1000, n, n // 1000], n // 10**6)
        else:
            return None
        return times if times.min() >= MIN_TIME and times.max() <= MAX_TIME else None

    def _iso_in_bulk(self, texts: list[str]) -> Ints | None:
        # Without a hyphen after the year, ISO's compact form could be an epoch number.
        if {text[4:5] for text in texts} != {"-"}:
            return None
        try:
            times = list(map(self._instant, map(datetime.fromisoformat, texts)))
        except (ValueError, OverflowError):
            return None
        return (
            np.array(times, np.int64) if MIN_TIME <= min(times) <= max(times) <= MAX_TIME else None
        )

    def one(self, value: object) -> int:
        if value is None or (isinstance(value, str) and not value):
            if self._required:
                raise ValueError("is missing or empty")
            return NO_TIME
        with suppress(ValueError, OverflowError):
            if MIN_TIME <= (time := self._parse(value)) <= MAX_TIME:
                return time
        order = f" in {self._order} order" if self._order in ("dmy", "mdy", "ymd") else ""
        raise ValueError(f"{quote(value)} is not a time{order}; {HOW_TO_WRITE_A_TIME}")

    def _parse(self, value: object) -> int:
        if isinstance(value, str):
            text = value.strip()
        elif isinstance(value, datetime):
            return self._instant(value)
        elif isinstance(value, date):
            return self._instant(datetime(value.year, value.month, value.day))
        elif isinstance(value, Real | Decimal | np.datetime64):
            text = str(value)
        else:
            raise ValueError
        if len(text) > _MAX_LENGTH:
            raise ValueError
        if _NUMBER.fullmatch(text):
            return self._from_number(text)
        try:
            moment = datetime.fromisoformat(f"{text}-01" if len(text) == 7 else text)
        except ValueError:
            moment = self._spelled(" ".join(text.lower().split()))
        return self._instant(moment)

    def _instant(self, moment: datetime) -> int:
        if moment.tzinfo is None and self._zone is not UTC:
            moment = moment.replace(tzinfo=self._zone)
        return from_datetime(moment)

    def _from_number(self, text: str) -> int:
        if self._order == "ymd" and COMPACT_DATE.fullmatch(text):
            return self._instant(datetime.fromisoformat(f"{text[:8]}T{text[8:] or '00'}"))
        number = Decimal(text.replace(",", "."))
        if self._order == "excel":
            # Spreadsheets round the fraction of the day, so 09:00 may be written as 08:59:59.97.
            return self._instant(_EXCEL_EPOCH + timedelta(seconds=round(number * 86_400)))
        return from_epoch(number)

    def _spelled(self, text: str) -> datetime:
        if not (match := _SPELLED.fullmatch(text)):
            raise ValueError
        hour = int(match["hour"] or 0)
        if match["half"]:
            if hour > 12:
                raise ValueError
            hour = hour % 12 + 12 * (match["half"] == "pm")
        offset = match["offset"] or ("+00" if match["utc"] else "")
        clock = f"{hour:02}:{match['minute'] or '00'}:{match['second'] or '00'}"
        day = self._day(match["a"], match["b"], match["c"], dotted=match["by"] == ".")
        return datetime.fromisoformat(f"{day}T{clock}.{match['fraction'] or 0}{offset}")

    def _day(self, a: str, b: str, c: str, *, dotted: bool) -> date:
        order: str | None = self._order if self._order in ("dmy", "mdy", "ymd") else None
        if a.isalpha():
            order = "mdy"
        elif len(a) > 2:
            order = "ymd"
        elif b.isalpha() or (dotted and not order):
            order = "ymd" if order == "ymd" and len(c) <= 2 else "dmy"
        elif order is None:
            # With a short year, 24/03/01 could also have the year first.
            if int(b) <= 12 and (int(a) <= 12 or len(c) <= 2):
                if int(a) != int(b) or len(c) <= 2:
                    raise _UnorderedError
                return date(int(c), int(a), int(b))
            found = "mdy" if int(b) > 12 else "dmy"
            day = _calendar_day(dict(zip(found, (a, b, c), strict=True)))
            self._order = self._order or found
            return day
        return _calendar_day(dict(zip(order, (a, b, c), strict=True)))


def _calendar_day(parts: dict[str, str]) -> date:
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 1900 if year >= 69 else 2000
    elif len(parts["y"]) != 4:
        raise ValueError
    return date(year, _MONTHS.get(parts["m"]) or int(parts["m"]), int(parts["d"]))


def dates_read_as_epoch(values: list[Any] | np.ndarray[Any, Any], order: str | None) -> list[str]:
    """A warning if the first time is a number such as 20240325, as warehouses store dates."""
    first = values[0] if len(values) and order is None else None
    if isinstance(first, int | np.integer) and 0 < first < MAX_TIME:
        first = str(first)
    if not (isinstance(first, str) and COMPACT_DATE.fullmatch(first)):
        return []
    return [
        "times that look like dates without separators were read as times since 1970; say which "
        "they are with date_order=ymd or date_order=epoch"
    ]


def _refuse_numbered_dates(values: list[Any]) -> None:
    """Dates written as numbers would otherwise pass as epoch times, in the wrong year."""
    numbers = {at: v for at, v in enumerate(values) if isinstance(v, str) and _NUMBER.fullmatch(v)}
    if not numbers:
        return
    low, high = _EXCEL_DAYS
    if all(map(COMPACT_DATE.fullmatch, numbers.values())):
        kind, order = "a date without separators", "ymd"
    elif all(low < float(text.replace(",", ".")) < high for text in numbers.values()):
        kind, order = "a spreadsheet's serial date", "excel"
    else:
        return
    at = min(numbers)
    raise AmbiguousError(
        at,
        f"{quote(values[at])} may be {kind} or a time since 1970; say which with "
        f"date_order={order} or date_order=epoch",
    )
