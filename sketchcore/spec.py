"""The spec: everything that must be equal for two sketches to be compared."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral, Real
from typing import Any

from sketchcore.errors import InvalidSpecError, SpecMismatchError, quote

MIN_ALPHA = 0.05
# Between here and 2 the power tail fades too quickly for the tables to follow.
LAST_HEAVY_ALPHA = 1.99
MIN_K, MAX_K = 8, 16_384
MAX_DECIMALS = 18
# The position of each name is its code in the byte format.
PROJECTIONS = ("stable", "sparse", "skewed")
# The sparsest at which Lemma 6 of Li, Hastie and Church 2006 keeps the normal tail bound.
DEFAULT_SPARSITY = 3
# A 31-bit draw picks among this many positions evenly to 1 part in 2,000.
MAX_SPARSITY = 2**20

_MILLION = 1_000_000
# 2^32 keys, and 2^12 more for the tail of their sum.
_KEY_BITS = 44
_MAX_KEYS = 2**32
_FIXED_ALPHA = {"sparse": 2, "skewed": 1}
# Replaced by an integer as the spec is made.
_BY_PROJECTION: Any = None


@dataclass(frozen=True, kw_only=True)
class SketchSpec:
    """How events become a sketch.

    `alpha` picks the norm, `k` the number of entries, `seed` the columns, and `decimals` the
    decimal places to which deltas are kept. Alpha 0 counts non-zero keys.

    `projection` is "stable", "sparse" (alpha 2, with one entry in `sparsity` non-zero; 3 unless
    given) or "skewed" (alpha 1, for entropy).
    """

    alpha: float = 1.0
    k: int = 256
    seed: int = 0
    decimals: int = 6
    projection: str = "stable"
    sparsity: int = _BY_PROJECTION

    def __post_init__(self) -> None:
        self._check_alpha()
        self._check_integer("k", MIN_K, MAX_K)
        self._check_integer("seed", 0, 2**64 - 1)
        self._check_integer("decimals", 0, MAX_DECIMALS)
        self._check_projection()

    def _check_projection(self) -> None:
        if self.projection not in PROJECTIONS:
            raise InvalidSpecError(
                f"projection must be one of {', '.join(PROJECTIONS)}, not {quote(self.projection)}"
            )
        needed = _FIXED_ALPHA.get(self.projection, self.alpha)
        if self.alpha != needed:
            raise InvalidSpecError(
                f"the {self.projection} projection needs alpha {needed}, not {self.alpha:g}; "
                f"set alpha to {needed}, or use the stable projection"
            )
        sparse = self.projection == "sparse"
        if self.sparsity is _BY_PROJECTION:
            object.__setattr__(self, "sparsity", DEFAULT_SPARSITY if sparse else 1)
        self._check_integer("sparsity", 1, MAX_SPARSITY)
        if self.sparsity != 1 and not sparse:
            raise InvalidSpecError(
                f"sparsity {self.sparsity} needs projection 'sparse' and alpha 2; "
                f"leave it out for the {self.projection} projection"
            )

    def _check_alpha(self) -> None:
        alpha: object = self.alpha
        if (
            isinstance(alpha, bool)
            or not isinstance(alpha, Real)
            or not (self.alpha == 0 or MIN_ALPHA <= self.alpha <= 2)
        ):
            raise InvalidSpecError(
                f"alpha must be from {MIN_ALPHA} to 2, or 0 to count keys, not {quote(alpha)}"
            )
        # The tables resolve millionths, so alphas that share their columns share a spec.
        object.__setattr__(self, "alpha", round(float(alpha) * _MILLION) / _MILLION)
        if LAST_HEAVY_ALPHA < self.alpha < 2:
            raise InvalidSpecError(
                f"alpha {self.alpha} cannot be served accurately; use {LAST_HEAVY_ALPHA} or 2"
            )

    def _check_integer(self, name: str, low: int, high: int) -> None:
        object.__setattr__(self, name, checked_integer(name, getattr(self, name), low, high))

    @property
    def format_version(self) -> int:
        """The first stored format that knows this spec's columns."""
        return 1

    @cached_property
    def alpha_millionths(self) -> int:
        return round(self.alpha * _MILLION)

    @cached_property
    def fraction_bits(self) -> int:
        """Binary places in a column entry: enough that the lowest 0.1% of the law keeps 6 bits."""
        alpha = self.alpha_millionths
        if alpha == 0 or self.projection == "sparse":
            return 0
        if self.projection == "skewed":
            return 15
        if alpha >= _MILLION:
            return 8 + 8 * alpha // _MILLION
        return 13 - (-3 * _MILLION // alpha)

    @cached_property
    def limbs(self) -> int:
        """64-bit words in a sketch entry: a delta, a column entry's range, a sign and a guard."""
        if self.alpha == 0:
            return 2
        bits = 63 + self.fraction_bits - (-_KEY_BITS * _MILLION // self.alpha_millionths) + 2
        return -(-bits // 64)

    @cached_property
    def _level_width(self) -> int:
        # The count errs by 0.65 / sqrt(width), so this is about the least that gives 1.5 / sqrt(k).
        return -(-self.k // 5) + 1

    @cached_property
    def levels(self) -> int:
        """At alpha 0, how many levels of cells: enough that 2^32 keys do not fill the last."""
        return (_MAX_KEYS // self._level_width).bit_length() + 1 if self.alpha == 0 else 1

    @cached_property
    def entries(self) -> int:
        """How many entries a sketch holds, not counting its total."""
        return self.levels * self._level_width if self.alpha == 0 else self.k

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The shape of a sketch's state: a row of limbs per entry, then one for the total."""
        return self.entries + 1, self.limbs

    @cached_property
    def sketch_bytes(self) -> int:
        """The size of a sketch's state in memory."""
        return 8 * self.shape[0] * self.shape[1]

    @cached_property
    def gain(self) -> float:
        """A factor left out of the integer columns. It gives sparse entries the stable variance."""
        return math.sqrt(2 * self.sparsity) if self.projection == "sparse" else 1.0

    @cached_property
    def unit(self) -> float:
        """What the integer 1 is worth in a sketch entry."""
        return self.gain * 2.0**-self.fraction_bits / 10.0**self.decimals

    def require_same(self, other: "SketchSpec") -> None:
        """Raise SpecMismatchError, naming each difference, unless `other` is this spec."""
        if other is not self and other != self:
            pairs = ((f.name, getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
            found = "; ".join(f"{name} is {b}, expected {a}" for name, a, b in pairs if a != b)
            raise SpecMismatchError(f"the specs differ: {found}. Build both with one spec.")


def checked_integer(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InvalidSpecError(
            f"{name} must be an integer from {low} to {high}, not {quote(value)}"
        )
    return int(value)
