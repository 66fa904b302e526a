"""`sketchcore list`."""

from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.options import Json, Url, connect, option
from app.cli.output import print_json, print_table, say

if TYPE_CHECKING:
    from sketchcore.client import CollectionInfo


def list_collections(
    collection: Annotated[str | None, typer.Argument(help="List this one's streams.")] = None,
    prefix: Annotated[str, option("--prefix", "Only names that start with this.")] = "",
    url: Url = None,
    as_json: Json = False,
) -> None:
    """List the collections, or the streams of one."""
    with connect(url) as client:
        if collection is None:
            found = [each for each in client.collections() if each.name.startswith(prefix)]
            if as_json:
                print_json({"collections": found})
            else:
                print_collections(found)
        elif as_json:
            print_json(
                {"streams": [{"name": n} for n in client.streams(collection, prefix=prefix)]}
            )
        else:
            for name in client.streams(collection, prefix=prefix):
                say(name)


def print_collections(collections: "list[CollectionInfo]") -> None:
    header = ["collection", "projection", "window", "alpha", "k", "streams", "bytes each", "error"]
    print_table(header, map(_row, collections), labels=3)


def _row(found: "CollectionInfo") -> list[str]:
    window = found.window
    kept = f" for {window.retention}" if window and window.retention else ""
    return [
        found.name,
        found.projection,
        f"{window.bucket}{kept}" if window else "-",
        f"{found.alpha:g}",
        str(found.k),
        f"{found.streams:,}",
        f"{found.bytes_per_sketch:,}",
        "-" if found.relative_error is None else f"{found.relative_error:.1%}",
    ]
