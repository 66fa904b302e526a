"""Answers to standard output, and everything else to standard error.

Users' text is only ever text here: never Rich markup, and never a terminal's control codes.
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_ESTIMATE_COLUMNS = ("estimate", "lower", "upper")


def printable(text: str) -> str:
    return "".join(
        c if c.isprintable() or c in "\u00a0\u200c\u200d\u3000" else ascii(c)[1:-1] for c in text
    )


def say(text: str) -> None:
    print(printable(text))


def complain(kind: str, text: str, *more: str) -> None:
    print(f"{kind}: {printable(text)}", *map(printable, more), sep="\n", file=sys.stderr)


def print_json(answer: object) -> None:
    """In ASCII, which is safe in any terminal and any locale. Totals stay exact."""
    import json
    import re

    import msgspec

    text = msgspec.json.Encoder(decimal_format="number").encode(answer).decode()
    print(re.sub("[\x7f-\U0010ffff]+", lambda match: json.dumps(match[0])[1:-1], text))


def number(value: Any) -> str:
    """Five digits, which is more than an estimate holds."""
    if value is None:
        return "inf"
    value = float(value)
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:,.5g}"


def bounds(answer: Mapping[str, Any]) -> list[str]:
    return [number(answer[name]) for name in _ESTIMATE_COLUMNS]


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, labels: int = 1) -> None:
    """The first `labels` columns are text, and the rest numbers."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for at, name in enumerate(header):
        justify: Any = "left" if at < labels else "right"
        table.add_column(Text(printable(name)), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    # In a pipe, a row stays on one line.
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def print_estimate(answer: Mapping[str, Any], what: str) -> None:
    rows = [["sum of |x|^alpha", *bounds(answer)], [f"{what} (its root)", *bounds(answer["root"])]]
    print_table(["", *_ESTIMATE_COLUMNS], rows)
    print_method(answer)


def print_method(answer: Mapping[str, Any]) -> None:
    say(
        f"alpha {float(answer['alpha']):g}, k {answer['k']}, {answer['estimator']}, "
        f"{100 * float(answer['confidence']):g}% interval"
    )
    if answer.get("note"):
        say(answer["note"])


def print_range(answer: Mapping[str, Any], side: str = "", label: str = "range used") -> None:
    start, stop = answer.get(f"{side}from"), answer.get(f"{side}to")
    if start or stop:
        say(f"{label}: {start or 'the start'} to {stop or 'the end'}")
