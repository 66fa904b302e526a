"""The page at / and the reference at /docs. Neither holds users' data, so neither needs a key."""

from importlib.resources import files
from pathlib import Path, PurePath

from fastapi import APIRouter, Request
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.staticfiles import StaticFiles

router = APIRouter(include_in_schema=False)

_OWN = StaticFiles(directory=Path(__file__).parent.parent / "static")
# Swagger UI is served from an installed package, so that /docs loads nothing from another host.
_SWAGGER = StaticFiles(directory=str(files("fastapi_offline") / "static"))
_SWAGGER_FILES = ("swagger-ui-bundle.js", "swagger-ui.css")

# The part of the content security policy that both pages share: nothing comes from elsewhere.
_SAME_ORIGIN = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# With no trusted type allowed, the browser refuses to turn any string into markup.
_PAGE_POLICY = (
    f"{_SAME_ORIGIN}; img-src 'self'; require-trusted-types-for 'script'; trusted-types 'none'"
)
# Swagger UI renders Markdown, and keeps its icons in its style sheet.
_DOCS_POLICY = f"{_SAME_ORIGIN}; img-src 'self' data:"
# The machine's own table may call a script text/plain, which no browser runs as a module.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


@router.api_route("/", methods=["GET", "HEAD"])
async def page(request: Request) -> Response:
    """The product's own page, which holds no data until it calls /v1."""
    return await _send(request, _OWN, "index.html")


@router.api_route("/docs", methods=["GET", "HEAD"])
async def docs(request: Request) -> Response:
    """Swagger UI, under a content security policy of its own."""
    return await _send(request, _OWN, "docs.html", _DOCS_POLICY)


@router.api_route("/static/{path:path}", methods=["GET", "HEAD"])
async def asset(request: Request, path: str) -> Response:
    """One of the page's files, or one of the two that Swagger UI needs."""
    return await _send(request, _SWAGGER if path in _SWAGGER_FILES else _OWN, path)


async def _send(
    request: Request, folder: StaticFiles, path: str, policy: str = _PAGE_POLICY
) -> Response:
    if (media_type := _MEDIA_TYPES.get(PurePath(path).suffix)) is None:
        raise HTTPException(404)
    response = await folder.get_response(path, request.scope)
    response.headers.update(
        {
            "Content-Type": f"{media_type}; charset=utf-8",
            "Content-Security-Policy": policy,
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "same-origin",
            # The browser checks on every load, so an upgrade never mixes old modules with new.
            "Cache-Control": "no-cache",
        }
    )
    return response
