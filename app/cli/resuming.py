"""Where `ingest` keeps each input's journal, and whether a run goes on or starts afresh."""

import os
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout
from xxhash import xxh3_128_hexdigest

from app.cli.output import complain
from sketchcore.client.journal import Journal, ResumeError

_FINISHED_KEPT_SECONDS = 90 * 86_400


def state_folder() -> Path:
    if chosen := os.environ.get("SKETCHCORE_STATE_DIR"):
        return Path(chosen)
    base = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(base, "sketchcore")


class Journals:
    """A journal belongs to one creation of a collection, so a new one starts from nothing."""

    def __init__(
        self,
        stack: ExitStack,
        collection_id: str,
        mode: Literal["auto", "resume", "restart"],
        period: float,
        unconfirmed: Literal["resend", "skip"] | None,
    ) -> None:
        self._stack, self._collection_id, self._mode = stack, collection_id, mode
        self._period, self._unconfirmed = period, unconfirmed
        self._folder = state_folder()

    def open(self, label: str, identity: str | None) -> Journal:
        path = None if identity is None else self._claim(label, identity)
        journal = Journal(path, period=self._period, unconfirmed=self._unconfirmed)
        if self._mode != "restart":
            journal.load()
        progress = journal.progress
        if progress.finished and self._mode == "auto":
            complain(
                "note",
                f"{label} was ingested before, and is being added again; --resume sends only "
                "what a file has gained",
            )
            journal.start_over()
            return journal
        if progress.stored.events or progress.sent:
            complain("note", f"{label}: going on after event {progress.stored.events:,}")
        # From here on, a plain second run goes on from this one, for every input of the command.
        journal.progress.finished = False
        journal.save()
        return journal

    def _claim(self, label: str, identity: str) -> Path | None:
        name = xxh3_128_hexdigest(os.fsencode(f"{self._collection_id}\n{identity}"))
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._stack.enter_context(FileLock(self._folder / f"{name}.lock", timeout=0))
        except Timeout:
            raise ResumeError(
                f"{label} is being ingested by another process; wait for it"
            ) from None
        except OSError as error:
            cause = (
                f"{self._folder}: {error.strerror}; set SKETCHCORE_STATE_DIR to a writable folder"
            )
            if self._mode == "resume":
                raise ResumeError(f"there is no record to resume from in {cause}") from None
            complain("warning", f"if interrupted, this run cannot be resumed: {cause}")
            return None
        return self._folder / f"{name}.json"

    def forget_old(self) -> None:
        """Unfinished journals stay, since losing one would count events twice."""
        for path in self._folder.glob("?" * 32 + ".json"):
            with suppress(OSError, ResumeError):
                if path.stat().st_mtime < time.time() - _FINISHED_KEPT_SECONDS:
                    journal = Journal(path)
                    journal.load()
                    progress = journal.progress
                    if progress.finished or not (progress.stored.events or progress.sent):
                        path.unlink()
                        path.with_suffix(".lock").unlink()
