"""Time cut into equal buckets, counted from 1970 UTC."""

from dataclasses import dataclass
from typing import NamedTuple

from sketchcore.arrays import Ints
from sketchcore.clock import MAX_TIME, format_time
from sketchcore.errors import InvalidInputError, InvalidSpecError

# Beyond every bucket of the years 1 to 9999.
FOREVER = 2**46


class Span(NamedTuple):
    """Buckets `first` up to, but not including, `end`."""

    first: int = -FOREVER
    end: int = FOREVER


ALWAYS = Span()


@dataclass(frozen=True, slots=True)
class Window:
    """Both lengths are in milliseconds. With no retention, buckets are kept for ever."""

    bucket: int
    retention: int | None = None

    def __post_init__(self) -> None:
        if self.bucket < 1000 or self.bucket % 1000 or (self.retention or 0) % 1000:
            raise InvalidSpecError("window: bucket and retention must be whole seconds")
        if self.retention is not None and self.retention < self.bucket:
            raise InvalidSpecError("window: retention must be at least one bucket long")
        if (self.retention or self.bucket) > MAX_TIME:
            raise InvalidSpecError("window: bucket and retention must be shorter than the calendar")

    @property
    def format_version(self) -> int:
        """The first stored format that can describe this window."""
        return 1

    def bucket_at(self, time: int) -> int:
        """The bucket that holds a time."""
        return time // self.bucket

    def buckets_at(self, times: Ints) -> Ints:
        """The bucket that holds each time."""
        return times // self.bucket

    def horizon(self, now: int) -> int:
        """The oldest bucket still kept: one expires when all of it is older than the retention."""
        return -FOREVER if self.retention is None else (now - self.retention) // self.bucket

    def span(self, start: int | None, stop: int | None, now: int) -> Span:
        """The kept buckets that overlap a half-open range of times."""
        if start is not None and stop is not None and start >= stop:
            raise InvalidInputError(
                f"the range from {format_time(start)} to {format_time(stop)} is empty; "
                "'from' must be before 'to'"
            )
        horizon = self.horizon(now)
        first = horizon if start is None else max(horizon, start // self.bucket)
        end = FOREVER if stop is None else -(-stop // self.bucket)
        if end <= first:
            raise InvalidInputError(
                f"the range has expired: this collection starts at {self.time_of(horizon)}"
            )
        return Span(first, end)

    def time_of(self, bucket: int) -> str | None:
        """When a bucket starts; None for an open end."""
        return None if abs(bucket) >= FOREVER else format_time(bucket * self.bucket)
