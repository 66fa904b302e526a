"""`sketchcore norm`."""

from typing import Any

from app.cli import options
from app.cli.options import ESTIMATION, RANGE, run_query, takes
from app.cli.output import (
    exact,
    print_estimate,
    say,
)


@takes(ESTIMATION, RANGE)
def norm(collection: options.Collection, stream: options.Stream, **shared: Any) -> None:
    """Estimate a stream's norm, and show its exact total."""
    run_query("norm", collection, _show, stream=stream, **shared)


def _show(answer: Any) -> None:
    print_estimate(answer, "norm")
    say(f"exact total: {exact(answer['total'])}")
