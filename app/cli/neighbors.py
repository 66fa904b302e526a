"""`sketchcore neighbors`."""

from typing import Annotated, Any

from app.cli import options
from app.cli.options import ESTIMATION, RANGE, option, run_query, takes
from app.cli.output import (
    bounds,
    number,
    print_method,
    print_table,
    say,
)


@takes(ESTIMATION, RANGE)
def neighbors(
    collection: options.Collection,
    stream: options.Stream,
    limit: Annotated[int, option("--limit", "How many to show.")] = 10,
    prefix: options.Prefix = "",
    max_distance: Annotated[
        float | None, option("--max-distance", "Only estimates up to this.")
    ] = None,
    **shared: Any,
) -> None:
    """List the streams nearest to a stream."""
    own = {"stream": stream, "limit": limit, "prefix": prefix, "max_distance": max_distance}
    run_query("neighbors", collection, _show, **shared | own)


def _show(answer: Any) -> None:
    if found := answer["neighbors"]:
        rows = ([each["stream"], *bounds(each), number(each["root"]["estimate"])] for each in found)
        print_table(["stream", "estimate", "lower", "upper", "root"], rows)
        print_method(found[0])
    else:
        say("no other stream matches")
