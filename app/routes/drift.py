"""The ranking of what changed, as JSON or for Prometheus to scrape."""

from collections.abc import Iterator
from typing import Annotated, Literal

from fastapi import Query
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from pydantic import Field
from starlette.responses import Response

from app.call import Caller, CollectionName
from app.dispatch import COLLECTION, json_response, note_header
from app.gate import guarded_router
from app.schemas.answers import model_of
from sketchcore import answers
from sketchcore.queries import drift as queries

router = guarded_router("estimates")

# Every version of Prometheus reads this version of its text format.
_EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"
# For each field of a row: its metric and the metric's help. Only a counter may end in `_total`.
_OF_ROWS = {
    "estimate": ("estimate", "The distance between the range and the earlier range."),
    "lower": ("lower", "The lower end of the distance's interval."),
    "upper": ("upper", "The upper end of the distance's interval."),
    "total": ("volume", "The stream's total in the range."),
    "total_before": ("volume_before", "The stream's total in the earlier range."),
    "usual": ("usual", "The median of the baseline's distances."),
    "surprise": ("surprise", "Robust standard deviations above the usual distance."),
}


class DriftRequest(queries.DriftQuery):
    """The parameters of `drift`, and the form of its answer."""

    format: Literal["json", "prometheus"] = Field(
        "json", description="`prometheus` gives the same figures as gauges."
    )


@router.get(
    f"{COLLECTION}/drift",
    response_model=model_of(answers.Drift),
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
async def drift(
    call: Caller, collection: CollectionName, query: Annotated[DriftRequest, Query()]
) -> Response:
    """Every stream's distance between a range and the same range `lag` earlier, largest first."""
    answer = await queries.drift(call.backend, collection, query)
    if query.format == "json":
        return json_response(answer)
    registry = CollectorRegistry()
    registry.register(_Gauges(collection, answer))
    body = generate_latest(registry)
    return Response(body, headers=note_header(answer.note), media_type=_EXPOSITION)


class _Gauges(Collector):
    """One answer as gauges: at most nine series for each of `limit` streams, and five more."""

    def __init__(self, collection: str, answer: answers.Drift) -> None:
        self._collection, self._answer = collection, answer

    def collect(self) -> Iterator[GaugeMetricFamily]:
        answer = self._answer
        for field, (name, meaning) in _OF_ROWS.items():
            values = {row.stream: getattr(row, field) for row in answer.streams}
            yield self._by_stream(name, meaning, values)
        for name, streams, which in (
            ("appeared", answer.appeared, "the range"),
            ("vanished", answer.vanished, "the earlier range"),
        ):
            meaning = f"1 for a stream with events only in {which}."
            yield self._by_stream(name, meaning, dict.fromkeys(streams, 1))
        assert answer.start and answer.stop  # noqa: PT018
        for name, meaning, value in (
            ("compared_streams", "Streams that were ranked.", answer.compared),
            ("appeared_streams", "Streams that appeared.", answer.appeared_count),
            ("vanished_streams", "Streams that vanished.", answer.vanished_count),
            ("from_timestamp_seconds", "The start of the range.", answer.start.timestamp()),
            ("to_timestamp_seconds", "The end of the range.", answer.stop.timestamp()),
        ):
            gauge = GaugeMetricFamily(f"sketchcore_drift_{name}", meaning, labels=["collection"])
            gauge.add_metric([self._collection], value)
            yield gauge

    def _by_stream(
        self, name: str, meaning: str, values: dict[str, float | None]
    ) -> GaugeMetricFamily:
        labels = ["collection", "stream"]
        gauge = GaugeMetricFamily(f"sketchcore_drift_{name}", meaning, labels=labels)
        for stream, value in values.items():
            if value is not None:
                gauge.add_metric([self._collection, stream], float(value))
        return gauge
