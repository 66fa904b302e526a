"""`sketchcore norm`."""

from app.cli import options
from app.cli.output import print_estimate, print_json, print_range, say


def norm(
    collection: options.Collection,
    stream: options.Stream,
    confidence: options.Confidence = None,
    estimator: options.Estimator = None,
    normalize: options.Normalize = False,
    start: options.Start = None,
    stop: options.Stop = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Estimate a stream's norm, and show its exact total."""
    answer = options.ask(
        url,
        collection,
        "norm",
        stream=stream,
        confidence=confidence,
        estimator=estimator,
        normalize=normalize,
        start=start,
        stop=stop,
    )
    if as_json:
        print_json(answer)
        return
    print_estimate(answer, "norm")
    total = answer["total"]
    say(f"exact total: {total:,}" if isinstance(total, int) else f"exact total: {total:,f}")
    print_range(answer)
