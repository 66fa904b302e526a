"""What a query answers."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Interval:
    """A value and the bounds that hold it at the stated confidence."""

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True, slots=True)
class Estimate:
    """An estimate of d = sum of |x|^alpha. `root` is d^(1/alpha), the usual norm or distance."""

    estimate: float
    lower: float
    upper: float
    confidence: float
    root: Interval
    estimator: str
    alpha: float
    k: int
