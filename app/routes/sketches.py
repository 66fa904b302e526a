"""Whole sketches: out, in, and merged."""

from typing import Annotated

from fastapi import APIRouter, Query
from starlette.responses import Response

from app import openapi
from app.call import Caller, CollectionName, IdempotencyKey
from app.dispatch import COLLECTION
from app.routes.ranges import range_used, span_of
from app.schemas.bodies import MergeBody
from app.schemas.queries import SketchQuery, UploadQuery
from sketchcore.clock import parse_time
from sketchcore.receipt import Receipt
from sketchcore.sketch import Sketch
from sketchcore.store.layout import Collection

router = APIRouter(tags=["streams"])

_BYTES = "application/octet-stream"
# Twice the largest sketch.
_MAX_SKETCH_BYTES = 2**22


@router.get(
    f"{COLLECTION}/sketch", response_class=Response, responses={200: openapi.binary(_BYTES)}
)
async def get_sketch(
    call: Caller, collection: CollectionName, query: Annotated[SketchQuery, Query()]
) -> Response:
    """The bytes that `Sketch.from_bytes` reads. Sketch-From and Sketch-To give any range used."""

    async def answer(found: Collection) -> Response:
        span = span_of(found, query)
        (sketch,) = await call.store.reader.sketches(found, [query.stream], span)
        headers = {end: time for end, time in range_used(found, span, "sketch-").items() if time}
        return Response(sketch.to_bytes(), headers=headers, media_type=_BYTES)

    return await call.using(collection, answer)


@router.post(f"{COLLECTION}/sketch", openapi_extra=openapi.takes(openapi.binary(_BYTES)))
async def add_sketch(
    call: Caller,
    collection: CollectionName,
    query: Annotated[UploadQuery, Query()],
    idempotency_key: IdempotencyKey = None,
) -> Receipt:
    """Add a sketch's bytes to a stream; in a windowed collection, to the bucket of `time`."""
    body = await call.body(_MAX_SKETCH_BYTES)
    time = None if query.time is None else parse_time(query.time)

    async def add(found: Collection) -> Receipt:
        sketch = Sketch.from_bytes(body)
        return await call.store.merger.add_sketch(
            found, query.stream, sketch, time, idempotency_key
        )

    receipt = await call.using(collection, add)
    call.service.metrics.write(receipt, events=False)
    return receipt


@router.post(f"{COLLECTION}/merge")
async def merge(
    call: Caller,
    collection: CollectionName,
    body: MergeBody,
    idempotency_key: IdempotencyKey = None,
) -> Receipt:
    """Add the weighted sum of the sources to `into`; in a windowed collection, bucket by bucket."""
    weights = [1] * len(body.sources) if body.weights is None else body.weights

    async def add(found: Collection) -> Receipt:
        return await call.store.merger.merge(
            found, body.into, body.sources, weights, idempotency_key
        )

    receipt = await call.large(collection, add)
    call.service.metrics.write(receipt, events=False)
    return receipt
