"""The parts of the OpenAPI document that FastAPI cannot see in a handler's signature."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel

from app import problems
from app.schemas.answers import Problem
from app.schemas.bodies import Event

DESCRIPTION = """Norms, distances and neighbours of turnstile streams, from exact sketches.

The examples work in order: create `sales`, post the events, then ask."""

# Where an OpenAPI document keeps the schema of a model.
_REFERENCE = "#/components/schemas/{model}"
# The models that FastAPI does not find by itself.
_models: list[type[BaseModel]] = [Problem, Event]
_BINARY = {"schema": {"type": "string", "format": "binary"}}
_TEXT = {"type": "string"}
_EVENT = {"$ref": "#/components/schemas/Event"}
_EVENTS = {"type": "array", "items": _EVENT}
_ONE = {"stream": "north", "key": "tea", "delta": 3}
_SEVERAL = [_ONE, {"stream": "south", "key": "tea", "delta": 5}, _ONE | {"delta": -1}]
_PROBLEM = {
    "description": "A problem.",
    "content": {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
}


def binary(*media_types: str) -> dict[str, Any]:
    """The description of a body that is a file of any of these types."""
    return {"content": dict.fromkeys(media_types, _BINARY)}


def takes(content: dict[str, Any]) -> dict[str, Any]:
    """A route's `openapi_extra` for a body that the handler reads itself."""
    return {"requestBody": {"required": True, **content}}


def takes_json(model: type[BaseModel]) -> dict[str, Any]:
    """A route's `openapi_extra` for a body that `dispatch.json_body` reads."""
    _models.append(model)
    schema = {"$ref": _REFERENCE.format(model=model.__name__)}
    return takes({"content": {"application/json": {"schema": schema}}})


# The bodies that a write takes. Its handler reads them itself, so FastAPI cannot infer them.
EVENT_BODIES = {
    "content": {
        "application/json": {
            "schema": {
                "anyOf": [
                    _EVENTS,
                    _EVENT,
                    {"type": "object", "properties": {"events": _EVENTS}, "required": ["events"]},
                ]
            },
            "examples": {
                "array": {"summary": "An array", "value": _SEVERAL},
                "one": {"summary": "One event", "value": _ONE},
                "wrapped": {"summary": "In an object", "value": {"events": _SEVERAL}},
            },
        },
        "application/x-ndjson": {
            "schema": _TEXT,
            "example": '{"stream": "north", "key": "tea"}\n{"stream": "south", "key": "jam"}\n',
        },
        "text/csv": {"schema": _TEXT, "example": "stream,key,delta\nnorth,tea,3\nsouth,jam,2\n"},
        "application/vnd.apache.arrow.stream": _BINARY,
        "application/vnd.apache.parquet": _BINARY,
    }
}
FILE_START = {
    "content": {
        "text/csv": {"schema": _TEXT, "example": "Shop;Item;Quantity\nnorth;tea;3\nsou"},
        "application/octet-stream": _BINARY,
    }
}


def complete(app: FastAPI) -> None:
    """Add problems, access and the event schema to the document, which FastAPI then keeps."""
    document = app.openapi()
    components = document["components"]
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    for model in _models:
        schema = model.model_json_schema(ref_template=_REFERENCE)
        components["schemas"] |= schema.pop("$defs", {}) | {model.__name__: schema}
    components["securitySchemes"] = {"apiKey": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= {"4XX": _PROBLEM, "5XX": _PROBLEM}
            if path.startswith("/v1/"):
                operation["security"] = [{"apiKey": []}, {}]
            for parameter in operation.get("parameters", ()):
                _drop_null(parameter["schema"])
                if examples := parameter["schema"].get("examples"):
                    parameter["example"] = examples[0]


def _drop_null(schema: dict[str, Any]) -> None:
    """A parameter can be absent, but a query string has no null."""
    if "anyOf" in schema:
        schema |= next(option for option in schema.pop("anyOf") if option.get("type") != "null")
