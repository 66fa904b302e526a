"""One method for each route."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from sketchcore.client import answers
from sketchcore.client.answers import CollectionInfo, typed
from sketchcore.client.connection import path_of
from sketchcore.client.ingesting import Ingesting, options_for
from sketchcore.client.options import Comparison, Estimation, Likeness, Range, Time
from sketchcore.client.sending import checked_key
from sketchcore.client.transport import decoded
from sketchcore.errors import (
    InvalidEventError,
    InvalidInputError,
    InvalidSpecError,
    UnavailableError,
    quote,
)
from sketchcore.events import stream_name
from sketchcore.names import MAX_PAGE
from sketchcore.receipt import Receipt
from sketchcore.spec import SketchSpec

__all__ = ["Client", "options_for", "path_of", "query_of"]

if TYPE_CHECKING:
    from sketchcore.sketch import Sketch


class Client(Ingesting):
    """A connection to a Sketchcore service, safe to share between threads.

    `url` and `api_key` default to SKETCHCORE_URL and SKETCHCORE_API_KEY. Other settings, such as
    `verify`, go to `httpx.Client`.
    """

    def alive(self) -> bool:
        return self._answers("/healthz")

    def ready(self) -> bool:
        """Whether the store is reachable and the kernels are compiled."""
        return self._answers("/readyz")

    def plan(
        self,
        *,
        epsilon: float,
        alpha: float = 1,
        confidence: float | None = None,
        streams: int | None = None,
    ) -> answers.Plan:
        query = {"alpha": alpha, "epsilon": epsilon, "confidence": confidence, "streams": streams}
        return typed(self._json("GET", "/v1/plan", query), answers.Plan)

    def create(
        self,
        collection: str,
        spec: SketchSpec | None = None,
        *,
        bucket: str | None = None,
        retention: str | None = None,
        keep_keys: int = 0,
        **fields: Any,
    ) -> CollectionInfo:
        """Create a collection, or find it with this same spec.

        `fields` are `alpha`, `k`, `seed`, `decimals`, `projection` and `sparsity`, or `epsilon` and
        `confidence` in place of `k`. A `bucket`, such as "1h", makes it windowed.
        """
        if not isinstance(spec, SketchSpec | None):
            raise InvalidSpecError(
                f"spec must be a SketchSpec, not {type(spec).__name__}; or name its fields, "
                "as in alpha=1.5"
            )
        body = (asdict(spec) if spec else {}) | fields
        if keep_keys != 0:
            body["keep_keys"] = keep_keys
        if bucket is not None:
            body["window"] = {"bucket": bucket, "retention": retention}
        elif retention is not None:
            raise InvalidInputError("retention needs a bucket, such as 1h")
        return typed(self._json("PUT", path_of(collection), body=body), CollectionInfo)

    def collections(self) -> list[CollectionInfo]:
        return typed(self._json("GET", "/v1/collections")["collections"], list[CollectionInfo])

    def delete_collection(self, collection: str) -> None:
        self.transport.request("DELETE", path_of(collection))

    def streams(self, collection: str, *, prefix: str = "") -> Iterator[str]:
        """Every name in order, fetched a page at a time."""
        query: dict[str, Any] = {"prefix": prefix, "limit": MAX_PAGE, "cursor": ""}
        while query["cursor"] is not None:
            page = self._json("GET", path_of(collection, "streams"), query)
            yield from (stream["name"] for stream in page["streams"])
            query["cursor"] = page["next_cursor"]

    def delete_stream(self, collection: str, stream: str) -> None:
        query = {"stream": stream_name(stream)}
        self.transport.request("DELETE", path_of(collection, "streams"), query)

    def upload(
        self,
        collection: str,
        stream: str,
        sketch: "Sketch | bytes | bytearray | memoryview",
        *,
        time: Time = None,
        idempotency_key: str | None = None,
    ) -> Receipt:
        """Add a sketch that was built elsewhere to a stream."""
        response = self.transport.request(
            "POST",
            path_of(collection, "sketch"),
            {"stream": stream_name(stream), "time": time},
            content=_sketch_bytes(sketch),
            headers={
                "Content-Type": "application/octet-stream",
                "Idempotency-Key": checked_key(idempotency_key),
            },
        )
        return typed(decoded(response), Receipt)

    def merge(
        self,
        collection: str,
        into: str,
        sources: Iterable[str],
        weights: Iterable[int] | None = None,
        *,
        idempotency_key: str | None = None,
    ) -> Receipt:
        """Add the weighted sum of the sources to `into`."""
        body = {
            "into": stream_name(into, "into"),
            "sources": _names(sources, "sources"),
            "weights": None if weights is None else _listed(weights, "weights"),
        }
        key = checked_key(idempotency_key)
        return typed(self._json("POST", path_of(collection, "merge"), body=body, key=key), Receipt)

    def sketch(self, collection: str, stream: str, **span: Unpack[Range]) -> "Sketch":
        from sketchcore.sketch import Sketch

        query = query_of(span, stream=stream_name(stream))
        response = self.transport.request("GET", path_of(collection, "sketch"), query)
        return Sketch.from_bytes(response.content)

    def norm(self, collection: str, stream: str, **options: Unpack[Estimation]) -> answers.Norm:
        query = query_of(options, stream=stream_name(stream))
        response = self.transport.request("GET", path_of(collection, "norm"), query)
        return typed(decoded(response, exact=True), answers.Norm)

    def distance(
        self, collection: str, a: str, b: str, **options: Unpack[Comparison]
    ) -> answers.Distance:
        query = query_of(options, a=stream_name(a, "a"), b=stream_name(b, "b"))
        answer = self._json("GET", path_of(collection, "distance"), query)
        return typed(answer, answers.Distance)

    def similarity(
        self, collection: str, a: str, b: str, **options: Unpack[Likeness]
    ) -> answers.SimilarityAnswer:
        query = query_of(options, a=stream_name(a, "a"), b=stream_name(b, "b"))
        answer = self._json("GET", path_of(collection, "similarity"), query)
        return typed(answer, answers.SimilarityAnswer)

    def entropy(
        self,
        collection: str,
        stream: str,
        *,
        confidence: float | None = None,
        **span: Unpack[Range],
    ) -> answers.EntropyAnswer:
        query = query_of(span, stream=stream_name(stream), confidence=confidence)
        return typed(
            self._json("GET", path_of(collection, "entropy"), query), answers.EntropyAnswer
        )

    def neighbors(
        self,
        collection: str,
        stream: str | None = None,
        *,
        events: Mapping[Any, Any] | Iterable[tuple[Any, Any] | Mapping[str, Any]] | None = None,
        limit: int = 10,
        prefix: str = "",
        max_distance: float | None = None,
        **options: Unpack[Estimation],
    ) -> list[answers.Neighbor]:
        """The streams nearest to a stream, or to `events`: `{key: delta}`, pairs or mappings."""
        if (stream is None) == (events is None):
            raise InvalidInputError("give a stream or events, and not both")
        query = query_of(options, limit=limit, prefix=prefix, max_distance=max_distance)
        path = path_of(collection, "neighbors")
        if events is None:
            answer = self._json("GET", path, query | {"stream": stream_name(stream)})
        else:
            answer = self._json("POST", path, query, body={"events": _vector(events)})
        span = {end: answer.get(end) for end in ("from", "to")}
        return typed([row | span for row in answer["neighbors"]], list[answers.Neighbor])

    def pairwise(
        self,
        collection: str,
        streams: Sequence[str] | None = None,
        *,
        prefix: str | None = None,
        gamma: float | None = None,
        **options: Unpack[Estimation],
    ) -> answers.Matrix:
        """Distances between the streams named, or else all with the prefix."""
        path, query = path_of(collection, "pairwise"), query_of(options, gamma=gamma, prefix=prefix)
        if streams is None:
            answer = self._json("GET", path, query)
        elif prefix is None:
            answer = self._json("POST", path, query, body={"streams": _names(streams, "streams")})
        else:
            raise InvalidInputError("give streams or a prefix, not both")
        shape = (len(answer["streams"]),) * 2
        distances, kernel = answer["distances"], answer.get("kernel")
        start, stop = typed([answer.get("from"), answer.get("to")], list[datetime | None])
        return answers.Matrix(
            streams=answer["streams"],
            distances=np.array(distances, np.float64).reshape(shape),
            kernel=None if kernel is None else np.array(kernel, np.float64).reshape(shape),
            estimator=answer["estimator"],
            start=start,
            stop=stop,
        )

    def history(
        self,
        collection: str,
        a: str,
        b: str | None = None,
        *,
        step: str | None = None,
        lag: str | None = None,
        **options: Unpack[Estimation],
    ) -> answers.History:
        """For each step: a's norm, its distance to b, or with `lag` its distance to its past."""
        b = None if b is None else stream_name(b, "b")
        query = query_of(options, a=stream_name(a, "a"), b=b, step=step, lag=lag)
        return typed(self._json("GET", path_of(collection, "history"), query), answers.History)

    def _answers(self, path: str) -> bool:
        try:
            return self.transport.request("GET", path, retry=False).is_success
        except UnavailableError:
            return False


