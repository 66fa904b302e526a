"""uvicorn's HTTP protocol, changed in four ways.

- A small answer is sent in one write. uvicorn writes the head and the body apart. Each write is a
  system call, a packet and a wake-up of the caller, and the two cost a small query more than its
  estimate does.
- One timer watches a connection for idleness. uvicorn makes and cancels one for every request.
- An offer to upgrade the connection is ignored. Java's HttpClient and `curl --http2` offer HTTP/2
  with every request, and uvicorn's parser then drops the body.
- A connection whose request was refused early is closed gently. Closing a socket with unread data
  sends a reset, and the caller would see that in place of the answer.
"""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

# Bytes. More than this goes out at once, so that flow control sees it and it is not copied.
_HELD_BYTES = 16_384
# Seconds for which the rest of a refused body is read and thrown away: in all, and with no data
# arriving. These are nginx's defaults for the same job.
_LINGER_SECONDS, _LINGER_IDLE_SECONDS = 30.0, 5.0


class GatheringTransport:
    """Holds small writes until the event loop's next turn."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._soon = transport, asyncio.get_running_loop().call_soon
        self._held = b""
        self.is_closing: Callable[[], bool] = transport.is_closing
        # What `close` does once everything is written.
        self.finish: Callable[[], None] = transport.close

    def write(self, data: bytes) -> None:
        """Send data, in order, by the end of the event loop's next turn."""
        if len(self._held) + len(data) > _HELD_BYTES:
            self._flush()
            if not self.is_closing():
                self._transport.write(data)
            return
        if not self._held:
            self._soon(self._flush)
        self._held += data

    def close(self) -> None:
        """Send what is held, and end the connection."""
        self._flush()
        self.finish()

    def _flush(self) -> None:
        held, self._held = self._held, b""
        if held and not self.is_closing():
            self._transport.write(held)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class Protocol(HttpToolsProtocol):
    """Pass it to uvicorn as `http=Protocol`. It serves no WebSockets."""

    # The time on the loop's clock at which a gentle close gives up, once one has begun.
    _linger_until: float | None = None
    _linger_timer: asyncio.TimerHandle | None = None
    # The time on the loop's clock of the last answer, or None if anything has arrived since.
    _idle_since: float | None = None
    _idle_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        """Give uvicorn a transport that gathers its writes and closes gently."""
        self._socket, self._gathering = transport, GatheringTransport(transport)
        self._gathering.finish = self._close_gently
        super().connection_made(cast(asyncio.Transport, self._gathering))

    def connection_lost(self, exc: Exception | None) -> None:
        """Stop lingering, because the caller has gone."""
        self._gathering.finish = self._socket.close
        for timer in filter(None, (self._linger_timer, self._idle_timer)):
            timer.cancel()
        super().connection_lost(exc)

    def on_response_complete(self) -> None:
        """Go on to the next request, or else note that the connection is idle."""
        if self.pipeline or self.transport.is_closing():
            super().on_response_complete()
            return
        self.server_state.total_requests += 1
        self.flow.resume_reading()
        self._idle_since = self.loop.time()
        if self._idle_timer is None:
            self._idle_timer = self.loop.call_later(self.timeout_keep_alive, self._close_if_idle)

    def _close_if_idle(self) -> None:
        self._idle_timer = None
        if self._idle_since is None:
            return
        if (left := self._idle_since + self.timeout_keep_alive - self.loop.time()) > 0:
            self._idle_timer = self.loop.call_later(left, self._close_if_idle)
        else:
            self.timeout_keep_alive_handler()

    def shutdown(self) -> None:
        """Close an idle connection at once, and let a busy one finish its answer."""
        if self.cycle is None or self.cycle.response_complete:
            # An idle caller must not hold up the end of the service.
            self._gathering.finish = self._socket.close
        super().shutdown()

    def data_received(self, data: bytes) -> None:
        """Parse what arrives as HTTP, or discard it if the connection is only lingering."""
        if self._linger_until is not None:
            self._linger(self._linger_until)
            return
        self._idle_since = None
        while True:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as stop:
                if self.scope["method"] == "CONNECT":
                    break
                data = self._start_again_without_upgrade() + data[stop.args[0] :]
            except httptools.HttpParserError:
                break
        self.logger.warning("Invalid HTTP request received.")
        self.send_400_response("Invalid HTTP request received.")

    def _should_upgrade(self) -> bool:
        # This makes uvicorn leave alone each request with an offer, until it is read again.
        return True

    def _start_again_without_upgrade(self) -> bytes:
        """Reset the parser, which has stopped after a head. Returns that head, less its offer."""
        version = self.parser.get_http_version().encode()
        lines = [b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)]
        lines += [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
        self.parser = httptools.HttpRequestParser(self)
        # As uvicorn does, answer a request that asks to close even if more data follows it.
        with contextlib.suppress(AttributeError):
            self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
        return b"\r\n".join([*lines, b"", b""])

    def _close_gently(self) -> None:
        """If the caller may still be sending, end our side only, and wait for it to end its own."""
        if self._linger_until is not None:
            return
        sending = self.cycle is not None and self.cycle.more_body
        if not sending or self._socket.is_closing() or not self._socket.can_write_eof():
            self._socket.close()
            return
        self._gathering.is_closing = lambda: True
        self._linger_until = self.loop.time() + _LINGER_SECONDS
        self._linger(self._linger_until)
        self.flow.resume_reading()
        with contextlib.suppress(OSError):
            self._socket.write_eof()

    def _linger(self, until: float) -> None:
        if self._linger_timer:
            self._linger_timer.cancel()
        seconds = min(_LINGER_IDLE_SECONDS, until - self.loop.time())
        if seconds > 0:
            self._linger_timer = self.loop.call_later(seconds, self._socket.close)
        else:
            self._socket.close()
