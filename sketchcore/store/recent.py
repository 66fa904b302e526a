"""Sketches that were decoded lately, so that reading an unchanged stream skips the projection.

The stored bytes are fetched and compared every time, so an entry can never be stale.
"""

from collections import OrderedDict

from sketchcore.sketch import Sketch

_BUDGET_BYTES = 2**25
# The key, the tuple and the objects around an entry's bytes.
_ENTRY_BYTES = 1024

# A collection's creation id and a stream's name.
Key = tuple[str, str]


class Recent:
    def __init__(self) -> None:
        self._entries: OrderedDict[Key, tuple[bytes, bytes, Sketch]] = OrderedDict()
        self._bytes = 0

    def get(self, key: Key, base: bytes, tail: bytes) -> Sketch | None:
        entry = self._entries.get(key)
        if entry is None or entry[1] != tail or entry[0] != base:
            return None
        self._entries.move_to_end(key)
        return entry[2]

    def put(self, key: Key, base: bytes, tail: bytes, sketch: Sketch) -> None:
        """The sketch is shared from now on, and must not be changed."""
        if key in self._entries:
            self._bytes -= _size(*self._entries.pop(key))
        self._entries[key] = (base, tail, sketch)
        self._bytes += _size(base, tail, sketch)
        while self._bytes > _BUDGET_BYTES:
            self._bytes -= _size(*self._entries.popitem(last=False)[1])


def _size(base: bytes, tail: bytes, sketch: Sketch) -> int:
    return len(base) + len(tail) + sketch.state.nbytes + _ENTRY_BYTES
