"""Listing and deleting streams."""

import base64
from typing import Annotated, Any

from fastapi import APIRouter, Query
from starlette.responses import Response

from app.call import Caller, CollectionName
from app.dispatch import COLLECTION
from app.schemas.answers import Streams
from app.schemas.queries import OneStream, StreamsQuery
from sketchcore.errors import InvalidInputError

router = APIRouter(tags=["streams"])


@router.get(f"{COLLECTION}/streams", response_model=Streams)
async def list_streams(
    call: Caller, collection: CollectionName, query: Annotated[StreamsQuery, Query()]
) -> dict[str, Any]:
    """A page of streams, by name."""
    found = await call.store.catalog.fetch(collection)
    names = await call.store.reader.names(
        found, prefix=query.prefix, after=_name_in(query.cursor), limit=query.limit + 1
    )
    page = names[: query.limit]
    cursor = _cursor_at(page[-1]) if len(names) > len(page) else None
    return {"streams": [{"name": name} for name in page], "next_cursor": cursor}


@router.delete(f"{COLLECTION}/streams", status_code=204)
async def delete_stream(
    call: Caller, collection: CollectionName, query: Annotated[OneStream, Query()]
) -> Response:
    await call.using(collection, lambda found: call.store.delete_stream(found, query.stream))
    return Response(status_code=204)


def _cursor_at(name: str) -> str:
    return base64.urlsafe_b64encode(name.encode()).decode().rstrip("=")


def _name_in(cursor: str) -> str:
    try:
        return base64.b64decode(cursor + "=" * (-len(cursor) % 4), "-_", validate=True).decode()
    except ValueError:
        raise InvalidInputError("cursor: pass the next_cursor of the page before") from None
