"""Answers. They describe the OpenAPI document; handlers build plain dictionaries of these shapes,
and the tests hold the two together."""

from dataclasses import fields
from types import NoneType
from typing import Any, get_args

from pydantic import BaseModel, Field, create_model

from sketchcore.estimate import Entropy, Estimate, Interval, Similarity


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    code: str = Field(description="Stable; docs/http.md lists them.")
    detail: str = Field(description="The cause, the place and the way out.")


class RangeUsed(BaseModel):
    """In a windowed collection, the whole buckets that were summed. Null is an open end."""

    start: str | None = Field(None, alias="from")
    stop: str | None = Field(None, alias="to")


class RangesUsed(RangeUsed):
    a_from: str | None = None
    a_to: str | None = None
    b_from: str | None = None
    b_to: str | None = None


class WindowInfo(BaseModel):
    bucket: str
    retention: str | None


class CollectionInfo(BaseModel):
    name: str
    id: str = Field(description="Differs each time that the name is created.")
    alpha: float
    k: int
    seed: int
    decimals: int
    projection: str
    sparsity: int
    window: WindowInfo | None
    keep_keys: int
    shards: int
    streams: int
    bytes_per_sketch: int
    relative_error: float | None = Field(description="The default estimator's standard error.")
    idempotency_period: str = Field(description="How long the service remembers a key.")


class Collections(BaseModel):
    collections: list[CollectionInfo]


class StreamInfo(BaseModel):
    name: str


class Streams(BaseModel):
    streams: list[StreamInfo]
    next_cursor: str | None


class Matrix(RangeUsed):
    streams: list[str]
    distances: list[list[float]]
    kernel: list[list[float]] | None = None
    estimator: str
    alpha: float
    k: int


class Point(BaseModel):
    time: str = Field(description="The start of the step.")
    estimate: float
    lower: float
    upper: float
    root: Interval


class History(RangeUsed):
    points: list[Point]
    undefined: list[str] = Field(description="Steps that `normalize` left out: a total was 0.")
    step: str
    confidence: float
    estimator: str
    alpha: float
    k: int


class RestoreReceipt(BaseModel):
    """Counts of sketches: streams, or buckets of streams."""

    restored: int
    unchanged: int
    expired: int


class Health(BaseModel):
    status: str
    risks: list[str] = Field(default=[], description="Settings of the store that can lose data.")


def _extended(name: str, answer: type, base: type[BaseModel], **more: Any) -> type[BaseModel]:
    """A model with the fields of one of the library's answers, and more. None is left out."""
    own: dict[str, Any] = {
        f.name: (f.type, None if NoneType in get_args(f.type) else ...) for f in fields(answer)
    }
    return create_model(name, __base__=base, __doc__=answer.__doc__, **own, **more)


Norm = _extended("Norm", Estimate, RangeUsed, total=(float, Field(description="Exact.")))
Distance = _extended("Distance", Estimate, RangesUsed)
SimilarityAnswer = _extended("Similarity", Similarity, RangesUsed)
EntropyAnswer = _extended("Entropy", Entropy, RangeUsed)
Neighbor = _extended("Neighbor", Estimate, BaseModel, stream=(str, ...))
Neighbors = create_model("Neighbors", __base__=RangeUsed, neighbors=(list[Neighbor], ...))  # type: ignore[valid-type]
