"""`sketchcore restore`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli import options
from app.cli.output import print_json, say


def restore(
    file: Annotated[Path, typer.Argument(help="A file that `sketchcore backup` wrote.")],
    collection: Annotated[
        str | None, typer.Argument(help="Where to restore it.", show_default="its own name")
    ] = None,
    overwrite: Annotated[
        bool, options.option("--overwrite", "Replace streams that hold other data.")
    ] = False,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Load a backup. Restoring it again changes nothing."""
    from sketchcore.client import backups

    with options.connect(url) as client:
        done = backups.restore(client, file, collection, overwrite=overwrite)
    if as_json:
        print_json(done)
    else:
        say(
            f"{done.collection}: {done.restored:,} sketches restored, {done.unchanged:,} already "
            f"there, {done.expired:,} past their retention"
        )
