"""The spec: everything that must be equal for two sketches to be compared."""

from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral, Real

from sketchcore.errors import InvalidSpecError, SpecMismatchError, quote

MIN_ALPHA = 0.05
# Between here and 2 the power tail fades too quickly for the tables to follow.
LAST_HEAVY_ALPHA = 1.99
MIN_K, MAX_K = 8, 16_384
MAX_DECIMALS = 18
# The position of each name is its code in the byte format.
PROJECTIONS = ("stable",)

_MILLION = 1_000_000
# 2^32 keys, and 2^12 more for the tail of their sum.
_KEY_BITS = 44


@dataclass(frozen=True, kw_only=True)
class SketchSpec:
    """How events become a sketch.

    `alpha` picks the norm, `k` the number of entries, `seed` the columns, and `decimals` the
    decimal places to which deltas are kept.
    """

    alpha: float = 1.0
    k: int = 256
    seed: int = 0
    decimals: int = 6
    projection: str = "stable"
    sparsity: int = 1

    def __post_init__(self) -> None:
        self._check_alpha()
        self._check_integer("k", MIN_K, MAX_K)
        self._check_integer("seed", 0, 2**64 - 1)
        self._check_integer("decimals", 0, MAX_DECIMALS)
        self._check_integer("sparsity", 1, 1)
        if self.projection not in PROJECTIONS:
            raise InvalidSpecError(
                f"projection must be one of {', '.join(PROJECTIONS)}, not {quote(self.projection)}"
            )

    def _check_alpha(self) -> None:
        alpha: object = self.alpha
        if (
            isinstance(alpha, bool)
            or not isinstance(alpha, Real)
            or not MIN_ALPHA <= self.alpha <= 2
        ):
            raise InvalidSpecError(f"alpha must be from {MIN_ALPHA} to 2, not {quote(alpha)}")
        # The tables resolve millionths, so alphas that share their columns share a spec.
        object.__setattr__(self, "alpha", round(float(alpha) * _MILLION) / _MILLION)
        if LAST_HEAVY_ALPHA < self.alpha < 2:
            raise InvalidSpecError(
                f"alpha {self.alpha} cannot be served accurately; use {LAST_HEAVY_ALPHA} or 2"
            )

    def _check_integer(self, name: str, low: int, high: int) -> None:
        value = getattr(self, name)
        if (
            isinstance(value, bool)
            or not isinstance(value, Integral)
            or not low <= int(value) <= high
        ):
            raise InvalidSpecError(
                f"{name} must be an integer from {low} to {high}, not {quote(value)}"
            )
        object.__setattr__(self, name, int(value))

    @cached_property
    def alpha_millionths(self) -> int:
        return round(self.alpha * _MILLION)

    @cached_property
    def fraction_bits(self) -> int:
        """Binary places in a column entry: enough that the lowest 0.1% of the law keeps 6 bits."""
        alpha = self.alpha_millionths
        if alpha >= _MILLION:
            return 8 + 8 * alpha // _MILLION
        return 13 - (-3 * _MILLION // alpha)

    @cached_property
    def limbs(self) -> int:
        """64-bit words in a sketch entry: a delta, a column entry's range, a sign and a guard."""
        bits = 63 + self.fraction_bits - (-_KEY_BITS * _MILLION // self.alpha_millionths) + 2
        return -(-bits // 64)

    @cached_property
    def entries(self) -> int:
        """How many entries a sketch holds, not counting its total."""
        return self.k

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The shape of a sketch's state: a row of limbs per entry, then one for the total."""
        return self.entries + 1, self.limbs

    @cached_property
    def sketch_bytes(self) -> int:
        """The size of a sketch's state in memory."""
        return 8 * self.shape[0] * self.shape[1]

    @cached_property
    def unit(self) -> float:
        """What the integer 1 is worth in a sketch entry."""
        return 2.0**-self.fraction_bits / 10.0**self.decimals

    def require_same(self, other: "SketchSpec") -> None:
        """Raise SpecMismatchError, naming each difference, unless `other` is this spec."""
        if other is not self and other != self:
            pairs = ((f.name, getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
            found = "; ".join(f"{name} is {b}, expected {a}" for name, a, b in pairs if a != b)
            raise SpecMismatchError(f"the specs differ: {found}. Build both with one spec.")
