"""Two quick ways through uvicorn's handling of one request, which it calls a cycle.

ASGI's `send` and `receive` are general, and cost a small request a fifth of its time. Where they
are the cycle's own methods, with no middleware in between, these functions use the cycle itself.
Anywhere else they return False, and the caller goes by ASGI.
"""

from starlette.types import Receive, Send
from uvicorn.protocols.http.httptools_impl import RequestResponseCycle


def has_whole_body(receive: Receive) -> bool:
    """Whether the rest of the body is known to have arrived, so that `receive` will not wait."""
    cycle = getattr(receive, "__self__", None)
    return (
        type(cycle) is RequestResponseCycle and not cycle.more_body and cycle.message_event.is_set()
    )


def send_at_once(send: Send, head: bytes, body: bytes) -> bool:
    """Send a whole answer of 200, if nothing stands in the way. Returns whether it was sent.

    `head` is header lines, less the length. They are not checked, so must hold no user's text.
    """
    cycle = getattr(send, "__self__", None)
    if type(cycle) is not RequestResponseCycle or not cycle.keep_alive or cycle.access_log:
        return False
    if cycle.disconnected or cycle.flow.write_paused or cycle.scope["method"] == "HEAD":
        return False
    usual = b"".join(map(b"%s: %s\r\n".__mod__, cycle.default_headers))
    cycle.transport.write(
        b"HTTP/1.1 200 OK\r\n%scontent-length: %d\r\n%s\r\n%s" % (usual, len(body), head, body)
    )
    cycle.response_started = cycle.response_complete = True
    cycle.on_response()
    return True
