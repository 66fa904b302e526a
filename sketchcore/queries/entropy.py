"""The entropy of a stream."""

import asyncio

from sketchcore.answers import EntropyAnswer
from sketchcore.estimators.base import DEFAULT_CONFIDENCE
from sketchcore.queries.parameters import (
    Confidence,
    OneStream,
    Range,
)
from sketchcore.queries.ranges import (
    range_used,
    span_of,
)
from sketchcore.queries.source import Source, on_collection
from sketchcore.wire import fields_of


class EntropyQuery(Range, OneStream):
    """The parameters of `entropy`."""

    confidence: Confidence = DEFAULT_CONFIDENCE


@on_collection
async def entropy(source: Source, query: EntropyQuery) -> EntropyAnswer:
    """Estimate the entropy of the keys' shares of a stream's total, in nats."""
    span = span_of(source, query)
    (sketch,) = await source.sketches([query.stream], span)
    found = await asyncio.to_thread(sketch.entropy, confidence=query.confidence)
    fields = fields_of(found, note=source.note(found.note)) | range_used(source.collection, span)
    return EntropyAnswer(**fields)
