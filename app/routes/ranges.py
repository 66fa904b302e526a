"""From a query's times to spans of buckets, and back to the range that was used."""

from app.schemas.queries import Range, TwoStreams
from sketchcore.clock import parse_time
from sketchcore.errors import NotApplicableError
from sketchcore.store import layout
from sketchcore.store.layout import Collection
from sketchcore.window import ALWAYS, Span, Window


def window_of(collection: Collection, what: str) -> Window:
    if collection.window is None:
        raise NotApplicableError(
            f"{what} needs a windowed collection; create one with "
            '{"window": {"bucket": "1h"}} and send the events there'
        )
    return collection.window


def span_of(collection: Collection, query: Range) -> Span:
    return _span(collection, "", query.start, query.stop)


def spans_of(collection: Collection, query: TwoStreams) -> tuple[Span, Span]:
    """Each stream's own ends, where given, take the place of the shared ones."""
    start, stop = query.start, query.stop
    return (
        _span(collection, "a_", _either(query.a_from, start), _either(query.a_to, stop)),
        _span(collection, "b_", _either(query.b_from, start), _either(query.b_to, stop)),
    )


def _either(own: str | None, shared: str | None) -> str | None:
    return shared if own is None else own


def _span(collection: Collection, side: str, start: str | None, stop: str | None) -> Span:
    if collection.window is None and start is None and stop is None:
        return ALWAYS
    return window_of(collection, "a range of time").span(
        None if start is None else parse_time(start, f"from or {side}from" if side else "from"),
        None if stop is None else parse_time(stop, f"to or {side}to" if side else "to"),
        layout.now(),
    )


def range_used(collection: Collection, span: Span, side: str = "") -> dict[str, str | None]:
    if (window := collection.window) is None:
        return {}
    return {f"{side}from": window.time_of(span.first), f"{side}to": window.time_of(span.end)}


def ranges_used(collection: Collection, a: Span, b: Span) -> dict[str, str | None]:
    shared = range_used(collection, a) if a == b else {}
    return shared | range_used(collection, a, "a_") | range_used(collection, b, "b_")
