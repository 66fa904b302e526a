"""`sketchcore plan`."""

from typing import Annotated, Any

from app.cli.options import Json, connect, option
from app.cli.output import print_json, print_table, say


def plan(
    epsilon: Annotated[float, option("--epsilon", "The relative error allowed, such as 0.1.")],
    alpha: Annotated[float, option("--alpha", "The norm: 0.05 to 2.")] = 1.0,
    confidence: Annotated[float, option("--confidence", "With which the error holds.")] = 0.95,
    streams: Annotated[
        int | None, option("--streams", "Every pair of this many streams must hold.")
    ] = None,
    url: Annotated[
        str | None, option("--url", "Ask this service; none is needed.", envvar="SKETCHCORE_URL")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find the smallest k that keeps estimates within a relative error."""
    found: Any
    if url is None:
        from sketchcore import planning

        found = planning.plan(alpha=alpha, epsilon=epsilon, confidence=confidence, streams=streams)
    else:
        with connect(url) as client:
            found = client.plan(
                alpha=alpha, epsilon=epsilon, confidence=confidence, streams=streams
            )
    if as_json:
        print_json(found)
        return
    rows = {
        "k": found.k,
        "bytes for each stream": found.bytes_per_stream,
        "k by the Chernoff bound": found.k_chernoff,
        "k for arithmetic_mean": found.k_arithmetic_mean,
    }
    header = [f"within {100 * epsilon:g}% at {100 * confidence:g}% confidence", f"alpha {alpha:g}"]
    print_table(header, ([name, f"{value:,}"] for name, value in rows.items() if value))
    if not found.feasible:
        say(f"k can be at most {found.max_k:,}; allow a larger error or a lower confidence")
