"""`sketchcore create`."""

from typing import Annotated, Any

from app.cli.listing import print_collections
from app.cli.options import Collection, Json, Url, connect, option
from app.cli.output import print_json


def create(
    collection: Collection,
    alpha: Annotated[
        float | None,
        option("--alpha", "The norm: 0.05 to 2, or 0 to count keys.", show_default="1"),
    ] = None,
    k: Annotated[int | None, option("--k", "Entries in a sketch.", show_default="256")] = None,
    epsilon: Annotated[
        float | None, option("--epsilon", "A relative error, in place of k.")
    ] = None,
    confidence: Annotated[float | None, option("--confidence", "With which epsilon holds.")] = None,
    seed: Annotated[int | None, option("--seed", "Picks the columns.", show_default="0")] = None,
    decimals: Annotated[
        int | None, option("--decimals", "Decimal places kept of a delta.", show_default="6")
    ] = None,
    bucket: Annotated[str | None, option("--bucket", "Keep a sketch for each 1h, 1mo...")] = None,
    retention: Annotated[str | None, option("--retention", "Drop buckets older than this.")] = None,
    projection: Annotated[str | None, option("--projection", "stable, sparse or skewed.")] = None,
    sparsity: Annotated[int | None, option("--sparsity", "Of the sparse projection.")] = None,
    timezone: Annotated[str | None, option("--timezone", "Start days at midnight here.")] = None,
    keep_keys: Annotated[
        int, option("--keep-keys", "How many keys each stream keeps by name.")
    ] = 0,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Create a collection, or confirm that it exists with this spec."""
    fields = {"alpha": alpha, "k": k, "epsilon": epsilon, "confidence": confidence, "seed": seed}
    fields |= {"decimals": decimals, "sparsity": sparsity}
    given: dict[str, Any] = {
        name: value
        for name, value in [*fields.items(), ("projection", projection)]
        if value is not None
    }
    with connect(url) as client:
        found = client.create(
            collection,
            bucket=bucket,
            retention=retention,
            timezone=timezone,
            keep_keys=keep_keys,
            **given,
        )
    if as_json:
        print_json(found)
    else:
        print_collections([found])
