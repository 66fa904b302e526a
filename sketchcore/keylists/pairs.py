"""Two key lists side by side, with a row for each key that either holds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchcore.arrays import Bytes, Floats
from sketchcore.jit import kernel
from sketchcore.keylists import table
from sketchcore.keylists.table import (
    ENTRY,
    EXACT_FLOATS,
    Lists,
    Records,
    clear_table,
    first_place,
    same_key,
)


class Paired(NamedTuple):
    """A key that one list lacks has there the value 0, that list's slack as error, and no text."""

    a: Records
    b: Records
    total_a: int
    total_b: int

    def changes(self, *, normalize: bool) -> Floats:
        """b - a for each key: in counts, or in shares of totals that must not be 0."""
        if not normalize:
            change = np.empty(len(self.a), table.HEAD)
            change["low"] = self.b["low"] - self.a["low"]
            change["high"] = self.b["high"] - self.a["high"] - (self.b["low"] < self.a["low"])
            return table.floats(change)
        a, b, whole_a, whole_b = table.floats(self.a), table.floats(self.b), *self[2:]
        largest = max(abs(whole_a), abs(whole_b), *(np.abs(x).max(initial=0) for x in (a, b)))
        # Division rounds equal ratios of exact floats alike, so equal shares differ by exactly 0.
        if largest < EXACT_FLOATS:
            return b / whole_b - a / whole_a
        pairs = zip(table.integers(self.a), table.integers(self.b), strict=True)
        return np.array(
            [(y * whole_a - x * whole_b) / (whole_a * whole_b) for x, y in pairs], float
        )


def paired(a: Lists, b: Lists) -> Paired:
    """Each of `a` and `b` holds one list. The keys of `a` come first, in its order."""
    most = len(a.entries) + len(b.entries)
    left, right = np.zeros(most, ENTRY), np.zeros(most, ENTRY)
    left["error"], right["error"] = a.heads["slack"], b.heads["slack"]
    places = np.empty(4 * len(a.entries) + 4, np.int32)
    count = _pair(a.entries, a.text, b.entries, b.text, table.SCATTER, places, left, right)
    return Paired(left[:count], right[:count], *table.integers(a.heads), *table.integers(b.heads))


@kernel
def _pair(
    a: Records,
    a_text: Bytes,
    b: Records,
    b_text: Bytes,
    scatter: np.uint64,
    places: NDArray[np.int32],
    left: Records,
    right: Records,
) -> int:
    bits, count = clear_table(places, len(a)), len(a)
    for i in range(len(a)):
        at = first_place(a[i], scatter, bits)
        while places[at] >= 0:
            at = (at + 1) & ((1 << bits) - 1)
        places[at], left[i] = i, a[i]
    for i in range(len(b)):
        at = first_place(b[i], scatter, bits)
        while places[at] >= 0 and not same_key(a_text, a[places[at]], b_text, b[i]):
            at = (at + 1) & ((1 << bits) - 1)
        if places[at] >= 0:
            right[places[at]] = b[i]
        else:
            right[count] = b[i]
            count += 1
    return count
