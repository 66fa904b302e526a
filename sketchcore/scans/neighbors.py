"""The nearest streams, exactly as brute force over `Sketch.distance` would find them."""

import heapq
import threading
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter

import numpy as np

from sketchcore.arrays import Floats
from sketchcore.checks import check_count, check_max_distance
from sketchcore.errors import InvalidInputError, StreamNotFoundError, quote
from sketchcore.estimate import Estimate
from sketchcore.estimators import get_estimator
from sketchcore.estimators.base import DEFAULT_CONFIDENCE, check_confidence
from sketchcore.scans.matrix import ScanMatrix
from sketchcore.sketch import Sketch, check_normalize, check_spec
from sketchcore.spec import SketchSpec

# Bytes of sketches copied at a time.
_BATCH_BYTES = 1 << 20

NamedSketches = Iterable[tuple[str, Sketch]]


@dataclass(frozen=True, slots=True)
class Neighbor:
    stream: str
    distance: Estimate


def rank(
    query: Sketch,
    named_sketches: NamedSketches,
    *,
    limit: int,
    max_distance: float | None = None,
    estimator: str | None = None,
    confidence: float = DEFAULT_CONFIDENCE,
    normalize: bool = False,
) -> list[Neighbor]:
    """The `limit` nearest by exact subtraction, nearest first and then by name.

    Only that many are held at a time. Under `normalize`, streams whose total is 0 are left out.
    """
    limit, reach = check_count("limit", limit), check_max_distance(max_distance)
    confidence = check_confidence(confidence)
    chosen = get_estimator(query.spec, estimator)
    if normalize:
        # Refuses a query whose total is 0, even if there is nothing to compare it with.
        query.values(normalize=True)

    def measured() -> Iterator[tuple[float, str, Floats]]:
        for name, sketch in named_sketches:
            if normalize and not sketch.state[-1].any():
                continue
            values = query.values(minus=sketch, normalize=normalize)
            point = float(chosen.points(values[None])[0])
            if point <= reach:
                yield point, name, values

    nearest = heapq.nsmallest(limit, measured(), key=itemgetter(0, 1))
    return [Neighbor(name, chosen.estimate(values, confidence)) for _, name, values in nearest]


class NeighborIndex(MutableMapping[str, Sketch]):
    """Named sketches of one spec, searchable by distance. It is safe across threads.

    Sketches are copied in and out: after changing one, assign it again.
    """

    def __init__(
        self, spec: SketchSpec, sketches: Mapping[str, Sketch] | NamedSketches = ()
    ) -> None:
        self.spec = check_spec(spec)
        self.matrix = ScanMatrix(spec)
        self._states: dict[str, bytes] = {}
        self._lock = threading.Lock()
        self.put_many(sketches)

    def put_many(self, sketches: Mapping[str, Sketch] | NamedSketches) -> None:
        """Insert or replace sketches, several times faster than one by one."""
        if not isinstance(sketches, Iterable):
            raise _not_named(sketches)
        items = iter(sketches.items() if isinstance(sketches, Mapping) else sketches)
        size = max(1, _BATCH_BYTES // self.spec.sketch_bytes)
        while batch := [self._named_state(item) for item in islice(items, size)]:
            names, states = zip(*batch, strict=True)
            stacked = np.frombuffer(bytearray().join(states), np.uint64)
            with self._lock:
                self.matrix.put(names, stacked.reshape(-1, *self.spec.shape))
                self._states.update(batch)

    def _named_state(self, item: object) -> tuple[str, bytes]:
        if not isinstance(item, tuple | list) or len(item) != 2:
            raise _not_named(item)
        name, sketch = item
        if not isinstance(name, str) or not isinstance(sketch, Sketch):
            raise InvalidInputError(
                f"an index maps text to a Sketch, not {quote(name)} to {type(sketch).__name__}"
            )
        self.spec.require_same(sketch.spec)
        return name, sketch.state.tobytes()

    def _sketch(self, state: bytes) -> Sketch:
        words = np.frombuffer(bytearray(state), np.uint64)
        return Sketch.from_state(self.spec, words.reshape(self.spec.shape))

    def __setitem__(self, name: str, sketch: Sketch) -> None:
        self.put_many([(name, sketch)])

    def __getitem__(self, name: str) -> Sketch:
        return self._sketch(self._states[name])

    def __delitem__(self, name: str) -> None:
        with self._lock:
            del self._states[name]
            self.matrix.remove([name])

    def __contains__(self, name: object) -> bool:
        return name in self._states

    def __iter__(self) -> Iterator[str]:
        return iter(self._states)

    def __len__(self) -> int:
        return len(self._states)

    def __reduce__(self) -> tuple[type["NeighborIndex"], tuple[SketchSpec, dict[str, Sketch]]]:
        with self._lock:
            return type(self), (self.spec, dict(self))

    def neighbors(
        self,
        query: str | Sketch,
        *,
        limit: int = 10,
        prefix: str = "",
        max_distance: float | None = None,
        estimator: str | None = None,
        confidence: float = DEFAULT_CONFIDENCE,
        normalize: bool = False,
    ) -> list[Neighbor]:
        """The streams nearest to a sketch, or to a named stream, which is itself left out."""
        if not isinstance(query, Sketch | str):
            raise InvalidInputError(
                f"query must be a Sketch, or a stream's name as text, not {quote(query)}"
            )
        if not isinstance(prefix, str):
            raise InvalidInputError(f"prefix must be text, not {quote(prefix)}")
        normalize = check_normalize(normalize)
        with self._lock:
            if isinstance(query, Sketch):
                sketch, exclude = query, None
            elif query in self._states:
                sketch, exclude = self[query], query
            else:
                raise StreamNotFoundError(f"the index has no stream {quote(query)}")
            names = self.matrix.candidates(
                sketch,
                limit=limit,
                exclude=exclude,
                prefix=prefix,
                max_distance=max_distance,
                estimator=estimator,
                normalize=normalize,
            )
            states = [self._states[name] for name in names]
        return rank(
            sketch,
            zip(names, map(self._sketch, states), strict=True),
            limit=limit,
            max_distance=max_distance,
            estimator=estimator,
            confidence=confidence,
            normalize=normalize,
        )


def _not_named(value: object) -> InvalidInputError:
    return InvalidInputError(
        "an index takes a mapping from names to sketches, or pairs (name, sketch); "
        f"found {type(value).__name__}"
    )
