"""Questions about one stream or two."""

from typing import Annotated

from fastapi import Query
from starlette.responses import Response

from app.call import Caller, CollectionName
from app.dispatch import COLLECTION, hot, json_response
from app.gate import guarded_router
from app.schemas.answers import model_of
from sketchcore import answers
from sketchcore.queries import distance as distances
from sketchcore.queries import entropy as entropies
from sketchcore.queries import norm as norms
from sketchcore.queries import similarity as similarities

router = guarded_router("estimates")


@router.get(f"{COLLECTION}/norm", response_model=model_of(answers.Norm))
@hot
async def norm(
    call: Caller, collection: CollectionName, query: Annotated[norms.NormQuery, Query()]
) -> Response:
    """The sum of |x|^alpha over a stream's keys, and the stream's exact total."""
    return json_response(await norms.norm(call.backend, collection, query))


@router.get(f"{COLLECTION}/distance", response_model=model_of(answers.Distance))
@hot
async def distance(
    call: Caller, collection: CollectionName, query: Annotated[distances.DistanceQuery, Query()]
) -> Response:
    """The sum of |a - b|^alpha over the keys of both streams."""
    return json_response(await distances.distance(call.backend, collection, query))


@router.get(f"{COLLECTION}/similarity", response_model=model_of(answers.SimilarityAnswer))
async def similarity(
    call: Caller,
    collection: CollectionName,
    query: Annotated[similarities.SimilarityQuery, Query()],
) -> Response:
    """The sign agreement and what it implies; at alpha 2, also inner product and cosine."""
    return json_response(await similarities.similarity(call.backend, collection, query))


@router.get(f"{COLLECTION}/entropy", response_model=model_of(answers.EntropyAnswer))
async def entropy(
    call: Caller, collection: CollectionName, query: Annotated[entropies.EntropyQuery, Query()]
) -> Response:
    """In nats. It needs the skewed projection, and counts that are not negative."""
    return json_response(await entropies.entropy(call.backend, collection, query))
