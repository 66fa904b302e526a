"""The names of a matrix's rows. Every index of many streams keeps one."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat

import numpy as np

from sketchcore.arrays import Flags, Ints

# A stream's places in the list and the table, with a name of up to about 40 bytes.
BYTES_A_NAME = 180


class Roster:
    """Gives each name a row number, and keeps the numbers in use at 0 to `len - 1`."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._rows: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self._rows

    def add(self, names: Sequence[str]) -> Ints:
        """The row of each name. One that is new gets the next row."""
        rows = self._rows
        fresh = [name for name in dict.fromkeys(names) if name not in rows]
        rows.update(zip(fresh, range(len(rows), len(rows) + len(fresh)), strict=True))
        self.names += fresh
        return np.fromiter(map(rows.__getitem__, names), np.int64, len(names))

    def remove(self, names: Iterable[str]) -> Iterator[tuple[int, int]]:
        """Drop the names that are held. Yields each gap, and the row that must be moved into it."""
        for name in names:
            if (gap := self._rows.pop(name, None)) is None:
                continue
            moved = self.names.pop()
            if gap != len(self.names):
                self.names[gap], self._rows[moved] = moved, gap
                yield gap, len(self.names)

    def matching(self, prefix: str, exclude: str | None) -> Flags:
        """For each row, whether its name has the prefix and is not the one excluded."""
        if prefix:
            wanted = np.fromiter(map(str.startswith, self.names, repeat(prefix)), bool, len(self))
        else:
            wanted = np.ones(len(self), bool)
        if exclude is not None and exclude in self._rows:
            wanted[self._rows[exclude]] = False
        return wanted
