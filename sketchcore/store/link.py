"""The one way to Redis, single node or cluster: routing, re-sending and errors.

Every command sent here must be safe to repeat. Routing is done here rather than by redis-py's
cluster client because WAIT must follow a write on its own connection, and because that client's
pipelines re-send unasked and do not recover from NOSCRIPT.
"""

import asyncio
import logging
import time
from collections.abc import Sequence
from typing import Any

from redis import exceptions
from redis.asyncio.connection import Connection, parse_url
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

from sketchcore.errors import InvalidInputError, StoreFullError, UnavailableError
from sketchcore.store.node import Argument, LinkOptions, Node, NotReplicatedError, pack
from sketchcore.store.scripts import Script

log = logging.getLogger(__name__)

# Long enough to ride out a dropped connection, short enough that callers hear of an outage quickly.
_PATIENCE_SECONDS = 1.0


def parse_address(url: str) -> dict[str, Any]:
    try:
        address: dict[str, Any] = {"connection_class": Connection, **parse_url(url)}
        settings = address.copy()
        settings.pop("connection_class")(**settings)
    except (ValueError, TypeError, exceptions.RedisError):
        # The URL may hold a password, so neither it nor the parser's complaint is repeated.
        raise InvalidInputError(
            "the Redis URL is not valid: write redis://[user:password@]host:port[/db], rediss:// "
            "for TLS, or unix:///path, and percent-encode special characters in the password"
        ) from None
    return address


class Link:
    def __init__(self, url: str, options: LinkOptions) -> None:
        self._address, self._options = parse_address(url), options
        # Rises whenever data may have gone back in time: a restart, a failover.
        self.epoch = 0
        self._seed = Node(self._address, options, self._next_epoch)
        self._nodes: dict[tuple[str, int], Node] = {}
        self._slots: list[Node] = []
        self._clustered: bool | None = None
        self._discovery: asyncio.Task[None] | None = None
        self._last_failure = ""

    def _next_epoch(self) -> None:
        self.epoch += 1

    async def clustered(self) -> bool:
        if self._clustered is None:
            await self.call(b"", "PING")
        return bool(self._clustered)

    async def primaries(self) -> list[Node]:
        return list(dict.fromkeys(self._slots)) if await self.clustered() else [self._seed]

    async def call(self, key: bytes, *command: Argument, confirm: bool = False) -> Any:
        """Send a command to the server that holds `key`. `confirm` waits for replication."""
        return await self._send(key, command, confirm, None)

    async def run(
        self,
        script: Script,
        keys: Sequence[bytes],
        arguments: Sequence[Argument] = (),
        *,
        confirm: bool = False,
    ) -> Any:
        command = ("EVALSHA", script.sha, len(keys), *keys, *arguments)
        return await self._send(keys[0], command, confirm, script)

    async def _send(
        self, key: bytes, command: tuple[Argument, ...], confirm: bool, script: Script | None
    ) -> Any:
        packed = pack(*command)
        deadline, pause = None, 0.002
        while True:
            if self._clustered is None or (deadline and self._clustered):
                await self._discover()
            node = self._slots[key_slot(key)] if self._clustered else self._seed
            reply = await (node.writes if confirm else node.reads).submit(packed)
            if not isinstance(reply, Exception):
                if self._clustered is not None:
                    self._last_failure = ""
                    return reply
                # The server came back between discovery and the command.
                reply = exceptions.ConnectionError("the store's layout is not known yet")
            if isinstance(reply, exceptions.NoScriptError) and script:
                packed, script = pack("EVAL", script.source, *command[2:]), None
                continue
            now = time.monotonic()
            deadline = deadline or now + _PATIENCE_SECONDS
            if now >= deadline or not _may_pass(reply):
                raise self._failure(reply)
            await asyncio.sleep(pause)
            pause = min(2 * pause, 0.2)

    def _failure(self, error: Exception) -> UnavailableError:
        if (cause := f"{type(error).__name__}: {error}") != self._last_failure:
            self._last_failure = cause
            password = self._address.get("password")
            log.warning("store: %s", cause.replace(password, "***") if password else cause)
        if isinstance(error, exceptions.OutOfMemoryError):
            return StoreFullError(
                "the store has reached maxmemory; delete streams or collections, or give it more "
                "memory, then retry"
            )
        if isinstance(error, NotReplicatedError):
            what = "too few replicas confirmed the write"
        elif isinstance(error, exceptions.AuthenticationError | exceptions.NoPermissionError):
            what = "the store refused the service's credentials"
        else:
            what = "the store is not available"
        return UnavailableError(f"{what}; retry, and send a write with the same Idempotency-Key")

    async def _discover(self) -> None:
        if self._discovery is None or self._discovery.done():
            self._discovery = asyncio.create_task(self._read_slots())
        await asyncio.shield(self._discovery)

    async def _read_slots(self) -> None:
        """Learn whether this is a cluster, and its slots from the node that answers first."""
        nodes = [self._seed, *self._nodes.values()]
        asked = [node.reads.submit(pack("CLUSTER", "SLOTS")) for node in nodes]
        for answer in asyncio.as_completed(asked):
            reply = await answer
            if isinstance(reply, list):
                self._adopt(reply)
                return
            if self._clustered is None and _is_refusal(reply):
                self._clustered = False

    def _adopt(self, ranges: list[Any]) -> None:
        slots = [self._seed] * REDIS_CLUSTER_HASH_SLOTS
        for first, last, *members in ranges:
            # Replicas are remembered too: they can tell who took over.
            nodes = [self._node_at(host, port) for host, port, *_ in members]
            slots[first : last + 1] = nodes[:1] * (last + 1 - first)
        if slots != self._slots:
            self._next_epoch()
        self._slots, self._clustered = slots, True

    def _node_at(self, host: bytes | None, port: int) -> Node:
        name = host.decode() if host else self._address.get("host", "localhost")
        if (name, port) not in self._nodes:
            address = self._address | {"host": name, "port": port}
            self._nodes[name, port] = Node(address, self._options, self._next_epoch)
        return self._nodes[name, port]

    async def close(self) -> None:
        if self._discovery:
            await self._discovery
        for node in (self._seed, *self._nodes.values()):
            await node.close()


def _is_refusal(reply: object) -> bool:
    """A working server said that it has no CLUSTER command for us."""
    return isinstance(reply, exceptions.ResponseError) and not _may_pass(reply)


def _may_pass(error: Exception) -> bool:
    """Whether the same command might succeed in a moment."""
    if isinstance(error, exceptions.AuthenticationError):
        return False
    if not isinstance(error, exceptions.ResponseError):
        return True
    # ASK is not followed: a shard's keys are used together, so it waits for its slot to settle.
    moving = exceptions.AskError | exceptions.TryAgainError | exceptions.ClusterDownError
    return isinstance(error, moving | exceptions.ReadOnlyError) or str(error).startswith(
        ("BUSY", "UNBLOCKED")
    )
