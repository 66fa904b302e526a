"""The service's answers as typed values. Its `from` and `to` are `start` and `stop` here."""

import math
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, TypeVar

import msgspec

from sketchcore.arrays import Floats
from sketchcore.errors import SketchcoreError
from sketchcore.estimate import Entropy, Estimate, Implied, Interval, Similarity
from sketchcore.receipt import Receipt
from sketchcore.spec import SketchSpec

Answer = TypeVar("Answer")

_RENAMED = {
    f"{side}{end}": f"{side}{name}"
    for side in ("", "a_", "b_")
    for end, name in (("from", "start"), ("to", "stop"))
}


@dataclass(frozen=True, slots=True)
class WindowInfo:
    bucket: str
    retention: str | None


@dataclass(frozen=True, slots=True, kw_only=True)
class CollectionInfo:
    name: str
    id: str  # differs each time that the name is created
    alpha: float
    k: int
    seed: int
    decimals: int
    projection: str
    sparsity: int
    window: WindowInfo | None = None
    keep_keys: int = 0
    shards: int
    streams: int
    bytes_per_sketch: int
    relative_error: float | None = None
    idempotency_period: str = "24h"

    @property
    def spec(self) -> SketchSpec:
        """The spec for local sketches that can be uploaded to this collection."""
        return SketchSpec(
            alpha=self.alpha,
            k=self.k,
            seed=self.seed,
            decimals=self.decimals,
            projection=self.projection,
            sparsity=self.sparsity,
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Ingested(Receipt):
    """The receipts of every batch, summed. `replayed` means that all were repeats."""

    batches: int
    resumed: int = 0  # events passed over because an earlier run had stored them


@dataclass(frozen=True, slots=True, kw_only=True)
class Norm(Estimate):
    total: Decimal
    start: datetime | None = None
    stop: datetime | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Distance(Estimate):
    a_start: datetime | None = None
    a_stop: datetime | None = None
    b_start: datetime | None = None
    b_stop: datetime | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class SimilarityAnswer(Similarity):
    implied: Implied | None = None
    a_start: datetime | None = None
    a_stop: datetime | None = None
    b_start: datetime | None = None
    b_stop: datetime | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class EntropyAnswer(Entropy):
    start: datetime | None = None
    stop: datetime | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Neighbor(Estimate):
    stream: str
    start: datetime | None = None
    stop: datetime | None = None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Matrix:
    streams: list[str]
    distances: Floats
    kernel: Floats | None
    estimator: str
    start: datetime | None = None
    stop: datetime | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Point(Interval):
    time: datetime  # the start of the step
    root: Interval


@dataclass(frozen=True, slots=True, kw_only=True)
class History:
    points: list[Point]
    undefined: list[datetime]  # steps that `normalize` left out, because a total was 0
    step: str
    confidence: float
    estimator: str
    alpha: float
    k: int
    start: datetime | None = None
    stop: datetime | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    """As `sketchcore.Plan`, which cannot be imported without the estimators."""

    alpha: float
    epsilon: float
    confidence: float
    streams: int | None = None
    k: int
    k_chernoff: int
    k_arithmetic_mean: int | None = None
    bytes_per_stream: int
    feasible: bool
    max_k: int


def typed(answer: Any, kind: type[Answer]) -> Answer:
    """Fields that a later service adds are ignored."""
    try:
        return msgspec.convert(_pythonic(answer), kind)
    except msgspec.ValidationError as error:
        raise SketchcoreError(f"the service's answer is not of the known shape: {error}") from None


def _pythonic(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_pythonic, value))
    if not isinstance(value, dict):
        return value
    # JSON has no infinity, so a bound past the range of floats arrives as null.
    return {
        _RENAMED.get(name, name): math.inf
        if item is None and name in ("estimate", "lower", "upper")
        else _pythonic(item)
        for name, item in value.items()
    }
