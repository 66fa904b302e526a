"""`python -m tools.debezium.engine FILE SETTINGS` appends a connector's changes to a file.

It is a process of its own because Java cannot be unloaded. SETTINGS is a JSON object.
"""

import importlib
import json
import sys
from pathlib import Path
from typing import Any


class Recorder:
    """Writes each record's value on a line, and `null` for a tombstone, as Kafka's tools do."""

    def __init__(self, file: Path) -> None:
        self._file = file

    def handleJsonBatch(self, records: list[Any]) -> None:
        """The engine calls this by its Java name."""
        with self._file.open("a", encoding="utf-8") as lines:
            lines.writelines(f"{record.value() or 'null'}\n" for record in records)


if __name__ == "__main__":
    # It is imported by name so that type checking does not need the 200 MB package.
    engine = importlib.import_module("pydbzengine").DebeziumJsonEngine
    engine(json.loads(sys.argv[2]), Recorder(Path(sys.argv[1]))).run()
