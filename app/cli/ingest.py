"""`sketchcore ingest`: its options. `loading` does the work."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.options import Collection, Json, Url, option
from app.cli.reading import OnError as OnError
from app.cli.reading import Sql, with_reading_flags

if TYPE_CHECKING:
    from sketchcore.client.options import Reading


class Unconfirmed(StrEnum):
    """What to do with a batch that got no answer, and is too old to be known as a repeat."""

    resend = "resend"
    skip = "skip"


def _resuming(flag: str, meaning: str, **settings: Any) -> Any:
    return option(flag, meaning, rich_help_panel="Resuming", **settings)


Text = str | None


@with_reading_flags
def ingest(
    collection: Collection,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Files or folders of JSON, CSV, TSV, Arrow, Parquet or workbooks, compressed or "
            "not. - is standard input.",
            exists=True,
            allow_dash=True,
        ),
    ] = None,
    sql: Sql = None,
    check: Annotated[bool, option("--check", "Read and report, but store nothing.")] = False,
    batch_size: Annotated[
        int | None, option("--batch-size", "Most events in a request.", min=1)
    ] = None,
    resume: Annotated[
        bool, _resuming("--resume", "Go on even after a finished run: send only what is new.")
    ] = False,
    restart: Annotated[
        bool, _resuming("--restart", "Forget an interrupted run, and send everything.")
    ] = False,
    pipe_name: Annotated[
        Text, _resuming("--pipe-name", "The name under which a pipe or a query is resumed.")
    ] = None,
    unconfirmed: Annotated[
        Unconfirmed | None, _resuming("--unconfirmed", "For a batch left unanswered too long ago.")
    ] = None,
    url: Url = None,
    as_json: Json = False,
    *,
    reading: "Reading",
) -> None:
    """Add the events of files, folders, a query or a pipe. If interrupted, run it again."""
    if resume and restart:
        raise typer.BadParameter("give --resume or --restart, not both")
    if files and sql is not None:
        raise typer.BadParameter("give files or --sql, not both; a query names its own files")
    from app.cli.loading import Job

    Job(
        url=url,
        collection=collection,
        files=files or [],
        sql=sql,
        reading=reading,
        check=check,
        batch_size=batch_size,
        mode="resume" if resume else "restart" if restart else "auto",
        pipe_name=pipe_name,
        unconfirmed=None if unconfirmed is None else unconfirmed.value,
        as_json=as_json,
    ).run()
