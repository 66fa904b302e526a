"""One request to /v1, as its handler sees it."""

import asyncio
import codecs
import time
from collections.abc import Awaitable, Callable
from typing import Annotated, TypeVar

from fastapi import Depends, Header, Path
from starlette.requests import ClientDisconnect
from starlette.types import Receive

from app.admission import SMALL_BODY_BYTES
from app.service import Service
from sketchcore.errors import InvalidInputError, RequestTimeoutError, TooLargeError
from sketchcore.formats.limits import MAX_BODY_BYTES
from sketchcore.names import MAX_KEY_LENGTH, NAME_PATTERN
from sketchcore.store.layout import Collection

Result = TypeVar("Result")

# A body that trickles in would otherwise hold its memory for as long as its sender liked.
_SLOWEST_BYTES_A_SECOND = 10_000


class Call:
    def __init__(self, service: Service, headers: dict[bytes, bytes], receive: Receive) -> None:
        self.service, self.store = service, service.store
        self.headers, self._receive = headers, receive
        self.held_bytes = 0

    def header(self, name: bytes) -> str | None:
        value = self.headers.get(name)
        return None if value is None else value.decode("latin-1")

    def using(
        self, name: str, operation: Callable[[Collection], Awaitable[Result]]
    ) -> Awaitable[Result]:
        return self.store.catalog.using(name, operation)

    async def large(
        self, name: str, operation: Callable[[Collection], Awaitable[Result]]
    ) -> Result:
        """As `using`, for work that must wait its turn among the large requests."""
        async with self.service.admission.large():
            return await self.using(name, operation)

    async def body(self, limit: int = MAX_BODY_BYTES) -> bytes:
        """The whole body, refused as soon as it is known to pass the limit."""
        pieces, size = [], 0
        declared = int(self.headers.get(b"content-length", 0))
        patience, start = self.service.settings.body_timeout, time.monotonic()
        while max(size, declared) <= limit:
            earned = start + size / _SLOWEST_BYTES_A_SECOND - time.monotonic()
            try:
                async with asyncio.timeout(patience + min(earned, 0)):
                    message = await self._receive()
            except TimeoutError:
                raise RequestTimeoutError("the body came too slowly; nothing was stored") from None
            if message["type"] != "http.request":
                raise ClientDisconnect
            pieces.append(message.get("body", b""))
            size += len(pieces[-1])
            if size > SMALL_BODY_BYTES:
                # All that is declared is held at once, so half-read bodies cannot deadlock.
                needed = max(size, declared) - self.held_bytes
                self.service.admission.hold(needed)
                self.held_bytes += needed
            if not message.get("more_body") and size <= limit:
                return b"".join(pieces)
        raise TooLargeError(
            f"the body is larger than {limit // 2**20} MiB; send it in several parts, as the "
            "command line and the Python client do"
        )

    async def json_body(self, limit: int = MAX_BODY_BYTES) -> bytes:
        """The body as UTF-8, whatever its content type. An empty one is an empty object."""
        body = await self.body(limit)
        # Windows editors and PowerShell save JSON with a byte-order mark, or in UTF-16.
        if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            try:
                body = body.decode("utf-16").encode()
            except UnicodeError:
                raise InvalidInputError("the body is not valid UTF-16; send UTF-8") from None
        return body.removeprefix(codecs.BOM_UTF8).strip() or b"{}"


# How handlers declare their parameters, for `dispatch` and for the OpenAPI document alike.
Caller = Annotated[Call, Depends(lambda: None)]
CollectionName = Annotated[str, Path(pattern=NAME_PATTERN, examples=["sales"])]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=MAX_KEY_LENGTH,
        description="A repeat with this key changes nothing and gets the first receipt.",
    ),
]
