"""Creating, describing and deleting collections, and planning their size."""

import asyncio
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Query
from starlette.responses import Response

from app.call import Call, Caller, CollectionName
from app.dispatch import COLLECTION, json_response
from app.schemas.answers import CollectionInfo, Collections
from app.schemas.bodies import CollectionBody, WindowBody
from app.schemas.queries import PlanQuery
from sketchcore import planning
from sketchcore.clock import format_duration, parse_duration
from sketchcore.errors import InvalidSpecError, NotApplicableError
from sketchcore.estimators import get_estimator
from sketchcore.estimators.base import DEFAULT_CONFIDENCE
from sketchcore.spec import SketchSpec
from sketchcore.store.layout import Collection
from sketchcore.window import Window

router = APIRouter(tags=["collections"])


@router.put(COLLECTION, response_model=CollectionInfo, responses={201: {"model": CollectionInfo}})
async def create_collection(
    call: Caller, collection: CollectionName, body: CollectionBody
) -> Response:
    """201 if it is new, 200 if it exists with this spec, 409 if with another."""
    spec = await asyncio.to_thread(_spec, body)
    wanted = Collection(
        name=collection,
        spec=spec,
        window=_window(body.window),
        shard_count=body.shards,
        keep_keys=body.keep_keys,
    )
    found, created = await call.store.catalog.create(wanted)
    return json_response(await _describe(call, found), 201 if created else 200)


@router.get("/v1/collections", response_model=Collections)
async def list_collections(call: Caller) -> dict[str, Any]:
    found = await call.store.catalog.all()
    return {"collections": [await _describe(call, each) for each in found]}


@router.get(COLLECTION, response_model=CollectionInfo)
async def get_collection(call: Caller, collection: CollectionName) -> dict[str, Any]:
    return await _describe(call, await call.store.catalog.fetch(collection))


@router.delete(COLLECTION, status_code=204)
async def delete_collection(call: Caller, collection: CollectionName) -> Response:
    await call.store.catalog.delete(collection)
    return Response(status_code=204)


@router.get("/v1/plan")
async def plan(query: Annotated[PlanQuery, Query()]) -> planning.Plan:
    """The smallest k that keeps estimates within a relative error."""
    return await asyncio.to_thread(planning.plan, **query.model_dump())


def _spec(body: CollectionBody) -> SketchSpec:
    names = {"alpha", "k", "seed", "decimals", "projection", "sparsity"}
    given = body.model_dump(include=names, exclude_unset=True, exclude_none=True)
    if body.projection == "sparse":
        given.setdefault("alpha", 2)
    spec = SketchSpec(**given)
    if body.epsilon is None:
        if body.confidence is not None:
            raise InvalidSpecError("confidence needs epsilon; give both in place of k, or neither")
        return spec
    if "k" in given:
        raise InvalidSpecError("give k or epsilon, not both")
    if spec.projection != "stable" or spec.alpha == 0:
        raise InvalidSpecError("epsilon needs the stable projection and alpha above 0; give k")
    confidence = DEFAULT_CONFIDENCE if body.confidence is None else body.confidence
    planned = planning.plan(alpha=spec.alpha, epsilon=body.epsilon, confidence=confidence)
    if not planned.feasible:
        raise InvalidSpecError(
            f"epsilon {body.epsilon} needs k = {planned.k:,}, and the most is {planned.max_k:,}; "
            "allow a larger error or a lower confidence"
        )
    return SketchSpec(**given, k=planned.k)


def _window(body: WindowBody | None) -> Window | None:
    if body is None:
        return None
    kept = None if body.retention is None else parse_duration(body.retention, "window.retention")
    return Window(parse_duration(body.bucket, "window.bucket"), kept)


async def _describe(call: Call, collection: Collection) -> dict[str, Any]:
    spec, window = collection.spec, collection.window
    return {
        "name": collection.name,
        "id": collection.id,
        **asdict(spec),
        "window": window and {n: t and format_duration(t) for n, t in asdict(window).items()},
        "keep_keys": collection.keep_keys,
        "shards": collection.shard_count,
        "streams": await call.store.reader.count(collection),
        "bytes_per_sketch": spec.sketch_bytes,
        "relative_error": await asyncio.to_thread(_relative_error, spec),
        "idempotency_period": call.service.settings.idempotency_period,
    }


def _relative_error(spec: SketchSpec) -> float | None:
    try:
        return get_estimator(spec).relative_error
    except NotApplicableError:
        return None
