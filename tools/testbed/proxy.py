"""A loopback proxy in front of a Redis server, which loses or holds up chosen messages."""

import contextlib
import socket
import threading
import time
from collections import deque
from typing import NamedTuple, Self

from tools.testbed.loopback import HOST


class Fault(NamedTuple):
    """Strikes the next request that contains `marker`.

    `drop`: the server gets it, and the connection is cut in place of the reply.
    `delay`: the reply is held for `seconds`. `late`: the request itself is held for `seconds`,
    and delivered even if the sender has given up.
    """

    kind: str
    marker: bytes
    seconds: float
    struck: threading.Event
    done: threading.Event


class Proxy:
    """New connections go to `port`, which may be changed, as a managed service moves an endpoint.

    Every request takes `latency` seconds longer.
    """

    def __init__(self, port: int, latency: float = 0) -> None:
        self.port, self._latency = port, latency
        self._listener = socket.create_server((HOST, 0))
        self.url = f"redis://{HOST}:{self._listener.getsockname()[1]}"
        self._faults: deque[Fault] = deque()
        self._lock = threading.Lock()

    def inject(self, kind: str, marker: bytes = b"}:t:", seconds: float = 0) -> Fault:
        fault = Fault(kind, marker, seconds, threading.Event(), threading.Event())
        self._faults.append(fault)
        return fault

    def __enter__(self) -> Self:
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        _shut(self._listener)
        self._listener.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _take(self, request: bytes) -> Fault | None:
        with self._lock:
            if self._faults and b"EVAL" in request and self._faults[0].marker in request:
                return self._faults.popleft()
        return None

    def _serve(self, client: socket.socket) -> None:
        struck: deque[Fault] = deque()
        target = (HOST, self.port)
        with client, contextlib.suppress(OSError), socket.create_connection(target) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            replies = threading.Thread(target=_relay, args=(server, client, struck), daemon=True)
            replies.start()
            with contextlib.suppress(OSError):
                while request := client.recv(1 << 20):
                    if fault := self._take(request):
                        fault.struck.set()
                        if fault.kind == "late":
                            time.sleep(fault.seconds)
                        struck.append(fault)
                    if self._latency:
                        time.sleep(self._latency)
                    server.sendall(request)
                server.shutdown(socket.SHUT_WR)
            replies.join(5)
            _shut(server)
        for fault in struck:
            fault.done.set()


def _relay(server: socket.socket, client: socket.socket, struck: deque[Fault]) -> None:
    with contextlib.suppress(OSError):
        while reply := server.recv(1 << 20):
            if struck:
                fault = struck.popleft()
                if fault.kind == "delay":
                    time.sleep(fault.seconds)
                fault.done.set()
                if fault.kind == "drop":
                    break
            client.sendall(reply)
    _shut(client)


def _shut(end: socket.socket) -> None:
    with contextlib.suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
