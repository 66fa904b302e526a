"""The ids that make a write count once, however often it is sent. lua/once.lua checks them."""

import secrets
from dataclasses import dataclass
from types import TracebackType
from typing import NamedTuple

from xxhash import xxh3_128_digest

from sketchcore.errors import IdempotencyError
from sketchcore.store.layout import Shard
from sketchcore.store.node import Argument

# Re-sends end within seconds; the rest is for a copy held up in the network.
_LANE_MILLISECONDS = 600_000
_DIGEST_BYTES, _NONCE_BYTES = 16, 6


class Marker(NamedTuple):
    key: bytes
    arguments: tuple[Argument, Argument, Argument]


class Lane:
    """The id of writes that have none from their caller.

    A lane carries one write at a time, each with a higher number, and Redis keeps only the latest.
    So these ids take memory for each write in flight, not for each write ever made.
    """

    def __init__(self, free: list["Lane"]) -> None:
        self._free = free
        self._suffix = b"w:" + secrets.token_urlsafe(9).encode()
        self._number = 0

    def marker(self, shard: Shard) -> Marker:
        return Marker(shard.prefix + self._suffix, ("lane", self._number, _LANE_MILLISECONDS))

    def __enter__(self) -> "Lane":
        self._number += 1
        return self

    def __exit__(
        self, kind: type[BaseException] | None, _error: object, _trace: TracebackType | None
    ) -> None:
        self._free.append(self)


class Lanes:
    def __init__(self) -> None:
        self._free: list[Lane] = []

    def take(self) -> Lane:
        return self._free.pop() if self._free else Lane(self._free)


@dataclass(frozen=True, slots=True)
class RequestId:
    """Digests of a caller's idempotency key and of what the request asks for."""

    key: bytes
    fingerprint: bytes

    @classmethod
    def of(cls, key: str, *content: bytes) -> "RequestId":
        digests = b"".join(map(xxh3_128_digest, content))
        return cls(xxh3_128_digest(key.encode(errors="surrogatepass")), xxh3_128_digest(digests))

    def home_key(self, home: Shard) -> bytes:
        """Where the first receipt is kept."""
        return home.prefix + b"r:" + self.key

    def part_key(self, shard: Shard) -> bytes:
        """On a cluster, where another shard records that it has its part."""
        return shard.prefix + b"p:" + xxh3_128_digest(self.key + self.fingerprint)

    def home_value(self, nonce: bytes, receipt: bytes) -> bytes:
        return self.fingerprint + nonce + receipt

    def open(self, value: bytes) -> tuple[bytes, bytes]:
        """The nonce and receipt of a stored value, which must be of this same request."""
        if not value.startswith(self.fingerprint):
            raise IdempotencyError(
                "this Idempotency-Key was already used for another request; give each batch a "
                "key of its own"
            )
        end = _DIGEST_BYTES + _NONCE_BYTES
        return value[_DIGEST_BYTES:end], value[end:]


def new_nonce() -> bytes:
    """Tells the service's own re-send, which is no replay, from the caller's repeat."""
    return secrets.token_bytes(_NONCE_BYTES)