def query_of(options: Mapping[str, Any], **more: Any) -> dict[str, Any]:
    renamed = {n.replace("start", "from").replace("stop", "to"): v for n, v in options.items()}
    return renamed | more


def _names(names: Iterable[str], what: str) -> list[str]:
    if isinstance(names, str):
        raise InvalidInputError(f"{what} must be a list of names, not one name")
    return [stream_name(name, what) for name in _listed(names, what)]


def _listed(values: object, what: str) -> list[Any]:
    # Iterating a mapping gives its keys, and iterating bytes gives numbers.
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InvalidInputError(f"{what} must be a list, not {type(values).__name__}")
    return list(values)


def _sketch_bytes(sketch: object) -> bytes:
    if isinstance(sketch, bytes | bytearray | memoryview):
        return bytes(sketch)
    from sketchcore.sketch import Sketch

    if not isinstance(sketch, Sketch):
        raise InvalidInputError(
            f"sketch must be a Sketch or its bytes, not {type(sketch).__name__}"
        )
    return sketch.to_bytes()


def _vector(events: Any) -> list[Mapping[str, Any]]:
    if hasattr(events, "iloc") and events.ndim == 2:
        events = events.to_dict("records")
    listed = _listed(events.items() if hasattr(events, "items") else events, "events")
    body = []
    for number, event in enumerate(listed, 1):
        if isinstance(event, tuple | list | np.ndarray) and len(event) == 2:
            event = {"key": event[0], "delta": event[1]}
        if not isinstance(event, Mapping):
            raise InvalidEventError(
                f"event {number}: must be a pair (key, delta) or a mapping, not {quote(event)}"
            )
        body.append(event)
    return body
