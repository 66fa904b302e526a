"""One request, retried while that is safe, with the service's problems raised as exceptions."""

import os
import random
import ssl
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from email.utils import parsedate_to_datetime
from numbers import Real
from typing import Any

import httpx
import msgspec

from sketchcore import errors
from sketchcore.checks import check_count
from sketchcore.errors import InvalidInputError, SketchcoreError, UnavailableError, quote
from sketchcore.names import is_loopback

DEFAULT_URL = "http://127.0.0.1:8000"
_RETRIED = {408, 429, 502, 503, 504}
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_RETRY_AFTER = 0.25, 8.0, 60.0  # seconds
# Seconds. A socket takes little more.
_MAX_TIMEOUT = 1_000_000
# A service that has never answered is more likely misnamed than restarting.
_RETRIES_BEFORE_CONTACT = 2
_EXACT_JSON = msgspec.json.Decoder(float_hook=Decimal)
_BY_STATUS: dict[int, type[SketchcoreError]] = {
    401: errors.UnauthorizedError,
    403: errors.ForbiddenError,
    404: errors.NotFoundError,
    413: errors.TooLargeError,
    415: errors.UnsupportedMediaError,
    422: InvalidInputError,
    429: errors.OverloadedError,
    **dict.fromkeys((502, 503, 504), UnavailableError),
}


class UnreachableError(UnavailableError):
    """No answer came. A write may or may not have been stored."""

    code = "unreachable"


def _family(kind: type[SketchcoreError]) -> Iterator[type[SketchcoreError]]:
    for child in kind.__subclasses__():
        yield from _family(child)
    yield kind


_BY_CODE = {kind.code: kind for kind in _family(SketchcoreError)}


