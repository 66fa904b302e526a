"""A collection out as a backup file, and back in."""

import asyncio
import io
from itertools import chain
from typing import Annotated

from fastapi import APIRouter, Query
from starlette.responses import Response, StreamingResponse

from app import openapi
from app.call import Caller, CollectionName
from app.dispatch import COLLECTION
from app.schemas.answers import RestoreReceipt
from app.schemas.queries import RestoreQuery
from sketchcore.backup import MEDIA_TYPE, BackupReader
from sketchcore.errors import CollectionNotFoundError
from sketchcore.store import transfer
from sketchcore.store.catalog import require_same
from sketchcore.store.layout import Collection

router = APIRouter(tags=["operations"])

_FILE = openapi.binary(MEDIA_TYPE)


@router.get(f"{COLLECTION}/backup", response_class=Response, responses={200: _FILE})
async def backup(call: Caller, collection: CollectionName) -> Response:
    """The whole collection as one file. A fault ends the stream early, which a reader detects."""
    found = await call.store.catalog.fetch(collection)
    return StreamingResponse(transfer.export(call.store, found), media_type=MEDIA_TYPE)


@router.post(
    f"{COLLECTION}/restore", response_model=RestoreReceipt, openapi_extra=openapi.takes(_FILE)
)
async def restore(
    call: Caller, collection: CollectionName, query: Annotated[RestoreQuery, Query()]
) -> dict[str, int]:
    """Set the sketches of a backup file, creating the collection if need be. Safe to repeat."""
    body, catalog = await call.body(), call.store.catalog
    async with call.service.admission.large():
        wanted, bases = await asyncio.to_thread(_read, collection, body)

        async def put(found: Collection) -> transfer.Restored:
            require_same(found, wanted)
            return await transfer.restore(call.store, found, bases, **query.model_dump())

        if not query.check:
            await catalog.create(wanted)
        try:
            return (await call.using(collection, put))._asdict()
        except CollectionNotFoundError:
            if not query.check:
                raise
            kept = len(transfer.unexpired(wanted, bases))
            return transfer.Restored(kept, 0, len(bases) - kept)._asdict()


def _read(name: str, body: bytes) -> tuple[Collection, dict[bytes, bytes]]:
    reader = BackupReader(io.BytesIO(body))
    header = reader.header
    wanted = Collection(
        name=name, spec=header.spec, window=header.window, shard_count=header.shards
    )
    return wanted, transfer.verified(wanted, chain.from_iterable(reader))
