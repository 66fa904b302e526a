"""The steps that queries about one stream or two have in common."""

import asyncio

from sketchcore.estimate import Estimate
from sketchcore.queries.normalizing import require_totals
from sketchcore.queries.parameters import Estimation
from sketchcore.queries.source import Source
from sketchcore.sketch import Sketch
from sketchcore.store import work
from sketchcore.window import Span

# Normalizing works on Python's integers, which cost about this many times more for each byte.
_NORMALIZING_COST = 16


async def read_pair(source: Source, a: str, b: str, spans: tuple[Span, Span]) -> list[Sketch]:
    """The sketches of two streams, each over its own span."""
    if spans[0] == spans[1]:
        return await source.sketches([a, b], spans[0])
    return [*await source.sketches([a], spans[0]), *await source.sketches([b], spans[1])]


async def estimate(source: Source, query: Estimation, *streams: tuple[str, Sketch]) -> Estimate:
    """The norm of one named sketch, or the distance between two."""
    if query.estimator is not None:
        # On first use these work out their interval, which is too slow for the event loop.
        return await asyncio.to_thread(_estimate, query, streams)
    cost = source.spec.sketch_bytes * (_NORMALIZING_COST if query.normalize else 1)
    return await work.compute(cost, _estimate, query, streams)


def _estimate(query: Estimation, streams: tuple[tuple[str, Sketch], ...]) -> Estimate:
    name, confidence, normalize = query.estimator, query.confidence, query.normalize
    if normalize:
        require_totals(streams)
    a = streams[0][1]
    if len(streams) == 1:
        return a.norm(estimator=name, confidence=confidence, normalize=normalize)
    return a.distance(streams[1][1], estimator=name, confidence=confidence, normalize=normalize)
