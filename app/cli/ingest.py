"""`sketchcore ingest`: its options. `loading` does the work."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.options import Collection, Json, Url, option


class OnError(StrEnum):
    refuse = "refuse"
    skip = "skip"


class Unconfirmed(StrEnum):
    resend = "resend"
    skip = "skip"


def _field(flag: str, meaning: str) -> Any:
    return option(flag, meaning, rich_help_panel="Fields")


def _spelling(flag: str, meaning: str) -> Any:
    return option(flag, meaning, rich_help_panel="When the file is ambiguous")


def _resuming(flag: str, meaning: str, **settings: Any) -> Any:
    return option(flag, meaning, rich_help_panel="Resuming", **settings)


Text = str | None


def ingest(
    collection: Collection,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            help="JSON, CSV, TSV, Arrow or Parquet; gzip or zstd too. - is standard input.",
            exists=True,
            dir_okay=False,
            allow_dash=True,
        ),
    ] = None,
    stream: Annotated[Text, _field("--stream", "The stream of events that name none.")] = None,
    stream_field: Annotated[Text, _field("--stream-field", "In place of 'stream'.")] = None,
    key_field: Annotated[Text, _field("--key-field", "In place of 'key'.")] = None,
    delta_field: Annotated[
        Text, _field("--delta-field", "In place of 'delta'; 'none' counts each row as 1.")
    ] = None,
    time_field: Annotated[Text, _field("--time-field", "In place of 'time'.")] = None,
    on_error: Annotated[OnError, option("--on-error", "What a bad event does.")] = OnError.refuse,
    check: Annotated[bool, option("--check", "Read and report, but store nothing.")] = False,
    batch_size: Annotated[
        int | None, option("--batch-size", "Most events in a request.", min=1)
    ] = None,
    format: Annotated[Text, _spelling("--format", "json, csv, tsv, arrow or parquet.")] = None,
    encoding: Annotated[Text, _spelling("--encoding", "Such as cp1252.")] = None,
    delimiter: Annotated[Text, _spelling("--delimiter", "One character, or tab.")] = None,
    decimal_mark: Annotated[Text, _spelling("--decimal-mark", "point or comma.")] = None,
    date_order: Annotated[Text, _spelling("--date-order", "dmy, mdy, ymd, excel or epoch.")] = None,
    timezone: Annotated[Text, _spelling("--timezone", "Of times that name none; else UTC.")] = None,
    resume: Annotated[
        bool, _resuming("--resume", "Go on even after a finished run: send only what is new.")
    ] = False,
    restart: Annotated[
        bool, _resuming("--restart", "Forget an interrupted run, and send everything.")
    ] = False,
    pipe_name: Annotated[
        Text, _resuming("--pipe-name", "Name a pipe's input, so that it can be resumed.")
    ] = None,
    unconfirmed: Annotated[
        Unconfirmed | None, _resuming("--unconfirmed", "For a batch left unanswered too long ago.")
    ] = None,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Add the events of files or standard input. If interrupted, run it again to go on."""
    if resume and restart:
        raise typer.BadParameter("give --resume or --restart, not both")
    from app.cli.loading import Job

    Job(
        url=url,
        collection=collection,
        files=files or [],
        reading={
            "stream": stream,
            "stream_field": stream_field,
            "key_field": key_field,
            "delta_field": delta_field,
            "time_field": time_field,
            "on_error": on_error.value,
            "format": format,
            "encoding": encoding,
            "delimiter": delimiter,
            "decimal_mark": decimal_mark,
            "date_order": date_order,
            "timezone": timezone,
        },
        check=check,
        batch_size=batch_size,
        mode="resume" if resume else "restart" if restart else "auto",
        pipe_name=pipe_name,
        unconfirmed=None if unconfirmed is None else unconfirmed.value,
        as_json=as_json,
    ).run()
