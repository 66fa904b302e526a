"""One exception tree. Each class carries the stable code and HTTP status that the service sends."""


class SketchcoreError(Exception):
    """The root of every error that Sketchcore raises on purpose."""

    code = "error"
    status = 500


class InvalidInputError(SketchcoreError, ValueError):
    """Something the caller sent cannot be used."""

    code = "invalid_input"
    status = 422


class InvalidSpecError(InvalidInputError):
    code = "invalid_spec"


class InvalidEventError(InvalidInputError):
    code = "invalid_event"


class InvalidSketchError(InvalidInputError):
    code = "invalid_sketch"


class InvalidBackupError(InvalidInputError):
    code = "invalid_backup"


class NotApplicableError(InvalidInputError):
    """The query or estimator has no meaning for this spec or stream."""

    code = "not_applicable"


class CapacityError(InvalidInputError):
    """A sketch's entries have outgrown their integers."""

    code = "capacity_exceeded"


class LimitError(InvalidInputError):
    """The request asks for more work or memory than a stated limit allows."""

    code = "limit_exceeded"


class TooLargeError(LimitError):
    code = "too_large"
    status = 413


class UnsupportedMediaError(InvalidInputError):
    code = "unsupported_media"
    status = 415


class IdempotencyError(InvalidInputError):
    code = "idempotency_key_reused"


class NewerFormatError(InvalidInputError):
    """The data was written by a later release."""

    code = "newer_format"


class SpecMismatchError(SketchcoreError, ValueError):
    code = "spec_mismatch"
    status = 409


class RestoreConflictError(SketchcoreError):
    code = "restore_conflict"
    status = 409


class NotFoundError(SketchcoreError, LookupError):
    code = "not_found"
    status = 404


class CollectionNotFoundError(NotFoundError):
    code = "collection_not_found"


class StreamNotFoundError(NotFoundError):
    code = "stream_not_found"


class MethodNotAllowedError(SketchcoreError):
    code = "method_not_allowed"
    status = 405


class RequestTimeoutError(SketchcoreError):
    code = "request_timeout"
    status = 408


class UnauthorizedError(SketchcoreError):
    code = "unauthorized"
    status = 401


class ForbiddenError(SketchcoreError):
    code = "forbidden"
    status = 403


class CorruptDataError(SketchcoreError):
    """Stored bytes fail their checksum."""

    code = "corrupt_data"


class UnavailableError(SketchcoreError):
    """Trying again later, with the same idempotency key, is safe and may work."""

    code = "store_unavailable"
    status = 503


class StoreFullError(UnavailableError):
    code = "store_full"


class OverloadedError(UnavailableError):
    code = "overloaded"
    status = 429


def quote(value: object, limit: int = 80) -> str:
    """A user's value as short, printable text that is safe in a message or a log line."""
    if isinstance(value, int) and value.bit_length() > 4 * limit:
        return "a very long integer"
    text = repr(value[: limit + 1] if isinstance(value, str | bytes) else value)
    return text if len(text) <= limit else text[:limit] + "..."
