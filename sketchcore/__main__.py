"""The `sketchcore` command, which is also `python -m sketchcore`.

The command lives in the package `app`. Many programs have a package of that name too, so this
makes sure that the one installed beside the library is the one imported.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path


def main() -> None:
    """Run the command line on the process's arguments."""
    installed = Path(__file__).resolve().parents[1]
    found = find_spec("app")
    if not (found and found.origin and Path(found.origin).resolve().parents[1] == installed):
        # Worker processes start with a copy of this path, so they find the same package.
        sys.path.insert(0, str(installed))
    import_module("app.cli").main()


if __name__ == "__main__":
    main()
