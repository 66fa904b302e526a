"""Norms and distances over time."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query

from app.call import Caller, CollectionName
from app.dispatch import COLLECTION
from app.routes.estimates import Answer
from app.routes.ranges import range_used, span_of, window_of
from app.schemas.answers import History
from app.schemas.queries import HistoryQuery
from sketchcore.arrays import Words
from sketchcore.clock import format_duration, parse_duration, parse_time
from sketchcore.estimators import get_estimator
from sketchcore.sketch import Sketch
from sketchcore.spec import SketchSpec
from sketchcore.store.history import choose_steps, step_states, whole_buckets
from sketchcore.store.layout import Collection
from sketchcore.window import FOREVER, Span, Window

router = APIRouter(tags=["estimates"])


@router.get(f"{COLLECTION}/history", response_model=History)
async def history(
    call: Caller, collection: CollectionName, query: Annotated[HistoryQuery, Query()]
) -> Answer:
    """For each step: a's norm, its distance to b, or with `lag` its distance to its own past."""

    async def answer(found: Collection) -> Answer:
        window, reader = window_of(found, "history"), call.store.reader
        step, lag = _buckets(window, query.step, "step") or 1, _buckets(window, query.lag, "lag")
        other = query.b or (query.a if lag else None)
        span = span_of(found, query)
        # Steps count from the time asked for, not from where the retention cuts it.
        first = -FOREVER if query.start is None else parse_time(query.start) // window.bucket
        names = [query.a] if query.b is None or lag else [query.a, query.b]
        starts = await choose_steps(reader, found, names, Span(first, span.end), step, lag)
        a, b = await step_states(reader, found, query.a, starts), None
        if other is not None:
            earlier = range(starts.start - lag, starts.stop - lag, step)
            b = await step_states(reader, found, other, earlier)
        times = [window.time_of(start) for start in starts]
        used = Span(starts[0], starts[-1] + step) if starts else span
        return {
            **await asyncio.to_thread(_points, found.spec, query, times, a, b),
            "step": format_duration(step * window.bucket),
            **range_used(found, used),
        }

    return await call.large(collection, answer)


def _buckets(window: Window, text: str | None, field: str) -> int:
    return 0 if text is None else whole_buckets(window, parse_duration(text, field), field)


def _points(
    spec: SketchSpec, query: HistoryQuery, times: list[str | None], a: Words, b: Words | None
) -> Answer:
    estimator = get_estimator(spec, query.estimator)
    points, undefined = [], []
    for at, time in enumerate(times):
        sketch = Sketch.from_state(spec, a[at])
        other = None if b is None else Sketch.from_state(spec, b[at])
        if query.normalize and 0 in (sketch.total, 1 if other is None else other.total):
            undefined.append(time)
            continue
        values = sketch.values(minus=other, normalize=query.normalize)
        found = estimator.estimate(values, query.confidence)
        bounds = {name: getattr(found, name) for name in ("estimate", "lower", "upper", "root")}
        points.append({"time": time, **bounds})
    return {
        "points": points,
        "undefined": undefined,
        "confidence": query.confidence,
        "estimator": estimator.name,
        "alpha": spec.alpha,
        "k": spec.k,
    }
