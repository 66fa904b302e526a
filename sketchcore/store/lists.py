"""Reading the key lists of streams, or of ranges of their buckets.

The lists of a range's buckets are merged and not trimmed again. So a month is exact if each of its
days is, however many keys the month has.
"""

from collections.abc import Sequence

import numpy as np

from sketchcore.arrays import Ints
from sketchcore.errors import LimitError
from sketchcore.keylists import KeyList, table
from sketchcore.keylists.table import Lists
from sketchcore.store import contents, work
from sketchcore.store.cells import CellReader, decode
from sketchcore.store.layout import Collection
from sketchcore.store.rollups import Range

# Rollups hold no lists, so a range's lists are read bucket by bucket. These bound that work to
# about a second, and its memory to about 100 MB.
MAX_BUCKETS = 20_000
MAX_KEYS = 1_000_000
# One read of many lists stops at this many keys, or about 200 MB. The rest count as not complete.
MAX_HELD_KEYS = 3_000_000
# A large stream shows that it has dropped keys within its first few buckets.
_FIRST_PART = 8
# Ranges whose buckets are listed in one round trip.
_LISTED_AT_ONCE = 32
# The work of merging one entry, in the unit of `work.compute`.
_ENTRY_COST = 64


class ListReader:
    """Reads key lists from a collection that keeps them."""

    def __init__(self, cells: CellReader) -> None:
        self._cells = cells

    async def read(
        self, collection: Collection, ranges: Sequence[Range], *, complete_only: bool
    ) -> tuple[list[KeyList | None], list[bool | None]]:
        """Each range's list, and whether it has any events; None if there is no such stream.

        With `complete_only`, a list that is not complete, or is too long to read, is None.
        Otherwise a range that is too long raises LimitError.
        """
        found: list[KeyList | None] = []
        present: list[bool | None] = []
        size, held = _LISTED_AT_ONCE if collection.window else collection.part_size, 0
        for some in work.parts(ranges, size):
            lists: list[KeyList | None] = [None] * len(some)
            wanted = held <= MAX_HELD_KEYS or not complete_only
            if collection.window:
                replies = await work.together(
                    self._cells.cells_of(collection, [stream], span, MAX_BUCKETS + 1)
                    for stream, span in some
                )
                listed = [cells for (cells,) in replies]
                present += [None if cells is None else bool(cells) for cells in listed]
                if wanted:
                    lists = await self._of_buckets(collection, listed, complete_only)
            else:
                streams = [stream for stream, _ in some]
                runs = await self._cells.fetch(collection, streams)
                present += [any(runs[at : at + 2]) or None for at in range(0, len(runs), 2)]
                if wanted:
                    own = await decode(
                        collection, streams, runs, contents.lists_of, collection, runs
                    )
                    lists = _wrapped(collection, own, complete_only)
            found += lists
            held += sum(len(own) for own in lists if own is not None)
        return found, present

    async def _of_buckets(
        self, collection: Collection, listed: list[list[bytes] | None], complete_only: bool
    ) -> list[KeyList | None]:
        """The merged list of each range. Short ranges share one fetch, and long ones go alone."""
        most = max(_FIRST_PART, collection.part_size // len(listed))
        short = [at for at, cells in enumerate(listed) if len(cells or ()) <= most]
        cells = [cell for at in short for cell in listed[at] or ()]
        owners = np.repeat(np.arange(len(short)), [len(listed[at] or ()) for at in short])
        lists = await self._merged(collection, cells, owners, len(short))
        found = dict(zip(short, _wrapped(collection, lists, complete_only), strict=True))
        return [
            found[at] if at in found else await self._of_long(collection, own or [], complete_only)
            for at, own in enumerate(listed)
        ]

    async def _of_long(
        self, collection: Collection, cells: list[bytes], complete_only: bool
    ) -> KeyList | None:
        parts = [cells[:_FIRST_PART], *work.parts(cells[_FIRST_PART:], collection.part_size)]
        total = table.empty(1)
        for part in parts if len(cells) <= MAX_BUCKETS else ():
            lists = await self._merged(collection, part, np.zeros(len(part), np.int64), 1)
            if complete_only and lists.heads["slack"][0]:
                return None
            total = await work.compute(_ENTRY_COST * len(total.entries), table.summed, total, lists)
            if len(total.entries) > MAX_KEYS:
                break
        if len(cells) <= MAX_BUCKETS and len(total.entries) <= MAX_KEYS:
            return _wrapped(collection, total, complete_only)[0]
        if complete_only:
            return None
        raise LimitError(
            f"keys can be read from at most {MAX_BUCKETS:,} buckets of a stream, with "
            f"{MAX_KEYS:,} keys among them; ask for a shorter range"
        )

    async def _merged(
        self, collection: Collection, cells: Sequence[bytes], owners: Ints, count: int
    ) -> Lists:
        if not cells:
            return table.empty(count)
        runs = await self._cells.fetch(collection, cells)

        def merged() -> Lists:
            return table.merge(contents.lists_of(collection, runs), owners, count)

        return await decode(collection, cells, runs, merged)


def _wrapped(collection: Collection, lists: Lists, complete_only: bool) -> list[KeyList | None]:
    about = collection.keep_keys, collection.spec.decimals
    return [
        None if complete_only and slack else KeyList.wrapping(lists.one(at), *about)
        for at, slack in enumerate(lists.heads["slack"].tolist())
    ]
