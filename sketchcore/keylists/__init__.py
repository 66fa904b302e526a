"""Key lists: the names and values of a stream's heaviest keys, kept beside its sketch."""

from sketchcore.keylists.keylist import KeyList
from sketchcore.keylists.pool import ListPool

__all__ = ["KeyList", "warm_up"]


def warm_up() -> None:
    """Compile the kernels of key lists, or load them from the cache."""
    one, pool = KeyList(), ListPool(1, 6)
    one.update("key")
    one.explain(one)
    pool.put(["a"], one.lists)
    pool.nearest(one.lists, limit=1)
