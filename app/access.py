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
    """Decides from a request's headers whether its caller may write, only read, or do neither.

    A service with API keys goes by the bearer key alone. One without lets everyone write, except
    for the pages of other sites that a browser has open.
    """

    def __init__(self, settings: Settings) -> None:
        self._keyed, self._any_host = settings.has_keys, settings.allow_no_key
        self._writer, self._reader = _stored(settings.api_key), _stored(settings.read_only_api_key)
        self._hosts = {name.strip().lower() for name in settings.allowed_hosts.split(",")} - {""}

    def may_write(self, headers: Headers) -> bool:
        """Whether the caller may write as well as read.

        A caller who may not even read raises UnauthorizedError for a missing or wrong key, or
        ForbiddenError for a foreign host name or origin. Header names must be in lower case.
        """
        if not self._keyed:
            self._require_own_origin(headers)
            return True
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        # All digests have the same length, and both keys are always compared, so the time that
        # this takes tells a caller nothing about either key.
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
    """Whether no other site can own this host name.

    A site can point its own DNS name at loopback, which makes its pages look like ours to a
    browser. It cannot do that with an IP address or with `localhost`.
    """
    name = _name_of(host)
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name == "localhost" or name.endswith(".localhost")
    return True
