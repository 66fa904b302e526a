"""One method for each route."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import ExitStack
from dataclasses import asdict
from datetime import datetime
from typing import IO, TYPE_CHECKING, Any, Literal, Self, Unpack

import msgspec
import numpy as np

from sketchcore.checks import check_count
from sketchcore.client import answers
from sketchcore.client.answers import CollectionInfo, Ingested, typed
from sketchcore.client.journal import Journal
from sketchcore.client.options import Comparison, Estimation, Likeness, Range, Reading, Time
from sketchcore.client.sending import Sender, checked_key
from sketchcore.client.transport import Transport, decoded
from sketchcore.errors import (
    InvalidEventError,
    InvalidInputError,
    InvalidSpecError,
    SpecMismatchError,
    UnavailableError,
    quote,
)
from sketchcore.events import EventBatch, stream_name
from sketchcore.formats import ReadOptions, read_columns, read_file, read_objects
from sketchcore.names import MAX_PAGE, check_name
from sketchcore.receipt import Receipt
from sketchcore.spec import SketchSpec

if TYPE_CHECKING:
    from sketchcore.sketch import Sketch


class Client:
    """A connection to a Sketchcore service, safe to share between threads.

    `url` and `api_key` default to SKETCHCORE_URL and SKETCHCORE_API_KEY. Other settings, such as
    `verify`, go to `httpx.Client`.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        api_key: str | None = None,
        timeout: float = 120,
        retries: int = 10,
        **settings: Any,
    ) -> None:
        self.transport = Transport(url, api_key, timeout, retries, **settings)

    def close(self) -> None:
        self.transport.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client of {self.transport.url}>"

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
        if bucket is not None:
            body["window"] = {"bucket": bucket, "retention": retention}
        elif retention is not None:
            raise InvalidInputError("retention needs a bucket, such as 1h")
        return typed(self._json("PUT", path_of(collection), body=body), CollectionInfo)

    def collection(self, collection: str) -> CollectionInfo:
        return typed(self._json("GET", path_of(collection)), CollectionInfo)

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

    def update(
        self,
        collection: str,
        events: Any,
        *,
        idempotency_key: str | None = None,
        batch_size: int | None = None,
        **reading: Unpack[Reading],
    ) -> Ingested:
        """Add events: mappings or tuples in any iterable, a DataFrame, or an Arrow table.

        A tuple is `(stream, key, delta, time)`, without its first item if `stream` is given; the
        last two are optional. Input that has a length is checked whole before any is sent.
        """
        found = self.collection(collection)
        batches = read_objects(events, options_for(found, **reading))
        checked = list(batches) if isinstance(events, Sized) else batches
        return self._send(found, checked, batch_size, key=idempotency_key)

    def update_many(
        self,
        collection: str,
        stream: str | int | Iterable[Any],
        keys: Iterable[Any],
        deltas: Iterable[Any] | None = None,
        times: Iterable[Any] | None = None,
        *,
        idempotency_key: str | None = None,
        batch_size: int | None = None,
        on_error: Literal["refuse", "skip"] = "refuse",
    ) -> Ingested:
        """Add events from columns. `stream` is one name or a column; deltas default to 1."""
        found = self.collection(collection)
        one = stream_name(stream) if np.isscalar(stream) else None
        given = {"stream": stream if one is None else None, "delta": deltas, "time": times}
        columns = {"key": keys} | {role: c for role, c in given.items() if c is not None}
        batches = read_columns(columns, options_for(found, stream=one, on_error=on_error))
        checked = list(batches) if isinstance(keys, Sized) else batches
        return self._send(found, checked, batch_size, key=idempotency_key)

    def ingest(
        self,
        collection: str,
        file: str | os.PathLike[str] | IO[bytes],
        *,
        idempotency_key: str | None = None,
        batch_size: int | None = None,
        journal: Journal | None = None,
        on_batch: Callable[[Receipt], None] | None = None,
        **reading: Unpack[Reading],
    ) -> Ingested:
        """Add the events of a file in any known format, in constant memory."""
        found = self.collection(collection)
        with ExitStack() as stack:
            if isinstance(file, str | os.PathLike):
                file = stack.enter_context(open(file, "rb"))
            elif not hasattr(file, "read") or not isinstance(file.read(0), bytes):
                raise InvalidInputError('open the file in binary mode, "rb", or pass its path')
            batches = read_file(file, options_for(found, **reading))
            settings = {"key": idempotency_key, "journal": journal, "on_batch": on_batch}
            return self._send(found, batches, batch_size, **settings)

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

    def _json(
        self,
        method: str,
        path: str,
        query: Mapping[str, Any] | None = None,
        *,
        body: object = None,
        key: str | None = None,
    ) -> Any:
        headers = {} if key is None else {"Idempotency-Key": key}
        content = None
        if body is not None:
            headers["Content-Type"] = "application/json"
            try:
                content = _ENCODER.encode(body)
            except (TypeError, ValueError) as error:
                raise InvalidInputError(f"the request cannot be sent: {error}") from None
        return decoded(
            self.transport.request(method, path, query, content=content, headers=headers)
        )

    def _send(
        self,
        found: CollectionInfo,
        batches: Iterable[EventBatch],
        size: int | None,
        **settings: Any,
    ) -> Ingested:
        size = None if size is None else check_count("batch_size", size)
        sender = Sender(self.transport, found, **settings)
        try:
            receipt = sender.send(batches, size)
        except Exception as error:
            if sender.applied:
                error.add_note(f"The first {sender.applied:,} events were stored before this.")
            raise
        if receipt.batches > 1 and self.collection(found.name).id != found.id:
            raise SpecMismatchError(
                f"collection {quote(found.name)} was deleted and created again while events were "
                "being sent, so it holds only the later ones; empty it and send them again"
            )
        return receipt


def path_of(collection: str, route: str = "") -> str:
    """The name is checked here because one like `..` would address something else."""
    check_name(collection)
    return f"/v1/collections/{collection}/{route}".rstrip("/")


def options_for(collection: CollectionInfo, **reading: Unpack[Reading]) -> ReadOptions:
    return ReadOptions(decimals=collection.decimals, timed=collection.window is not None, **reading)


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


def _plain(value: object) -> object:
    if isinstance(value, np.floating):
        return float(str(value))
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{quote(value)} has no form in JSON")


_ENCODER = msgspec.json.Encoder(enc_hook=_plain, decimal_format="number")
