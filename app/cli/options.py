"""Arguments and options that several verbs share."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from app.cli.output import print_json, print_notes, print_range

if TYPE_CHECKING:
    from sketchcore.client import Client


def option(flag: str, meaning: str, **settings: Any) -> Any:
    """A flag with its help text."""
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
Estimator = Annotated[
    str | None,
    option("--estimator", "auto, which is exact where it can be, or a name such as mle."),
]
Normalize = Annotated[bool, option("--normalize", "Divide each stream by its total first.")]
Start = Annotated[str | None, option("--from", "Start of the range: ISO 8601, epoch or now-7d.")]
Stop = Annotated[str | None, option("--to", "End of the range, not included.")]
Limit = Annotated[int, option("--limit", "How many to show.")]
Prefix = Annotated[str, option("--prefix", "Only names that start with this.")]
_Zone = Annotated[str | None, option("--timezone", "Of days, and of times that name no zone.")]

# Groups of options for `takes`: each option's keyword, with its annotation and its default.
Group = dict[str, tuple[Any, Any]]
RANGE: Group = {"start": (Start, None), "stop": (Stop, None), "timezone": (_Zone, None)}
SIDES: Group = {
    f"{side}_{name}": (
        Annotated[str | None, option(f"--{side}-{end}", f"As --{end}, for {side.upper()} alone.")],
        None,
    )
    for side in "ab"
    for name, end in (("start", "from"), ("stop", "to"))
}
CONFIDENCE: Group = {"confidence": (Confidence, None)}
_ExactOrNot = Annotated[str | None, option("--estimator", "auto, or sketch to always estimate.")]
EXACT_OR_NOT: Group = CONFIDENCE | {"estimator": (_ExactOrNot, None)}
ESTIMATION: Group = CONFIDENCE | {"estimator": (Estimator, None), "normalize": (Normalize, False)}
_OUTPUT: Group = {"url": (Url, None), "as_json": (Json, False)}

Verb = TypeVar("Verb", bound=Callable[..., None])


def takes(*groups: Group) -> Callable[[Verb], Verb]:
    """Give a verb these groups of options, and --url and --json, through its `**shared`."""

    def extend(verb: Verb) -> Verb:
        *own, _shared = inspect.signature(verb).parameters.values()
        own += (
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=hint
            )
            for group in (*groups, _OUTPUT)
            for name, (hint, default) in group.items()
        )
        # Typer reads both the signature and the annotations.
        vars(verb)["__signature__"] = inspect.Signature(own)
        verb.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
        return verb

    return extend


def run_query(
    route: str,
    collection: str,
    show: Callable[[Any], None],
    **query: Any,
) -> None:
    """Ask a query, and print its JSON, or else `show` it and then print its ranges and notes."""
    as_json = query.pop("as_json", False)
    url = query.pop("url", None)
    answer = ask(url, collection, route, **query)
    if as_json:
        print_json(answer)
        return
    zone = answer.get("timezone") or query.get("timezone") or _zone_of(url, collection, answer)
    show(answer)
    if "a_from" in answer:
        for side, place in (("a", "first"), ("b", "second")):
            label = f"range used for {query[side]}"
            # Two periods of one stream cannot be told apart by its name.
            if query["a"] == query["b"]:
                label = f"{place} {label}"
            print_range(answer, f"{side}_", label, zone=zone)
    else:
        print_range(answer, zone=zone)
    print_notes(answer)


def _zone_of(url: str | None, collection: str, answer: Any) -> str | None:
    """The collection's time zone. It is asked for only if the answer has a range to show."""
    if not any(answer.get(side + end) for side in ("", "a_", "b_") for end in ("from", "to")):
        return None
    with connect(url) as client:
        window = client.collection(collection).window
    return window.timezone if window else None


def connect(url: str | None) -> "Client":
    """A client of the service. It is imported only now, so that --help is instant."""
    from sketchcore.client import Client

    return Client(url)


def ask(url: str | None, collection: str, route: str, body: object = None, **query: Any) -> Any:
    """The service's own JSON, so that --json prints what HTTP callers get."""
    import json

    from sketchcore.client.client import path_of, query_of
    from sketchcore.client.transport import decoded

    # A flag that was not given is not sent, so an older service still understands the request.
    given = query_of({name: value for name, value in query.items() if value is not False})
    path = path_of(collection, route)
    with connect(url) as client:
        if body is None:
            response = client.transport.request("GET", path, given)
        else:
            response = client.transport.request(
                "POST", path, given, content=json.dumps(body).encode()
            )
    return decoded(response, exact=True)
