"""`sketchcore backup`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli import options
from app.cli.output import print_json, say


def backup(
    collection: options.Collection,
    file: Annotated[Path, typer.Argument(help="The file to write.")],
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Save a collection, windows included, to one file."""
    from sketchcore.client import backups

    with options.connect(url) as client:
        done = backups.backup(client, collection, file)
    if as_json:
        print_json(done)
    else:
        say(f"saved {done.sketches:,} sketches of {collection} to {file} ({done.bytes:,} bytes)")
