"""`sketchcore pairwise`."""

from typing import Annotated, Any

import typer

from app.cli import options
from app.cli.options import ESTIMATION, RANGE, option, run_query, takes
from app.cli.output import (
    number,
    print_method,
    print_table,
    say,
)


@takes(ESTIMATION, RANGE)
def pairwise(
    collection: options.Collection,
    streams: Annotated[list[str] | None, typer.Argument(help="By default, all of them.")] = None,
    prefix: options.Prefix = "",
    gamma: Annotated[float | None, option("--gamma", "Show the kernel exp(-gamma d).")] = None,
    skip_undefined: Annotated[
        bool, option("--skip-undefined", "Leave out streams that cannot be normalized.")
    ] = False,
    **shared: Any,
) -> None:
    """Show the distance between each pair of streams."""
    if streams and prefix:
        raise typer.BadParameter("give streams or --prefix, not both")
    chosen = {"body": {"streams": streams}} if streams else {"prefix": prefix}
    own = {"gamma": gamma, "skip_undefined": skip_undefined}
    run_query("pairwise", collection, _show, **shared | chosen | own)


def _show(answer: Any) -> None:
    names, matrix = answer["streams"], answer.get("kernel", answer["distances"])
    rows = ([name, *map(number, row)] for name, row in zip(names, matrix, strict=True))
    print_table(["kernel" if "kernel" in answer else "distance", *names], rows)
    print_method(answer)
    if answer["estimator"] != "exact" and any(exact := answer.get("exact", ())):
        say(f"exact between the {sum(exact):,} streams whose key lists are complete")
    if undefined := answer.get("undefined"):
        say(f"left out because their total is 0: {', '.join(undefined)}")
