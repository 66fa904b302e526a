"""Ports, and waiting."""

import random
import socket
import time
from collections.abc import Callable

HOST = "127.0.0.1"
# A cluster draws all of its ports before it binds any, so none may be given out twice.
_given: set[int] = set()


def free_port() -> int:
    """Below the range of outgoing connections, so that it stays free while a server restarts."""
    while True:
        port = random.SystemRandom().randrange(12_000, 32_000)
        try:
            socket.create_server((HOST, port)).close()
        except OSError:
            continue
        if port not in _given:
            _given.add(port)
            return port


def wait_until(condition: Callable[[], object], what: str, seconds: float = 180) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(0.02)
