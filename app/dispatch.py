"""Finds and calls the handler of a /v1 request.

FastAPI declares the routes and writes their OpenAPI document, and pydantic checks their input. The
call itself is made here, because FastAPI's general dependency solver costs more than a whole small
query, insists on a JSON content type, and reads bodies without a limit.
"""

from collections.abc import Awaitable, Callable, Iterable
from typing import Any, TypeVar, get_origin, get_type_hints
from urllib.parse import unquote_to_bytes

import msgspec
from fastapi import APIRouter
from fastapi.routing import APIRoute
from pydantic import BaseModel, ValidationError
from starlette.responses import Response

from app.call import Call
from app.problems import invalid
from app.schemas.bodies import MAX_JSON_BYTES
from sketchcore.errors import InvalidInputError, NotFoundError, quote
from sketchcore.names import MAX_KEY_LENGTH

Model = TypeVar("Model", bound=BaseModel)
Handler = TypeVar("Handler", bound=Callable[..., Awaitable[object]])

COLLECTION = "/v1/collections/{collection}"
_ENCODER = msgspec.json.Encoder(decimal_format="number")
_read_only: set[object] = set()


def only_reads(handler: Handler) -> Handler:
    """Opens a POST to the read-only key. Every other method but GET needs the read-write key."""
    _read_only.add(handler)
    return handler


def json_response(answer: object, status: int = 200) -> Response:
    return Response(_ENCODER.encode(answer), status, media_type="application/json")


class _NoParameters(BaseModel, extra="forbid"):
    pass


class Operation:
    """A handler, which may take `call`, `collection`, `query`, `body` and `idempotency_key`."""

    def __init__(self, route: APIRoute, method: str) -> None:
        self.name, self._handler = route.name, route.endpoint
        self.writes = method != "GET" and self._handler not in _read_only
        self._takes = get_type_hints(self._handler)
        self._query: type[BaseModel] = self._takes.get("query", _NoParameters)
        fields = self._query.model_fields
        self._lists = {name for name, f in fields.items() if get_origin(f.annotation) is list}

    async def __call__(self, call: Call, collection: str | None, query_string: bytes) -> Response:
        arguments: dict[str, Any] = {}
        query = validated(self._query, _parameters(query_string, self._lists), "query parameter")
        if "query" in self._takes:
            arguments["query"] = query
        if "call" in self._takes:
            arguments["call"] = call
        if collection is not None:
            arguments["collection"] = collection
        if "idempotency_key" in self._takes:
            arguments["idempotency_key"] = _idempotency_key(call)
        if "body" in self._takes:
            arguments["body"] = validated(
                self._takes["body"], await call.json_body(MAX_JSON_BYTES), "field"
            )
        answer = await self._handler(**arguments)
        return answer if isinstance(answer, Response) else json_response(answer)


class Routes:
    def __init__(self, routers: Iterable[APIRouter]) -> None:
        self._paths: dict[str, dict[str, Operation]] = {}
        for route in (route for router in routers for route in router.routes):
            assert isinstance(route, APIRoute)
            for method in route.methods or ():
                self._paths.setdefault(route.path, {})[method] = Operation(route, method)

    def find(self, path: str) -> tuple[dict[str, Operation], str | None]:
        """A path's operations by method, and the collection that it names."""
        template, collection = path, None
        parts = path.split("/", 4)
        if len(parts) > 3 and parts[2] == "collections":
            collection = parts[3]
            template = "/".join([COLLECTION, *parts[4:]])
        if template not in self._paths:
            raise NotFoundError(f"there is no route {quote(path)}; /docs lists them")
        return self._paths[template], collection


def _parameters(query_string: bytes, lists: set[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for pair in filter(None, query_string.replace(b"+", b" ").split(b"&")):
        raw_name, _, raw_value = pair.partition(b"=")
        try:
            name, value = unquote_to_bytes(raw_name).decode(), unquote_to_bytes(raw_value).decode()
        except UnicodeDecodeError:
            # Replacing the bytes would make different names one.
            raise InvalidInputError(f"query parameter {quote(pair)} is not UTF-8") from None
        if name in lists:
            found.setdefault(name, []).append(value)
        elif found.setdefault(name, value) != value:
            raise InvalidInputError(f"query parameter {quote(name)} is given twice; give it once")
    return found


def validated(model: type[Model], data: bytes | dict[str, Any], part: str) -> Model:
    try:
        if isinstance(data, bytes):
            return model.model_validate_json(data)
        return model.model_validate(data)
    except ValidationError as error:
        known = [field.alias or name for name, field in model.model_fields.items()]
        raise invalid(error, part, known) from None


def _idempotency_key(call: Call) -> str | None:
    key = call.header(b"idempotency-key")
    if key is not None and not 0 < len(key) <= MAX_KEY_LENGTH:
        raise InvalidInputError(f"Idempotency-Key must be 1 to {MAX_KEY_LENGTH} characters")
    return key
