"""Questions about one stream or two."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query

from app.call import Call, Caller, CollectionName
from app.dispatch import COLLECTION
from app.routes.ranges import range_used, ranges_used, span_of, spans_of
from app.schemas import answers
from app.schemas.queries import (
    DistanceQuery,
    EntropyQuery,
    Estimation,
    NormQuery,
    SimilarityQuery,
    TwoStreams,
)
from sketchcore.errors import NotApplicableError, quote
from sketchcore.estimate import Estimate
from sketchcore.sketch import Sketch
from sketchcore.store import work
from sketchcore.store.layout import Collection

router = APIRouter(tags=["estimates"])

Answer = dict[str, Any]


@router.get(f"{COLLECTION}/norm", response_model=answers.Norm)
async def norm(
    call: Caller, collection: CollectionName, query: Annotated[NormQuery, Query()]
) -> Answer:
    """The sum of |x|^alpha over a stream's keys, and the stream's exact total."""

    async def answer(found: Collection) -> Answer:
        span = span_of(found, query)
        (sketch,) = await call.store.reader.sketches(found, [query.stream], span)
        require_totals(query, {query.stream: sketch})
        estimate = await _estimate(found, query, sketch.norm)
        return flat(estimate) | {"total": sketch.total} | range_used(found, span)

    return await call.using(collection, answer)


@router.get(f"{COLLECTION}/distance", response_model=answers.Distance)
async def distance(
    call: Caller, collection: CollectionName, query: Annotated[DistanceQuery, Query()]
) -> Answer:
    """The sum of |a - b|^alpha over the keys of both streams."""

    async def answer(found: Collection) -> Answer:
        a, b, used = await _pair(call, found, query)
        require_totals(query, {query.a: a})
        require_totals(query, {query.b: b})
        return flat(await _estimate(found, query, partial(a.distance, b))) | used

    return await call.using(collection, answer)


@router.get(f"{COLLECTION}/similarity", response_model=answers.SimilarityAnswer)
async def similarity(
    call: Caller, collection: CollectionName, query: Annotated[SimilarityQuery, Query()]
) -> Answer:
    """The sign agreement and what it implies; at alpha 2, also inner product and cosine."""

    async def answer(found: Collection) -> Answer:
        a, b, used = await _pair(call, found, query)
        given = query.model_dump(include={"margin_a", "margin_b", "confidence"})
        return flat(await asyncio.to_thread(a.similarity, b, **given)) | used

    return await call.using(collection, answer)


@router.get(f"{COLLECTION}/entropy", response_model=answers.EntropyAnswer)
async def entropy(
    call: Caller, collection: CollectionName, query: Annotated[EntropyQuery, Query()]
) -> Answer:
    """In nats. It needs the skewed projection, and counts that are not negative."""

    async def answer(found: Collection) -> Answer:
        span = span_of(found, query)
        (sketch,) = await call.store.reader.sketches(found, [query.stream], span)
        estimate = await asyncio.to_thread(sketch.entropy, confidence=query.confidence)
        return flat(estimate) | range_used(found, span)

    return await call.using(collection, answer)


async def _pair(call: Call, found: Collection, query: TwoStreams) -> tuple[Sketch, Sketch, Answer]:
    first, second = spans_of(found, query)
    read = partial(call.store.reader.sketches, found)
    if first == second:
        a, b = await read([query.a, query.b], first)
    else:
        (a,), (b,) = await read([query.a], first), await read([query.b], second)
    return a, b, ranges_used(found, first, second)


async def _estimate(found: Collection, query: Estimation, ask: Callable[..., Estimate]) -> Estimate:
    options = {"confidence": query.confidence, "normalize": query.normalize}
    if query.estimator is not None:
        # On first use these work out their interval, which is too slow for the event loop.
        return await asyncio.to_thread(ask, estimator=query.estimator, **options)
    return await work.compute(
        found.spec.sketch_bytes * (16 if query.normalize else 1), ask, **options
    )


def require_totals(query: Estimation, sketches: dict[str, Sketch]) -> None:
    for name, sketch in sketches.items() if query.normalize else ():
        if sketch.total == 0:
            raise NotApplicableError(
                f"stream {quote(name)} has a total of 0 here, so it cannot be normalized; leave "
                "out normalize, or choose another stream or range"
            )


def flat(answer: Any) -> Answer:
    """The fields of one of the library's answers, without those that are None."""
    names = answer.__dataclass_fields__
    return {name: value for name in names if (value := getattr(answer, name)) is not None}
