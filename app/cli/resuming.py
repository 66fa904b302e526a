"""Where `ingest` keeps each input's journal, and whether a run goes on or starts afresh."""

import os
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout
from xxhash import xxh3_128_hexdigest

from app.cli.output import complain
from sketchcore.client.journal import Journal, Progress, ResumeError

# A finished journal serves only --resume, and 90 days covers a job that runs once a quarter.
_FINISHED_KEPT_SECONDS = 90 * 86_400
# The journals of all queries into one collection share this many digits at the start of a name.
_SHARED_DIGITS = 16


def state_folder() -> Path:
    """Where journals are kept."""
    if chosen := os.environ.get("SKETCHCORE_STATE_DIR"):
        return Path(chosen)
    base = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(base, "sketchcore")


class _FlagJournal(Journal):
    """A journal whose refusals advise flags."""

    _RESTART, _UNCONFIRMED = "pass --restart", "--unconfirmed {}"


def _progress_in(path: Path) -> Progress:
    journal = _FlagJournal(path)
    journal.load()
    return journal.progress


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
        self._renames: dict[Journal, tuple[Path, Path]] = {}

    def open(self, label: str, identity: str | None, *, query: bool = False) -> Journal:
        """The journal of one input, locked against other processes until the command ends.

        Args:
            label: The input's name in messages.
            identity: What a later run knows the input by; None if it cannot be resumed.
            query: Whether the identity is the text of a query. A query that failed is often
                corrected before it is run again, so a new one goes on from any that was left
                unfinished. The journal's digest refuses it if it gives other events.
        """
        path = own = None if identity is None else self._claim(label, self._name(identity, query))
        if own and query and self._mode != "restart" and not _progress_in(own).begun:
            path = self._abandoned_query(own) or own
        journal = _FlagJournal(path, period=self._period, unconfirmed=self._unconfirmed)
        if path and own and path != own:
            self._renames[journal] = path, own
            complain("note", f"another query was left unfinished; its record is {path}")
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
        if progress.begun:
            complain("note", f"{label}: going on after event {progress.stored.events:,}")
        # From here on, a plain second run goes on from this one, for every input of the command.
        journal.progress.finished = False
        journal.save()
        return journal

    def finish(self, journal: Journal) -> None:
        """Note that all of an input is stored. A corrected query keeps the record it took over."""
        journal.finish()
        if journal in self._renames:
            os.replace(*self._renames[journal])

    def _name(self, identity: str, query: bool) -> str:
        name = xxh3_128_hexdigest(os.fsencode(f"{self._collection_id}\n{identity}"))
        if not query:
            return name
        shared = xxh3_128_hexdigest(self._collection_id.encode())
        return shared[:_SHARED_DIGITS] + name[_SHARED_DIGITS:]

    def _abandoned_query(self, own: Path) -> Path | None:
        paths = self._folder.glob(f"{own.name[:_SHARED_DIGITS]}*.json")
        for path in sorted(set(paths) - {own}):
            progress = _progress_in(path)
            if progress.begun and not progress.finished:
                # One that is locked is still running.
                with suppress(Timeout):
                    self._stack.enter_context(FileLock(path.with_suffix(".lock"), timeout=0))
                    return path
        return None

    def _claim(self, label: str, name: str) -> Path | None:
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
                    progress = _progress_in(path)
                    if progress.finished or not progress.begun:
                        path.unlink()
                        path.with_suffix(".lock").unlink()
