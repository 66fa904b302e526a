"""Events in."""

import asyncio
from functools import lru_cache
from typing import Annotated, Any

from fastapi import APIRouter, Query
from xxhash import xxh3_128_hexdigest

from app import openapi
from app.admission import SMALL_BODY_BYTES
from app.call import Caller, CollectionName, IdempotencyKey
from app.dispatch import COLLECTION
from app.schemas.queries import UpdatesQuery
from sketchcore.formats import ReadOptions, read_body
from sketchcore.receipt import Receipt
from sketchcore.store.layout import Collection

router = APIRouter(tags=["events"])


@router.post(f"{COLLECTION}/updates", openapi_extra=openapi.takes(openapi.EVENT_BODIES))
async def post_updates(
    call: Caller,
    collection: CollectionName,
    query: Annotated[UpdatesQuery, Query()],
    idempotency_key: IdempotencyKey = None,
) -> Receipt:
    """Add events, all or none. The answer comes once they are stored."""
    body = await call.body()
    given = query.model_dump(exclude_unset=True)
    if given.pop("dedupe", None) and idempotency_key is None:
        # No header holds a newline, so this is never a caller's own key.
        idempotency_key = f"\n{xxh3_128_hexdigest(body)}{sorted(given.items())}"
    labels = {
        "content_type": call.header(b"content-type"),
        "content_encoding": call.header(b"content-encoding"),
    }
    # Anything but short JSON may be compressed, and so be large once read.
    small = len(body) <= SMALL_BODY_BYTES and body[:1] in (b"{", b"[") and "format" not in given

    async def apply(found: Collection) -> Receipt:
        options = _options(
            found.spec.decimals, found.window is not None, found.keep_keys > 0, **given
        )
        if small:
            batch = read_body(body, options, **labels)
        else:
            batch = await asyncio.to_thread(read_body, body, options, **labels)
        return await call.store.apply(found, batch, idempotency_key)

    receipt = await (call.using if small else call.large)(collection, apply)
    call.service.metrics.write(receipt, events=True)
    return receipt


@lru_cache(maxsize=256)
def _options(decimals: int, timed: bool, key_texts: bool, **given: Any) -> ReadOptions:
    return ReadOptions(decimals=decimals, timed=timed, key_texts=key_texts, **given)
