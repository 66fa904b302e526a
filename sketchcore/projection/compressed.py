"""The columns of Compressed Counting: dense, from the table of a skewed law."""

from functools import lru_cache

from sketchcore.law.compressed import integer_knots
from sketchcore.projection.table import ColumnTable, build_table


@lru_cache(maxsize=256)
def compressed_table(alpha_millionths: int, fraction_bits: int) -> ColumnTable:
    """The table of the maximally skewed law at an alpha other than 1."""
    return build_table(integer_knots(alpha_millionths, fraction_bits), symmetric=False)
