"""The application factory."""

from importlib.metadata import version

from fastapi import FastAPI, Request
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import ASGIApp

from app import openapi
from app.dispatch import Routes
from app.gate import Gate
from app.problems import problem, problem_of
from app.routes import (
    backups,
    collections,
    estimates,
    health,
    history,
    neighbors,
    page,
    pairwise,
    sketches,
    streams,
    updates,
)
from app.service import Service
from app.settings import Settings, load_settings
from sketchcore.errors import SketchcoreError, quote

_API = (collections, updates, estimates, neighbors, pairwise, history, streams, sketches, backups)


def create_app(settings: Settings | None = None) -> ASGIApp:
    service = Service(settings or load_settings())
    app = FastAPI(
        title="Sketchcore",
        version=version("sketchcore"),
        description=openapi.DESCRIPTION,
        lifespan=service.running,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={HTTPException: _unrouted, SketchcoreError: _refused},
    )
    app.state.service = service
    for module in (*_API, health, page):
        app.include_router(module.router)
    openapi.complete(app)
    return Gate(app, service, Routes(module.router for module in _API))


async def _unrouted(request: Request, error: HTTPException) -> Response:
    code = "method_not_allowed" if error.status_code == 405 else "not_found"
    detail = f"there is no route {request.method} {quote(request.scope['path'])}; /docs lists them"
    return problem(error.status_code, code, detail, dict(error.headers or {}))


async def _refused(_request: Request, error: SketchcoreError) -> Response:
    return problem_of(error)
