"""The kinds of sketch. Each is one module here and one line in `KINDS`.

A kind owns its valid parameters, its code in the byte format, the width of its entries, its
kernel, its estimators and the queries that it serves. Other code asks `spec.kind`, and never
looks at the projection or at alpha to decide what a sketch can do.

These modules import their kernels and estimators inside the methods that use them, so that making
a spec loads neither numba nor SciPy.
"""

from sketchcore.errors import InvalidSpecError, quote
from sketchcore.kinds.base import QUERIES, Kind
from sketchcore.kinds.compressed import Compressed
from sketchcore.kinds.hamming import Hamming
from sketchcore.kinds.skewed import Skewed
from sketchcore.kinds.sparse import Sparse
from sketchcore.kinds.sparse_stable import SparseStable
from sketchcore.kinds.stable import Stable

__all__ = ["KINDS", "PROJECTIONS", "QUERIES", "Kind", "default_alpha", "kinds_of"]

# A spec gets the first kind that has its projection and its alpha. The first kind of each
# projection also gives that projection its default alpha.
KINDS: tuple[type[Kind], ...] = (
    Stable,
    Hamming,
    Sparse,
    SparseStable,
    Skewed,
    Compressed,
)
# The position of each name is its code in the byte format.
PROJECTIONS = tuple(name for _, name in sorted({(kind.code, kind.projection) for kind in KINDS}))


def kinds_of(projection: str) -> list[type[Kind]]:
    """The kinds that share a projection's name. Alpha decides between them."""
    if not isinstance(projection, str) or projection not in PROJECTIONS:
        raise InvalidSpecError(
            f"projection must be one of {', '.join(PROJECTIONS)}, not {quote(projection)}"
        )
    return [kind for kind in KINDS if kind.projection == projection]


def default_alpha(projection: str) -> float:
    """The alpha of a spec that names this projection and no alpha: 2 for "sparse", else 1."""
    return kinds_of(projection)[0].alphas.default
