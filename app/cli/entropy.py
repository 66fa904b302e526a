"""`sketchcore entropy`."""

from typing import Any

from app.cli import options
from app.cli.options import EXACT_OR_NOT, RANGE, run_query, takes
from app.cli.output import (
    bounds,
    print_method,
    print_table,
)


@takes(EXACT_OR_NOT, RANGE)
def entropy(collection: options.Collection, stream: options.Stream, **shared: Any) -> None:
    """Estimate a stream's entropy. It needs a collection with the skewed projection."""
    run_query("entropy", collection, _show, stream=stream, **shared)


def _show(answer: Any) -> None:
    measures = {"Shannon entropy, in nats": answer}
    if "renyi" in answer:
        measures = {"Rényi entropy, in nats": answer["renyi"], "Tsallis entropy": answer["tsallis"]}
    rows = ([name, *bounds(each)] for name, each in measures.items())
    print_table(["", "estimate", "lower", "upper"], rows)
    print_method(answer)
