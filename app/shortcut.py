"""The one place where FastAPI is bypassed, for the few routes where that pays.

FastAPI's routing and its dependency solver cost about as much as a whole small query; the row
"through FastAPI's solver" of benchmarks/service.py measures it. A handler marked `@hot` is an
ordinary FastAPI handler that takes exactly `(call, collection, query)`. The shortcut finds it by a
dictionary and calls it directly, through the same gate.

The shortcut is the innermost middleware, so any that an embedding program adds still sees every
request. While there is none, `Application` goes to it at once, past FastAPI's own outer layers.
"""

from collections.abc import Awaitable, Iterable
from functools import partial
from importlib.util import find_spec

from fastapi import FastAPI
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from app.call import Call
from app.dispatch import COLLECTION, is_hot, own_path
from app.gate import GuardedRoute

_PREFIX = COLLECTION.removesuffix("{collection}")


class Shortcut:
    """Answers requests to the hot ones of `routes`, and passes every other on to `app`."""

    def __init__(self, app: ASGIApp, routes: Iterable[GuardedRoute]) -> None:
        self._app = app
        self._routes = {
            (method, route.path.removeprefix(f"{COLLECTION}/")): (route, partial(_direct, route))
            for route in routes
            for method in route.methods or ()
            if is_hot(route.endpoint)
        }

    # Not a coroutine itself, because every layer of those is resumed at each wait below it.
    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        # Overridden dependencies take effect only in FastAPI's solver.
        if scope["type"] == "http" and not scope["app"].dependency_overrides:
            collection, _, rest = own_path(scope).removeprefix(_PREFIX).partition("/")
            if collection and (found := self._routes.get((scope["method"], rest))):
                route, work = found
                scope["route"], scope["path_params"] = route, {"collection": collection}
                return route.gate(work, scope, receive, send)
        return self._app(scope, receive, send)


class Application(FastAPI):
    """A FastAPI application that can take the shortcut."""

    _outermost: Shortcut | None = None

    def take_shortcut(self, routes: list[GuardedRoute]) -> None:
        """Answer the hot ones of these routes directly from now on."""
        self.add_middleware(Shortcut, routes=routes)
        # FastAPI's outer layers also report to OpenTelemetry, if that is installed.
        if not (find_spec("opentelemetry") and find_spec("opentelemetry.sdk")):
            self._outermost = Shortcut(super().__call__, routes)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # A mounted application finds its host already named in the scope.
        plain = len(self.user_middleware) == 1 and not self.root_path and "app" not in scope
        if plain and self._outermost:
            scope["app"] = self
            await self._outermost(scope, receive, send)
        else:
            await super().__call__(scope, receive, send)


async def _direct(
    route: GuardedRoute, call: Call, scope: Scope, _receive: Receive, _send: Send
) -> Response:
    query = route.parse_query(scope["query_string"])
    response: Response = await route.endpoint(call, scope["path_params"]["collection"], query)
    return response
