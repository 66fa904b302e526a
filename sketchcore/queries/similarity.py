"""How alike two streams are."""

import asyncio

from pydantic import Field

from sketchcore.answers import SimilarityAnswer
from sketchcore.estimators.base import DEFAULT_CONFIDENCE
from sketchcore.queries.estimating import read_pair
from sketchcore.queries.parameters import (
    Confidence,
    TwoStreams,
)
from sketchcore.queries.ranges import (
    ranges_used,
    spans_of,
)
from sketchcore.queries.source import Source, on_collection
from sketchcore.wire import fields_of


class SimilarityQuery(TwoStreams):
    """The parameters of `similarity`."""

    confidence: Confidence = DEFAULT_CONFIDENCE
    margin_a: float | None = Field(None, description="The exact sum of a's squared values.")
    margin_b: float | None = Field(None, description="The exact sum of b's squared values.")


@on_collection
async def similarity(source: Source, query: SimilarityQuery) -> SimilarityAnswer:
    """The sign agreement and what it implies; at alpha 2, also inner product and cosine."""
    spans = spans_of(source, query)
    a, b = await read_pair(source, query.a, query.b, spans)
    given = query.model_dump(include={"margin_a", "margin_b", "confidence"})
    found = await asyncio.to_thread(a.similarity, b, **given)
    fields = fields_of(found, note=source.note(found.note)) | ranges_used(source.collection, *spans)
    return SimilarityAnswer(**fields)
