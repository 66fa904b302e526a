"""`sketchcore delete`."""

import sys
from typing import Annotated

import typer

from app.cli import options
from app.cli.options import connect, option
from app.cli.output import (
    print_json,
    say,
)


def delete(
    collection: options.Collection,
    streams: Annotated[
        list[str] | None, typer.Argument(help="By default, the whole collection.")
    ] = None,
    yes: Annotated[bool, option("--yes", "Delete a whole collection without asking.")] = False,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Delete some streams, or a whole collection. This cannot be undone."""
    names = list(dict.fromkeys(streams or ()))
    with connect(url) as client:
        if not names:
            count = client.collection(collection).streams
            # A script whose list of streams came out empty must not lose the whole collection.
            if not (yes or sys.stdin.isatty()):
                raise typer.BadParameter("name streams, or pass --yes to delete the collection")
            if not yes:
                typer.confirm(
                    f"Delete {collection} and its {count:,} streams?", abort=True, err=True
                )
            client.delete_collection(collection)
        for name in names:
            client.delete_stream(collection, name)
            if not as_json:
                say(f"deleted stream {name}")
    if as_json:
        print_json({"collection": collection, "streams": names or None})
    elif not names:
        say(f"deleted collection {collection}")
