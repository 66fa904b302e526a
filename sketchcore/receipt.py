"""What a write answers."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Receipt:
    """Counts of events, or for a merge or an upload of sketches. `expired` is part of `skipped`."""

    applied: int
    skipped: int = 0
    rounded: int = 0
    streams: int
    replayed: bool = False
    expired: int = 0
    causes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
