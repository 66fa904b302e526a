"""Advice, spelt for the place where it is shown.

Readers write every option in a message as a query string would, `on_error=skip`, and put a value
that has spaces in quotes. That suits HTTP. The functions here respell the same message for the
command line and for Python, and leave alone any text of the user's own, which is always in quotes.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields

from sketchcore.errors import InvalidInputError
from sketchcore.formats.options import FROM_COLLECTION, ReadOptions

_NAMES = "|".join(field.name for field in fields(ReadOptions) if field.name not in FROM_COLLECTION)
# Text in quotes, as a message shows users' values. An option's name inside it is left alone.
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
# A value ends at a space, and the punctuation of the sentence around it is no part of it.
_OPTION = re.compile(
    rf"(?<!\w){_QUOTED}|(?<![\w/=.-])(?P<name>{_NAMES})="
    rf"(?P<value>{_QUOTED}|(?:[^\s,;)]*[^\s,;).:])?)"
)
_WRONG_VALUE = re.compile(rf"(?:{_NAMES})(?= must be )")
# A hint that only helps those who send a body themselves.
_CURL_HINT = re.compile(r" and send it as binary \(curl --data-binary\)")
_PLAIN_IN_A_SHELL = re.compile(r"[\w%/:.+-]*")


def as_flags(message: str) -> str:
    """The message as the command line shows it. It may already be spelt for Python.

    Example:
        >>> as_flags("leave it out with on_error=skip")
        'leave it out with --on-error skip'
    """
    if wrong := _WRONG_VALUE.match(message):
        message = _flag(wrong[0], "") + message[wrong.end() :]
    return _respelt(message, _flag)


def as_keywords(message: str) -> str:
    """The message as the Python client shows it.

    Example:
        >>> as_keywords("say so with header=false or quoting=none")
        'say so with header=False or quoting="none"'
    """
    return _respelt(message, _keyword)


@contextmanager
def advising(respell: Callable[[str], str]) -> Iterator[None]:
    """Respell the message of any refusal of input that passes through, keeping its class."""
    try:
        yield
    except InvalidInputError as error:
        # DuckDB's messages quote SQL, whose options are not ours.
        if error.code != "invalid_query":
            error.args = (respell(str(error)),)
        raise


def _respelt(message: str, spell: Callable[[str, str], str]) -> str:
    def one(match: re.Match[str]) -> str:
        if not match["name"]:
            return match[0]
        value = match["value"]
        return spell(match["name"], value[1:-1] if value.startswith(("'", '"')) else value)

    return _OPTION.sub(one, _CURL_HINT.sub("", message))


def _flag(name: str, value: str) -> str:
    value = value.lower() if name == "header" else value
    shown = value if _PLAIN_IN_A_SHELL.fullmatch(value) else f"'{value}'"
    return f"--{name.replace('_', '-')} {shown}".rstrip()


def _keyword(name: str, value: str) -> str:
    if name == "header" or not value:
        return f"{name}={value.capitalize()}"
    return f'{name}="{value}"'
