"""The Lua scripts. A line `--include name` stands for the file of that name."""

import hashlib
import re
from enum import IntEnum
from pathlib import Path

_FOLDER = Path(__file__).with_name("lua")


class Outcome(IntEnum):
    """The first item of a script's reply; `lua/outcomes.lua` has the same numbers."""

    DONE = 0
    REPEAT = 1
    GONE = 2
    CONFLICT = 3


def _source(name: str) -> str:
    text = (_FOLDER / f"{name}.lua").read_text(encoding="utf-8")
    return re.sub(r"^--include (\w+)$", lambda line: _source(line[1]), text, flags=re.MULTILINE)


class Script:
    """The Lua of `lua/NAME.lua` with its includes, and the digest by which Redis knows it.

    A script that `deletes` may use the room that is held back on the embedded store's disk.
    """

    def __init__(self, name: str, *, deletes: bool = False) -> None:
        self.source, self.deletes = _source(name), deletes
        self.writes = "no-writes" not in self.source.partition("\n")[0]
        self.sha = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()
