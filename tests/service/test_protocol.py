"""Gathering writes must never lose, reorder or hold back bytes."""

import asyncio
import socket

import httpx
import pytest

from app.protocol import GatheringTransport
from tools.testbed.loopback import HOST


class Wire:
    def __init__(self):
        self.writes, self.closed = [], False

    def write(self, data):
        assert not self.closed
        self.writes.append(data)

    def close(self):
        self.closed = True

    def is_closing(self):
        return self.closed


def written(pieces, then=lambda _transport, _wire: None):
    """What has reached the wire at once, and after the loop's next turn."""

    async def write():
        failures, wire = [], Wire()
        asyncio.get_running_loop().set_exception_handler(lambda _, fault: failures.append(fault))
        transport = GatheringTransport(wire)
        for piece in pieces:
            transport.write(piece)
        then(transport, wire)
        at_once = list(wire.writes)
        await asyncio.sleep(0)
        assert not failures
        return at_once, wire.writes

    return asyncio.run(write())


def test_a_head_and_a_small_body_leave_in_one_write():
    assert written([b"head", b"", b"body"]) == ([], [b"headbody"])


def test_a_large_body_leaves_at_once_and_in_order():
    large = bytes(100_000)
    assert written([b"head", large, b"end"]) == ([b"head", large], [b"head", large, b"end"])


def test_many_small_writes_cannot_pile_up_past_flow_control():
    pieces = [b"%04d" % n for n in range(10_000)]
    at_once, at_last = written(pieces)
    assert b"".join(at_last) == b"".join(pieces)
    assert len(b"".join(at_once)) >= 40_000 - 16_384


def test_closing_sends_what_is_held():
    assert written([b"last"], lambda transport, _: transport.close()) == ([b"last"], [b"last"])


def test_nothing_is_written_to_a_caller_that_left():
    assert written([b"late"], lambda _, wire: wire.close()) == ([], [])


@pytest.fixture
def connection(service_url):
    with socket.create_connection((HOST, httpx.URL(service_url).port), timeout=30) as opened:
        yield opened


def test_pipelined_requests_are_answered_in_order_before_the_close(connection):
    line = b"GET /v1/collections/%s HTTP/1.1\r\nHost: localhost\r\n%s\r\n"
    connection.sendall(line % (b"first", b"") + line % (b"second", b"Connection: close\r\n"))
    _, first, second = b"".join(iter(lambda: connection.recv(4096), b"")).split(b"HTTP/1.1 404")
    assert b"collections/first" in first
    assert b"collections/second" in second
    assert second.endswith(b"}")


def test_a_caller_that_waits_for_leave_to_send_its_body_gets_it(connection):
    connection.sendall(
        b"POST /v1/collections/absent/updates HTTP/1.1\r\nHost: localhost\r\n"
        b"Expect: 100-continue\r\nContent-Length: 2\r\n\r\n"
    )
    assert connection.recv(4096) == b"HTTP/1.1 100 Continue\r\n\r\n"
    connection.sendall(b"[]")
    assert connection.recv(4096).startswith(b"HTTP/1.1 404")
