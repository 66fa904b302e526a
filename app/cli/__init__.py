"""The `sketchcore` command."""

import sys

import typer

from app.cli.serve import serve
from sketchcore.errors import SketchcoreError


def main() -> None:
    # Tracebacks with local variables would show passwords.
    cli = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)
    cli.callback()(lambda: None)
    cli.command()(serve)
    try:
        cli()
    except SketchcoreError as error:
        sys.exit(f"error: {error}")
