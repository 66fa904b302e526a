"""The work of `sketchcore ingest`."""

import os
import re
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any, Literal

import typer

from app.cli.output import complain, print_json, print_table, printable
from app.cli.resuming import Journals
from sketchcore.client import Client, CollectionInfo
from sketchcore.client.batching import BATCH_EVENTS, Queue
from sketchcore.client.client import options_for
from sketchcore.client.journal import Journal, ResumeError
from sketchcore.client.options import Reading
from sketchcore.clock import parse_duration
from sketchcore.errors import InvalidInputError, SketchcoreError
from sketchcore.formats import read_file
from sketchcore.receipt import Receipt

_STANDARD_INPUT = Path("-")
# Readers name an option as a query string spells it. Text in quotes is the user's own.
_OPTION = re.compile(
    r"""(?<!\w)('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
    rf"""|\b({"|".join(Reading.__annotations__)})=(\w*)"""
)


def as_flags(message: str) -> str:
    return _OPTION.sub(lambda m: m[1] or f"--{m[2].replace('_', '-')} {m[3]}".rstrip(), message)


@dataclass(kw_only=True)
class Job:
    url: str | None
    collection: str
    files: list[Path]
    reading: Reading
    check: bool
    batch_size: int | None
    mode: Literal["auto", "resume", "restart"]
    pipe_name: str | None
    unconfirmed: Literal["resend", "skip"] | None
    as_json: bool

    def run(self) -> None:
        inputs = self._inputs()
        with ExitStack() as stack:
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, _interrupt))
            client = stack.enter_context(Client(self.url))
            found = client.collection(self.collection)
            options_for(found, **self.reading)
            if self.reading.get("time_field") and found.window is None:
                complain("warning", f"{found.name} has no window, so --time-field is not used")
            if self.check:
                self._report({_label(path): self._check(found, path) for path in inputs})
                return
            period = parse_duration(found.idempotency_period, "idempotency_period") / 1000
            keeper = Journals(stack, found.id, self.mode, period, self.unconfirmed)
            journals = {path: keeper.open(_label(path), key) for path, key in inputs.items()}
            self._report({_label(p): self._send(client, p, j) for p, j in journals.items()})
            # Only now: until the whole command has ended, running it again must repeat no file.
            for journal in journals.values():
                journal.finish()
            keeper.forget_old()

    def _inputs(self) -> dict[Path, str | None]:
        """Each input, and the name by which a later run knows it again."""
        if not self.files and sys.stdin.isatty():
            raise typer.BadParameter("name a file, or pipe events to standard input")
        inputs: dict[Path, str | None] = {}
        for path in self.files or [_STANDARD_INPUT]:
            if path != _STANDARD_INPUT and path.is_file():
                identity: str | None = str(path.resolve())
            else:
                identity = self.pipe_name and f"pipe {self.pipe_name}"
            if identity is None and self.mode == "resume":
                raise typer.BadParameter("a pipe can be resumed only if --pipe-name names it")
            if path in inputs or (identity and identity in inputs.values()):
                raise typer.BadParameter(f"{printable(_label(path))} is named twice")
            inputs[path] = identity
        return inputs

    def _send(self, client: Client, path: Path, journal: Journal) -> dict[str, Any]:
        try:
            with _opened(path) as file, _progress(_label(path), file) as on_batch:
                receipt = client.ingest(
                    self.collection,
                    file,
                    batch_size=self.batch_size,
                    journal=journal,
                    on_batch=on_batch,
                    **self.reading,
                )
        except ResumeError:
            raise
        except (SketchcoreError, OSError) as error:
            error.__notes__ = [_how_to_go_on(journal)]
            raise
        except KeyboardInterrupt:
            complain("interrupted", f"{_label(path)}: {_how_to_go_on(journal)}")
            raise
        return asdict(receipt)

    def _check(self, found: CollectionInfo, path: Path) -> dict[str, Any]:
        with _opened(path) as file:
            queue, valid = Queue(read_file(file, options_for(found, **self.reading)), found), 0
            while count := len(queue.take(BATCH_EVENTS)):
                valid += count
        notes = ("skipped", "rounded", "causes", "warnings")
        return {"valid": valid} | {name: getattr(queue.report, name) for name in notes}

    def _report(self, receipts: dict[str, dict[str, Any]]) -> None:
        for label, receipt in receipts.items():
            for kind, field in (("skipped", "causes"), ("warning", "warnings")):
                receipt[field] = list(map(as_flags, receipt[field]))
                for text in receipt[field]:
                    complain(kind, f"{label}: {text}")
            if not any(receipt.get(count) for count in ("applied", "valid", "skipped", "resumed")):
                complain("warning", f"{label} holds no events")
        counts = ["valid" if self.check else "applied", "skipped", "rounded"]
        if self.as_json:
            totals = {name: sum(receipt[name] for receipt in receipts.values()) for name in counts}
            print_json(totals | {"files": [{"file": f} | r for f, r in receipts.items()]})
        else:
            counts += [] if self.check else ["streams"]
            counts += ["resumed"] * any(receipt.get("resumed") for receipt in receipts.values())
            rows = ([label, *(f"{r[name]:,}" for name in counts)] for label, r in receipts.items())
            print_table(["input", *counts], rows)
        sys.stdout.flush()


def _label(path: Path) -> str:
    if path == _STANDARD_INPUT:
        return "standard input"
    return os.fsencode(path).decode(errors="backslashreplace")


def _interrupt(*_: object) -> None:
    raise KeyboardInterrupt


def _how_to_go_on(journal: Journal) -> str:
    progress = journal.progress
    if not progress.stored.events and progress.sent is None:
        return "Nothing from this input was stored."
    doubt = (
        f", and perhaps {progress.sent.events - progress.stored.events:,} more"
        if progress.sent
        else ""
    )
    stored = f"The first {progress.stored.events:,} events are stored{doubt}."
    if not journal.durable:
        return f"{stored} Sending this input again would count them twice."
    return f"{stored} Run the command again, without --restart, to go on from there."


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    try:
        if path == _STANDARD_INPUT:
            yield sys.stdin.buffer
        else:
            with path.open("rb") as file:
                yield file
    except SketchcoreError as error:
        message = as_flags(str(error)) if isinstance(error, InvalidInputError) else str(error)
        error.args = (f"{_label(path)}: {message}",)
        raise


@contextmanager
def _progress(label: str, file: IO[bytes]) -> Iterator[Callable[[Receipt], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    size = os.fstat(file.fileno()).st_size if file.seekable() else 0
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[events]:,} events"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
    )
    task = bar.add_task(printable(label), total=size or None, events=0)

    def advance(receipt: Receipt) -> None:
        bar.update(task, events=bar.tasks[0].fields["events"] + receipt.applied)
        with suppress(OSError):
            bar.update(task, completed=os.lseek(file.fileno(), 0, os.SEEK_CUR))

    with bar:
        yield advance
