"""Why a consumer stops. Whatever the cause, the stored position matches the stored events."""

from sketchcore.errors import InvalidEventError, SketchcoreError, UnavailableError


class BadMessageError(InvalidEventError):
    """The message at this `partition` and `offset` cannot be read. Those before it are stored."""

    partition: int
    offset: int


class OffsetsLostError(SketchcoreError):
    """The topic no longer holds the messages that follow the stored position."""

    code = "offsets_lost"
    status = 409


class BrokerError(UnavailableError):
    """The brokers did not answer, or keep failing."""

    code = "broker_unavailable"
