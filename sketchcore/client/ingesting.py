"""The client's methods that send events."""

import os
from collections.abc import Callable, Iterable, Sized
from contextlib import ExitStack
from typing import IO, Any, Literal, Unpack

import numpy as np

from sketchcore.checks import check_count
from sketchcore.client.answers import CollectionInfo, Ingested
from sketchcore.client.connection import Connection
from sketchcore.client.journal import Journal
from sketchcore.client.options import Reading
from sketchcore.client.sending import Sender
from sketchcore.errors import (
    InvalidInputError,
    SpecMismatchError,
    quote,
)
from sketchcore.events import EventBatch, stream_name
from sketchcore.formats import ReadOptions, read_columns, read_file, read_objects
from sketchcore.receipt import Receipt


class Ingesting(Connection):
    """The part of `Client` that reads events and sends them in batches."""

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


def options_for(collection: CollectionInfo, **reading: Unpack[Reading]) -> ReadOptions:
    """The caller's reading options, completed with those that the collection decides."""
    return ReadOptions(
        decimals=collection.decimals,
        timed=collection.window is not None,
        key_texts=collection.keep_keys > 0,
        **reading,
    )
