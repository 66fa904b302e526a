"""`sketchcore distance`."""

from typing import Annotated

from app.cli import options
from app.cli.options import option
from app.cli.output import print_estimate, print_json, print_range


def distance(
    collection: options.Collection,
    a: options.Stream,
    b: options.Stream,
    confidence: options.Confidence = None,
    estimator: options.Estimator = None,
    normalize: options.Normalize = False,
    start: options.Start = None,
    stop: options.Stop = None,
    a_start: Annotated[str | None, option("--a-from", "As --from, for A alone.")] = None,
    a_stop: Annotated[str | None, option("--a-to", "As --to, for A alone.")] = None,
    b_start: Annotated[str | None, option("--b-from", "As --from, for B alone.")] = None,
    b_stop: Annotated[str | None, option("--b-to", "As --to, for B alone.")] = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Estimate the distance between two streams, or two periods of one."""
    answer = options.ask(
        url,
        collection,
        "distance",
        a=a,
        b=b,
        confidence=confidence,
        estimator=estimator,
        normalize=normalize,
        start=start,
        stop=stop,
        a_start=a_start,
        a_stop=a_stop,
        b_start=b_start,
        b_stop=b_stop,
    )
    if as_json:
        print_json(answer)
        return
    print_estimate(answer, "distance")
    print_range(answer, "a_", f"range used for {a}")
    print_range(answer, "b_", f"range used for {b}")