class Transport:
    """Safe to share between threads. Every write that it is given carries an idempotency key."""

    def __init__(
        self, url: str | None, api_key: str | None, timeout: float, retries: int, **settings: Any
    ) -> None:
        for name, text in ("url", url), ("api_key", api_key):
            if not isinstance(text, str | None):
                raise InvalidInputError(f"{name} must be text, not {type(text).__name__}")
        address = _address(url or os.environ.get("SKETCHCORE_URL") or DEFAULT_URL)
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._retries, self._contacted = check_count("retries", retries, 0), False
        key = (os.environ.get("SKETCHCORE_API_KEY", "") if api_key is None else api_key).strip()
        if not (key.isascii() and key.isprintable()):
            raise InvalidInputError("the API key must be printable ASCII")
        if address.scheme == "http":
            # Trusts nobody, and saves loading the certificates, which plain HTTP never needs.
            settings.setdefault("verify", ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        settings.setdefault("trust_env", not is_loopback(address.host))
        headers = httpx.Headers(settings.pop("headers", None))
        if key:
            headers["Authorization"] = f"Bearer {key}"
        seconds = _checked_timeout(timeout)
        limit = httpx.Timeout(seconds, connect=min(seconds, 10))
        self.http = httpx.Client(base_url=address, headers=headers, timeout=limit, **settings)

    def request(
        self,
        method: str,
        path: str,
        query: Mapping[str, Any] | None = None,
        *,
        content: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        retry: bool = True,
        cancel: threading.Event | None = None,
        on_refusal: Callable[[], None] | None = None,
    ) -> httpx.Response:
        """A successful response. Setting `cancel` ends the retries.

        `on_refusal` is called before a failure is raised, if no try can have changed anything.
        """
        params = {name: _text(name, v) for name, v in (query or {}).items() if v is not None}
        try:
            request = self.http.build_request(
                method, path, params=params, content=content, headers=headers
            )
        except (UnicodeError, httpx.InvalidURL) as error:
            raise InvalidInputError(f"the request cannot be sent: {error}") from None
        attempt, unanswered = 0, False
        while True:
            pause = min(_LONGEST_PAUSE, _FIRST_PAUSE * 2 ** min(attempt, 16))
            pause *= random.uniform(0.5, 1)
            try:
                response = self.http.send(request)
            except httpx.RequestError as error:
                connected = not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
                self._contacted |= connected
                unanswered |= connected
                failure: SketchcoreError = self._unreachable(error)
            else:
                self._contacted = True
                # httpx ties a response to its stream in a cycle, which would keep each batch in
                # memory until the garbage collector next ran.
                response.stream = httpx.ByteStream(b"")
                # The first try may have done the deleting.
                gone = method == "DELETE" and response.status_code == 404 and unanswered
                if response.is_success or gone:
                    return response
                failure = error_of(response)
                if response.status_code not in _RETRIED:
                    if on_refusal and response.is_client_error and not unanswered:
                        on_refusal()
                    raise failure
                unanswered |= response.status_code > 500
                pause = max(pause, _retry_after(response))
            hopeless = not self._contacted and attempt >= _RETRIES_BEFORE_CONTACT
            if not retry or hopeless or attempt >= self._retries or self.wait(pause, cancel):
                raise failure
            attempt += 1

    def wait(self, seconds: float, cancel: threading.Event | None) -> bool:
        """Whether the pause was cancelled."""
        return (cancel or threading.Event()).wait(seconds)

    def _unreachable(self, error: httpx.RequestError) -> UnreachableError:
        cause = str(error) or type(error).__name__
        return UnreachableError(
            f"no answer from {self.url} ({cause}); start the service with `sketchcore serve`, or "
            "check the address (--url or SKETCHCORE_URL)"
        )


def decoded(response: httpx.Response, *, exact: bool = False) -> Any:
    """The JSON of an answer. `exact` reads fractions as decimals."""
    try:
        return (_EXACT_JSON.decode if exact else msgspec.json.decode)(response.content)
    except (msgspec.DecodeError, UnicodeError):
        raise SketchcoreError(
            f"the answer is not JSON, so the URL may not be Sketchcore's: {quote(response.text)}"
        ) from None


def error_of(response: httpx.Response) -> SketchcoreError:
    """The exception for a failed response, from the service or from a proxy in front of it."""
    status = response.status_code
    kind = _BY_STATUS.get(status, SketchcoreError)
    try:
        problem = response.json()
        code, detail = str(problem["code"]), str(problem["detail"])
    except (ValueError, KeyError, TypeError):
        moved = response.headers.get("location")
        said = f"a redirect to {quote(moved)}" if moved else quote(response.text, 200)
        code, detail = kind.code, f"HTTP {status}, which is not Sketchcore's own answer: {said}"
    error = _BY_CODE.get(code, kind)(detail)
    error.code, error.status = code, status
    return error


def _address(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, UnicodeError):
        address = httpx.URL(url.strip() if "://" in url else f"http://{url.strip()}")
        usable = address.host and not address.query and (address.port or 0) < 2**16
        if usable and address.scheme in ("http", "https"):
            return address
    # The text is not repeated, since it may hold a password.
    raise InvalidInputError(f"the service's URL must look like {DEFAULT_URL}")


def _checked_timeout(timeout: float) -> float:
    value: object = timeout
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < timeout <= _MAX_TIMEOUT:
        raise InvalidInputError(
            f"timeout must be a number of seconds above 0 and at most {_MAX_TIMEOUT:,}, "
            f"not {quote(timeout)}"
        )
    return float(timeout)


def _text(name: str, value: Any) -> Any:
    # httpx would repeat the parameter for each item, or send the repr.
    if isinstance(value, Iterable) and not isinstance(value, str):
        raise InvalidInputError(f"{name} must be one value, not {quote(value)}")
    return value.isoformat() if isinstance(value, date) else value


def _retry_after(response: httpx.Response) -> float:
    text = response.headers.get("retry-after", "")
    with suppress(ValueError, TypeError):
        if text.isdigit():
            return min(float(text), _LONGEST_RETRY_AFTER)
        left = parsedate_to_datetime(text) - datetime.now(UTC)
        return min(left.total_seconds(), _LONGEST_RETRY_AFTER)
    return 0.0
