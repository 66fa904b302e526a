"""The keys behind a distance, with bounds that always hold."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np

from sketchcore.arrays import Floats
from sketchcore.deltas import to_decimal
from sketchcore.keyed import Explanation, KeyChange
from sketchcore.keylists.pairs import paired
from sketchcore.keylists.table import Lists

# Shares have 15 digits, which a float carries unchanged. Bounds are rounded outwards.
_NEAREST = Context(prec=15)
_DOWN, _UP = Context(prec=15, rounding=ROUND_FLOOR), Context(prec=15, rounding=ROUND_CEILING)


def largest(sizes: Floats, limit: int) -> list[int]:
    """The positions of the `limit` largest sizes above 0, and of any that tie with the last."""
    least = np.partition(sizes, -limit)[-limit] if len(sizes) > limit else 0
    found: list[int] = np.flatnonzero((sizes >= least) & (sizes > 0)).tolist()
    return found


def explain(
    a: Lists,
    b: Lists,
    *,
    decimals: int,
    limit: int,
    normalize: bool,
    alpha: float,
    distance: float | None,
) -> Explanation:
    """Each of `a` and `b` holds one list. With `normalize`, neither total may be 0."""
    pair = paired(a, b)
    changes = pair.changes(normalize=normalize)
    rows = largest(np.abs(changes), limit)
    left, right = pair.a[rows].tolist(), pair.b[rows].tolist()
    # A value over its divisor is what users see. Both sides are brought to one divisor.
    whole_a, whole_b = (pair.total_a, pair.total_b) if normalize else (1, 1)
    divisor = whole_a * whole_b if normalize else 10**decimals
    slacks = a.heads["slack"][0], b.heads["slack"][0]
    bounded, complete = math.inf not in slacks, not any(slacks)

    def shown(count: int, rounding: Context = _NEAREST) -> Decimal:
        return rounding.divide(count, divisor) if normalize else to_decimal(count, decimals)

    def error_of(error_a: float, error_b: float) -> int:
        error = int(error_a) * abs(whole_b) + int(error_b) * abs(whole_a)
        return error if divisor > 0 else -error

    found = []
    for (x_low, x_high, x_error, _, start, end), (y_low, y_high, y_error, _, *span) in zip(
        left, right, strict=True
    ):
        text = a.text[start:end] if end else b.text[span[0] : span[1]]
        x, y = (x_high << 64 | x_low) * whole_b, (y_high << 64 | y_low) * whole_a
        found.append((-abs(y - x), text.tobytes(), x, y, x_error, y_error))
    keys = []
    for _, key, x, y, x_error, y_error in sorted(found)[:limit]:
        change = shown(y - x)
        lower = upper = change if bounded else None
        if bounded and (error := error_of(x_error, y_error)):
            lower, upper = shown(y - x - error, _DOWN), shown(y - x + error, _UP)
        share = abs((y - x) / divisor) ** alpha / distance if distance else None
        keys.append(KeyChange(key.decode(), shown(x), shown(y), change, lower, upper, share))
    unlisted = shown(error_of(*slacks), _UP) if bounded else None
    return Explanation(keys=keys, complete=complete, unlisted=unlisted)
