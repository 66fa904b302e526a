"""Query strings. An unknown parameter is refused, since ignoring a typo would change the answer."""

from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_type_hints

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, create_model

from sketchcore.estimators.base import DEFAULT_CONFIDENCE, MAX_CONFIDENCE
from sketchcore.formats import ReadOptions
from sketchcore.keys import MAX_STREAM_BYTES, text_bytes
from sketchcore.names import MAX_PAGE

MAX_NEIGHBORS = 1000


def _fits(name: str) -> str:
    text_bytes(name, MAX_STREAM_BYTES)
    return name


StreamName = Annotated[
    str,
    Field(min_length=1, max_length=MAX_STREAM_BYTES, description="Any text of 1 to 512 bytes."),
    AfterValidator(_fits),
]
Prefix = Annotated[
    str, Field(max_length=MAX_STREAM_BYTES, description="Only names that start with this.")
]
Confidence = Annotated[float, Field(gt=0, le=MAX_CONFIDENCE, description="Of the interval.")]
Time = Annotated[str | None, Field(description="ISO 8601 or an epoch number.")]
NeighborCount = Annotated[int, Field(ge=1, le=MAX_NEIGHBORS)]
Distance = Annotated[float | None, Field(ge=0, description="On the scale of `estimate`.")]
Gamma = Annotated[float | None, Field(gt=0, description="Adds `kernel`, exp(-gamma * d).")]
EstimatorName = Literal[
    "optimal_quantile",
    "median",
    "geometric_mean",
    "harmonic_mean",
    "fractional_power",
    "arithmetic_mean",
    "mle",
]


class Input(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Range(Input):
    start: Time = Field(None, alias="from")
    stop: Time = Field(None, alias="to")


class Estimation(Range):
    confidence: Confidence = DEFAULT_CONFIDENCE
    estimator: EstimatorName | None = Field(None, description="By default, the collection's own.")
    normalize: bool = Field(False, description="Divide each stream by its exact total first.")


class OneStream(Input):
    stream: StreamName = Field(examples=["north"])


class TwoStreams(Range):
    a: StreamName = Field(examples=["north"])
    b: StreamName = Field(examples=["south"])
    a_from: Time = None
    a_to: Time = None
    b_from: Time = None
    b_to: Time = None


class NormQuery(Estimation, OneStream):
    pass


class DistanceQuery(Estimation, TwoStreams):
    pass


class SimilarityQuery(TwoStreams):
    confidence: Confidence = DEFAULT_CONFIDENCE
    margin_a: float | None = Field(None, description="The exact sum of a's squared values.")
    margin_b: float | None = Field(None, description="The exact sum of b's squared values.")


class SketchQuery(Range, OneStream):
    pass


class EntropyQuery(SketchQuery):
    confidence: Confidence = DEFAULT_CONFIDENCE


class UploadQuery(OneStream):
    time: Time = None


class HistoryQuery(Estimation):
    a: StreamName = Field(examples=["north"])
    b: StreamName | None = None
    step: str | None = Field(None, description="A multiple of the bucket, such as 1d.")
    lag: str | None = Field(None, description="Compare with b, or a itself, this long before.")


class SearchQuery(Estimation):
    limit: NeighborCount = 10
    prefix: Prefix = ""
    max_distance: Distance = None


class NeighborsQuery(SearchQuery, OneStream):
    pass


class MatrixQuery(Estimation):
    gamma: Gamma = None


class PairwiseQuery(MatrixQuery):
    stream: list[StreamName] = Field([], examples=[["north", "south"]])
    prefix: Prefix | None = None


class StreamsQuery(Input):
    prefix: Prefix = ""
    cursor: str = Field("", max_length=1024, description="The `next_cursor` of the page before.")
    limit: int = Field(100, ge=1, le=MAX_PAGE)


class PlanQuery(Input):
    alpha: float = 1.0
    epsilon: float = Field(description="The relative error allowed.", examples=[0.2])
    confidence: Confidence = DEFAULT_CONFIDENCE
    streams: int | None = Field(None, description="Every pair of this many streams must hold.")


def _reading_parameters() -> dict[str, Any]:
    """A parameter for each field of `ReadOptions` that the collection does not decide.

    A field's `metadata["help"]` becomes its description in the OpenAPI document.
    """
    types = get_type_hints(ReadOptions) | {"stream": StreamName | None}
    return {
        each.name: (types[each.name], Field(each.default, description=each.metadata.get("help")))
        for each in fields(ReadOptions)
        if each.init and each.name not in ("decimals", "timed", "key_texts")
    }


if TYPE_CHECKING:
    Reading = Input
else:
    Reading = create_model("Reading", __base__=Input, **_reading_parameters())


class UpdatesQuery(Reading):
    dedupe: Literal["body"] | None = Field(
        None, description="With no Idempotency-Key, take an identical body for a repeat."
    )


class RestoreQuery(Input):
    overwrite: bool = Field(False, description="Replace streams that hold other data.")
    check: bool = Field(False, description="Report what would happen, and change nothing.")
