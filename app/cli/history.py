"""`sketchcore history`."""

from typing import Annotated

import typer

from app.cli import options
from app.cli.options import option
from app.cli.output import bounds, number, print_json, print_method, print_range, print_table, say


def history(
    collection: options.Collection,
    a: options.Stream,
    b: Annotated[str | None, typer.Argument(help="A stream to compare with.")] = None,
    step: Annotated[str | None, option("--step", "A multiple of the bucket, such as 1d.")] = None,
    lag: Annotated[str | None, option("--lag", "Compare with this long before.")] = None,
    confidence: options.Confidence = None,
    estimator: options.Estimator = None,
    normalize: options.Normalize = False,
    start: options.Start = None,
    stop: options.Stop = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Show a norm, or a distance to another stream or to its own past, step by step."""
    answer = options.ask(
        url,
        collection,
        "history",
        a=a,
        b=b,
        step=step,
        lag=lag,
        confidence=confidence,
        estimator=estimator,
        normalize=normalize,
        start=start,
        stop=stop,
    )
    if as_json:
        print_json(answer)
        return
    rows = ([p["time"], *bounds(p), number(p["root"]["estimate"])] for p in answer["points"])
    print_table(["time", "estimate", "lower", "upper", "root"], rows)
    print_method(answer)
    print_range(answer)
    if answer["undefined"]:
        say(f"steps left out because a total was 0: {len(answer['undefined']):,}")
