"""Arguments and options that several verbs share."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from sketchcore.client import Client


def option(flag: str, meaning: str, **settings: Any) -> Any:
    return typer.Option(flag, help=meaning, **settings)


Collection = Annotated[str, typer.Argument(help="The collection's name.")]
Stream = Annotated[str, typer.Argument(help="A stream's name.")]
Url = Annotated[
    str | None,
    option(
        "--url",
        "The service. A key is taken from SKETCHCORE_API_KEY.",
        envvar="SKETCHCORE_URL",
        show_default="http://127.0.0.1:8000",
    ),
]
Json = Annotated[bool, option("--json", "Print JSON in place of a table.")]
Confidence = Annotated[
    float | None, option("--confidence", "Of the interval.", show_default="0.95")
]
Estimator = Annotated[str | None, option("--estimator", "Such as optimal_quantile or median.")]
Normalize = Annotated[bool, option("--normalize", "Divide each stream by its total first.")]
Start = Annotated[str | None, option("--from", "Start of the range: ISO 8601 or epoch.")]
Stop = Annotated[str | None, option("--to", "End of the range, not included.")]


def connect(url: str | None) -> "Client":
    from sketchcore.client import Client

    return Client(url)


def ask(url: str | None, collection: str, route: str, **query: Any) -> Any:
    """The service's own JSON, so that --json prints what HTTP callers get."""
    from sketchcore.client.client import path_of, query_of
    from sketchcore.client.transport import decoded

    with connect(url) as client:
        response = client.transport.request("GET", path_of(collection, route), query_of(query))
    return decoded(response, exact=True)
