"""`sketchcore distance`."""

from typing import Any

from app.cli import options
from app.cli.options import ESTIMATION, RANGE, SIDES, run_query, takes
from app.cli.output import (
    print_estimate,
)


@takes(ESTIMATION, RANGE, SIDES)
def distance(
    collection: options.Collection, a: options.Stream, b: options.Stream, **shared: Any
) -> None:
    """Estimate the distance between two streams, or two periods of one."""
    run_query("distance", collection, _show, a=a, b=b, **shared)


def _show(answer: Any) -> None:
    print_estimate(answer, "distance")
