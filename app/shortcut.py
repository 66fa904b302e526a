"""The one place where FastAPI is bypassed, for the few routes where that pays.

FastAPI's routing and its dependency solver cost about as much as a whole small query; the row
"through FastAPI's solver" of benchmarks/service.py measures it. A handler marked `@hot` is an
ordinary FastAPI handler that takes exactly `(call, collection, query)`. This middleware finds it by
a dictionary and calls it directly, through the same gate. It is the innermost middleware, so any
that an embedding program adds still sees every request.
"""

from collections.abc import Iterable
from functools import partial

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

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # Overridden dependencies take effect only in FastAPI's solver.
        if scope["type"] == "http" and not scope["app"].dependency_overrides:
            path = own_path(scope)
            collection, _, rest = path.removeprefix(_PREFIX).partition("/")
            if collection and (found := self._routes.get((scope["method"], rest))):
                route, work = found
                scope["route"], scope["path_params"] = route, {"collection": collection}
                await route.gate(work, scope, receive, send)
                return
        await self._app(scope, receive, send)


async def _direct(
    route: GuardedRoute, call: Call, scope: Scope, _receive: Receive, _send: Send
) -> Response:
    query = route.parse_query(scope["query_string"])
    response: Response = await route.endpoint(call, scope["path_params"]["collection"], query)
    return response
