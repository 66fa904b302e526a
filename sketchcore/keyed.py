"""What key lists answer: a stream's heaviest keys, and the keys behind a distance."""

from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True, slots=True)
class KeyValue:
    """A key's value. The truth always lies from `lower` to `upper`, which are None if unknown."""

    key: str
    value: Decimal
    lower: Decimal | None
    upper: Decimal | None


@dataclass(frozen=True, slots=True)
class KeyChange:
    """How a key differs between two streams: `change` is `b - a`.

    The true change always lies from `lower` to `upper`, which are None where no bound is known.
    `share` is `|change|^alpha` over the distance, and None if the distance is 0 or not known.
    """

    key: str
    a: Decimal
    b: Decimal
    change: Decimal
    lower: Decimal | None
    upper: Decimal | None
    share: float | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Explanation:
    """The keys that changed most, largest absolute change first.

    `complete` says that neither list ever dropped a key, so every figure is exact. `unlisted`
    bounds the absolute change of any key in neither list, and is None where no bound is known.
    """

    keys: list[KeyChange]
    complete: bool
    unlisted: Decimal | None
