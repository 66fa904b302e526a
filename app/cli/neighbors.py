"""`sketchcore neighbors`."""

from typing import Annotated

from app.cli import options
from app.cli.options import option
from app.cli.output import bounds, number, print_json, print_method, print_range, print_table, say


def neighbors(
    collection: options.Collection,
    stream: options.Stream,
    limit: Annotated[int, option("--limit", "How many to show.")] = 10,
    prefix: Annotated[str, option("--prefix", "Only names that start with this.")] = "",
    max_distance: Annotated[
        float | None, option("--max-distance", "Only estimates up to this.")
    ] = None,
    confidence: options.Confidence = None,
    estimator: options.Estimator = None,
    normalize: options.Normalize = False,
    start: options.Start = None,
    stop: options.Stop = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """List the streams nearest to a stream."""
    answer = options.ask(
        url,
        collection,
        "neighbors",
        stream=stream,
        limit=limit,
        prefix=prefix,
        max_distance=max_distance,
        confidence=confidence,
        estimator=estimator,
        normalize=normalize,
        start=start,
        stop=stop,
    )
    if as_json:
        print_json(answer)
        return
    if found := answer["neighbors"]:
        rows = ([each["stream"], *bounds(each), number(each["root"]["estimate"])] for each in found)
        print_table(["stream", "estimate", "lower", "upper", "root"], rows)
        print_method(found[0])
    else:
        say("no other stream matches")
    print_range(answer)
