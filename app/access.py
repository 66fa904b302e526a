"""Who may call /v1."""

import hashlib
import hmac
import ipaddress
from collections.abc import Mapping
from functools import lru_cache

from pydantic import SecretStr

from app.settings import Settings
from sketchcore.errors import ForbiddenError, UnauthorizedError, quote

Headers = Mapping[bytes, bytes]


class Access:
    def __init__(self, settings: Settings) -> None:
        self._keyed, self._any_host = settings.has_keys, settings.allow_no_key
        self._writer, self._reader = _stored(settings.api_key), _stored(settings.read_only_api_key)
        self._hosts = {name.strip().lower() for name in settings.allowed_hosts.split(",")} - {""}

    def may_write(self, headers: Headers) -> bool:
        """Raises unless the caller may at least read."""
        if not self._keyed:
            self._require_own_origin(headers)
            return True
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        # Digests have one length, and both are always compared, so timing tells nothing.
        offered = hashlib.sha256(key.strip()).digest()
        writer = hmac.compare_digest(offered, self._writer)
        reader = hmac.compare_digest(offered, self._reader)
        if scheme.lower() != b"bearer" or not (writer | reader):
            raise UnauthorizedError("send a valid API key as 'Authorization: Bearer <key>'")
        return writer

    def _require_own_origin(self, headers: Headers) -> None:
        """With no key, only these checks stand between a web page and a service on loopback."""
        host = headers.get(b"host", b"localhost").decode("latin-1").lower()
        if not (self._any_host or _cannot_be_rebound(host) or _name_of(host) in self._hosts):
            raise ForbiddenError(
                f"with no API key the service does not answer to the name {quote(host)}; use "
                "localhost, set a key, or list the name in --allowed-hosts"
            )
        origin = headers.get(b"origin")
        foreign = (
            origin is not None and origin.decode("latin-1").lower().partition("://")[2] != host
        )
        if foreign or headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
            raise ForbiddenError(
                "with no API key, pages from other origins may not use the service"
            )


def _stored(key: SecretStr | None) -> bytes:
    return hashlib.sha256(key.get_secret_value().encode()).digest() if key else b""


def _name_of(host: str) -> str:
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


@lru_cache(maxsize=64)
def _cannot_be_rebound(host: str) -> bool:
    """Another site can point a DNS name at loopback, but not an address or `localhost`."""
    name = _name_of(host)
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name == "localhost" or name.endswith(".localhost")
    return True
