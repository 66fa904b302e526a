"""One Redis server, reached over a few pipelined redis-py connections.

Commands submitted together travel together, so concurrent requests share a round trip and an
fsync. Nothing here retries: redis-py's own re-sends are off, and `link` decides.
"""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import hiredis
from redis.asyncio.connection import AbstractConnection
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError, ResponseError

Argument = bytes | str | int

_CONNECTIONS = 3
_CONNECT_SECONDS = 1.0
# A large write earns a longer wait for its reply.
_BYTES_A_SECOND = 2_000_000


class NotReplicatedError(RedisError):
    """The primary has the write, but too few replicas confirmed it in time."""


@dataclass(frozen=True, kw_only=True)
class LinkOptions:
    """`replicas` must hold a write before it counts; with `fsync`, on disk (Redis 7.2+)."""

    timeout: float = 3.0
    replicas: int = 0
    fsync: bool = False

    def barrier(self) -> bytes | None:
        """The command that follows each group of writes."""
        milliseconds = max(1, round(self.timeout * 500))
        if self.fsync:
            return pack("WAITAOF", 1, self.replicas, milliseconds)
        return pack("WAIT", self.replicas, milliseconds) if self.replicas else None

    def satisfied_by(self, reply: int | list[int]) -> bool:
        local, replicas = reply if isinstance(reply, list) else (1, reply)
        return local >= 1 and replicas >= self.replicas


def pack(*command: Argument) -> bytes:
    packed: bytes = hiredis.pack_command(command)  # type: ignore[arg-type]
    return packed


def parse_info(text: bytes) -> dict[str, str]:
    pairs = (line.partition(":") for line in text.decode(errors="replace").splitlines())
    return {name: value for name, _, value in pairs}


class Node:
    def __init__(
        self, address: Mapping[str, Any], options: LinkOptions, on_restart: Callable[[], None]
    ) -> None:
        self.options = options
        self._address = dict(address)
        self._on_restart = on_restart
        self._run_id: object = None
        self._idle: list[AbstractConnection] = []
        self.reads = _Pipe(self, None)
        self.writes = _Pipe(self, options.barrier())

    async def acquire(self) -> AbstractConnection:
        if self._idle:
            return self._idle.pop()
        settings: dict[str, Any] = self._address | {
            "protocol": 2,
            "socket_timeout": None,
            "retry": Retry(NoBackoff(), 0),
            "decode_responses": False,
        }
        connection: AbstractConnection = settings.pop("connection_class")(**settings)
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                await connection.connect()  # type: ignore[no-untyped-call]
                await connection.send_packed_command(pack("INFO", "server"))
                info = await _reply(connection)
        except BaseException:
            await connection.disconnect(nowait=True)
            raise
        # Where INFO is not permitted, any new connection may be to a restarted server.
        run_id = parse_info(info).get("run_id") if isinstance(info, bytes) else object()
        if self._run_id is not None and run_id != self._run_id:
            self._on_restart()
        self._run_id = run_id
        return connection

    def release(self, connection: AbstractConnection) -> None:
        self._idle.append(connection)

    async def drop_idle(self) -> None:
        idle, self._idle = self._idle, []
        for connection in idle:
            await connection.disconnect(nowait=True)

    async def close(self) -> None:
        await asyncio.gather(*self.reads.tasks, *self.writes.tasks, return_exceptions=True)
        await self.drop_idle()


class _Pipe:
    def __init__(self, node: Node, barrier: bytes | None) -> None:
        self._node, self._barrier = node, barrier
        self._queue: list[tuple[bytes, asyncio.Future[Any]]] = []
        self._active = 0
        self.tasks: set[asyncio.Task[None]] = set()

    def submit(self, command: bytes) -> asyncio.Future[Any]:
        """The future's result is the reply, or the exception that stands in its place."""
        loop = asyncio.get_running_loop()
        reply = loop.create_future()
        if not self._queue and self._active < _CONNECTIONS:
            self._active += 1
            task = loop.create_task(self._drain())
            self.tasks.add(task)
            task.add_done_callback(self.tasks.discard)
        self._queue.append((command, reply))
        return reply

    async def _drain(self) -> None:
        try:
            while self._queue:
                batch, self._queue = self._queue, []
                try:
                    replies = await self._exchange([command for command, _ in batch])
                except Exception as error:
                    await self._node.drop_idle()
                    # Those still waiting would only meet the same fault, later.
                    batch, self._queue = batch + self._queue, []
                    replies = [error] * len(batch)
                for (_, future), reply in zip(batch, replies, strict=True):
                    if not future.done():
                        future.set_result(reply)
        finally:
            self._active -= 1

    async def _exchange(self, commands: list[bytes]) -> list[Any]:
        options = self._node.options
        data = b"".join([*commands, self._barrier or b""])
        connection = await self._node.acquire()
        try:
            async with asyncio.timeout(options.timeout + len(data) / _BYTES_A_SECOND):
                await connection.send_packed_command(data, check_health=False)
                replies = [await _reply(connection) for _ in commands]
                confirmed = await _reply(connection) if self._barrier else None
        except BaseException:
            await connection.disconnect(nowait=True)
            raise
        self._node.release(connection)
        if confirmed is None:
            return replies
        if not isinstance(confirmed, Exception):
            if options.satisfied_by(confirmed):
                return replies
            confirmed = NotReplicatedError("too few copies of the write were confirmed in time")
        return [reply if isinstance(reply, Exception) else confirmed for reply in replies]


async def _reply(connection: AbstractConnection) -> Any:
    try:
        return await connection.read_response()
    except ResponseError as error:
        return error
