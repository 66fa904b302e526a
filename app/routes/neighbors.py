"""The nearest streams."""

import asyncio
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Query

from app import openapi
from app.call import Call, Caller, CollectionName
from app.dispatch import COLLECTION, only_reads, validated
from app.routes.estimates import Answer, flat, require_totals
from app.routes.ranges import range_used, span_of
from app.schemas import answers
from app.schemas.bodies import MAX_JSON_BYTES, SearchBody
from app.schemas.queries import NeighborsQuery, SearchQuery
from sketchcore.errors import InvalidInputError, TooLargeError, quote
from sketchcore.estimators import get_estimator
from sketchcore.formats import ReadOptions, read_body
from sketchcore.sketch import Sketch
from sketchcore.spec import SketchSpec
from sketchcore.store.batches import sketch_of
from sketchcore.store.index import Search
from sketchcore.store.layout import Collection
from sketchcore.window import Span

router = APIRouter(tags=["estimates"])

_SEARCH_BODY = {"content": {"application/json": {"schema": SearchBody.model_json_schema()}}}
# The body's fields, undecoded. Decoding stops at the first unknown one.
_Parts: Any = msgspec.defstruct(
    "Parts",
    [(name, msgspec.Raw, msgspec.Raw()) for name in SearchBody.model_fields],
    forbid_unknown_fields=True,
    omit_defaults=True,
)


@router.get(f"{COLLECTION}/neighbors", response_model=answers.Neighbors)
async def neighbors(
    call: Caller, collection: CollectionName, query: Annotated[NeighborsQuery, Query()]
) -> Answer:
    """The streams nearest to a stream, nearest first, as brute force over `distance` finds them."""

    async def answer(found: Collection) -> Answer:
        span = span_of(found, query)
        (sketch,) = await call.store.reader.sketches(found, [query.stream], span)
        require_totals(query, {query.stream: sketch})
        return await _search(call, found, span, sketch, query, query.stream)

    return await call.using(collection, answer)


@router.post(
    f"{COLLECTION}/neighbors",
    response_model=answers.Neighbors,
    openapi_extra=openapi.takes(_SEARCH_BODY),
)
@only_reads
async def neighbors_of_events(
    call: Caller, collection: CollectionName, query: Annotated[SearchQuery, Query()]
) -> Answer:
    """The streams nearest to a vector that is not stored."""
    data = await call.json_body()

    async def answer(found: Collection) -> Answer:
        async with call.service.admission.large():
            sketch, options = await asyncio.to_thread(_read, found.spec, data)
        merged = query.model_copy(update=options)
        return await _search(call, found, span_of(found, query), sketch, merged, None)

    return await call.using(collection, answer)


def _read(spec: SketchSpec, data: bytes) -> tuple[Sketch, Answer]:
    """The events stay as bytes, so that their numbers are read as exactly as an update's."""
    try:
        parts = msgspec.json.decode(data, type=_Parts)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise InvalidInputError(
            f'the body must be JSON like {{"events": [...]}}, with no fields but '
            f"{', '.join(SearchBody.model_fields)}: {quote(str(error), 200)}"
        ) from None
    events = bytes(parts.events)
    if events.startswith(b"["):
        parts.events = msgspec.Raw(b"[]")
    if len(rest := msgspec.json.encode(parts)) > MAX_JSON_BYTES:
        raise TooLargeError(
            f"apart from a list of events, the body may hold {MAX_JSON_BYTES // 2**20} MiB"
        )
    body = validated(SearchBody, rest, "field")
    batch = read_body(events, ReadOptions(decimals=spec.decimals, stream="query"))
    return sketch_of(spec, batch), body.model_dump(exclude={"events"}, exclude_unset=True)


async def _search(
    call: Call, found: Collection, span: Span, sketch: Sketch, query: SearchQuery, own: str | None
) -> Answer:
    # Refuses an estimator that does not apply before any index is loaded.
    await asyncio.to_thread(get_estimator, found.spec, query.estimator)
    options = query.model_dump(exclude={"stream", "start", "stop"})
    search = Search(query=sketch, exclude=own, **options)
    nearest = await call.store.indexes.neighbors(found, span, search)
    rows = [{"stream": each.stream} | flat(each.distance) for each in nearest]
    return {"neighbors": rows, **range_used(found, span)}
