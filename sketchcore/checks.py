"""Checks on the options that the scans and the client share."""

import math
import sys
from numbers import Integral, Real

from sketchcore.errors import InvalidInputError, quote


def check_count(name: str, value: object, least: int = 1) -> int:
    """An integer of at least `least`, capped at `sys.maxsize`; or else InvalidInputError."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InvalidInputError(
            f"{name} must be an integer of at least {least}, not {quote(value)}"
        )
    return min(int(value), sys.maxsize)


def check_max_distance(max_distance: float | None) -> float:
    """The largest d wanted, which is infinite if none is given."""
    if max_distance is None:
        return math.inf
    value: object = max_distance
    if isinstance(value, bool) or not isinstance(value, Real) or not max_distance >= 0:
        raise InvalidInputError(f"max_distance must be 0 or more, not {quote(max_distance)}")
    return float(min(max_distance, sys.float_info.max))
