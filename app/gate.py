"""The way in for every /v1 request: access, admission, errors, metrics and the access log."""

import logging
import time

from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from app.call import Call
from app.dispatch import Routes
from app.problems import problem, problem_of
from app.service import Service
from sketchcore.errors import ForbiddenError, MethodNotAllowedError, SketchcoreError, quote

log = logging.getLogger(__name__)

# Answers hold users' text, so a browser must not take them for a page or keep them.
_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"cache-control", b"no-store")]
# nginx's status for a caller that left; it is only counted, never sent.
_CALLER_LEFT = 499


class Gate:
    """Stands in front of FastAPI. Other paths pass through, and are never shed."""

    def __init__(self, app: ASGIApp, service: Service, routes: Routes) -> None:
        self._app, self._service, self._routes = app, service, routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith("/v1/"):
            await self._app(scope, receive, send)
            return
        start, service = time.perf_counter(), self._service
        call = Call(service, dict(scope["headers"]), receive)
        name, admitted, allow = "unknown", False, None
        try:
            may_write = service.access.may_write(call.headers)
            operations, collection = self._routes.find(scope["path"])
            if (operation := operations.get(scope["method"])) is None:
                allow = {"Allow": ", ".join(operations)}
                raise MethodNotAllowedError(f"this route takes {allow['Allow']}")
            name = operation.name
            if operation.writes and not may_write:
                raise ForbiddenError("this API key is read-only; use the read-write key")
            service.admission.enter()
            admitted = True
            await service.compiled.wait()
            response = await operation(call, collection, scope["query_string"])
        except SketchcoreError as error:
            service.metrics.error(error.code)
            if error.status == 500:
                log.error("%s", error)
            response = problem_of(error, allow)
        except ClientDisconnect:
            response = Response(status_code=_CALLER_LEFT)
        except Exception:
            service.metrics.error("internal_error")
            log.exception("%s failed", name)
            response = problem(500, "internal_error", "the service failed; its log has the cause")
        try:
            response.raw_headers += _HEADERS
            await response(scope, receive, send)
        except SketchcoreError as error:
            # The status has gone out; leaving the body unfinished makes the server cut it off.
            service.metrics.error(error.code)
            log.error("%s was cut short: %s", name, error)
        finally:
            if admitted:
                service.admission.leave(call.held_bytes)
            self._record(scope, name, response.status_code, time.perf_counter() - start)

    def _record(self, scope: Scope, name: str, status: int, seconds: float) -> None:
        self._service.metrics.request(name, status, seconds)
        if self._service.settings.access_log:
            # The query string stays out: it holds stream names, and perhaps a misplaced key.
            method, path, milliseconds = scope["method"], scope["path"], round(seconds * 1000, 1)
            fields = {"method": method, "path": path, "status": status, "ms": milliseconds}
            message = "%s %s %d %s ms"
            log.info(
                message, method, quote(path, 200), status, milliseconds, extra={"fields": fields}
            )
