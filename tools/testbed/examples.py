"""Runs the `python` and `sh` blocks of a page of the manual: `python examples.py PAGE URL`.

It imports nothing of Sketchcore, so the examples get whichever version is on the path.
"""

import io
import re
import subprocess
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# curl succeeds on an error status unless it is told otherwise.
_SHELL_START = 'set -aeo pipefail; curl() { command curl -q --fail-with-body "${@/-fsS/-sS}"; }'


def blocks(page: Path) -> list[tuple[str, str]]:
    """The language and the text of each example."""
    return [block for block in BLOCK.findall(page.read_text()) if block[0] in ("python", "sh")]


def run(page: Path, url: str) -> list[str]:
    """Run them in order, here, against the service at `url`, and give what each one printed.

    Blocks of a kind share their names.
    """
    names, outputs = {"__name__": "__main__"}, []
    with tempfile.NamedTemporaryFile() as variables:
        for language, written in blocks(page):
            code = written.replace("http://127.0.0.1:8000", url)
            if language == "python":
                with redirect_stdout(io.StringIO()) as printed:
                    exec(compile(code, page.name, "exec"), names)
                outputs.append(printed.getvalue())
                continue
            script = f"{_SHELL_START}\n. {variables.name}\n{code}\nexport -p > {variables.name}"
            done = subprocess.run(["bash", "-c", script], capture_output=True, text=True)
            assert done.returncode == 0, written + done.stdout + done.stderr
            outputs.append(done.stdout)
    return outputs


if __name__ == "__main__":
    run(Path(sys.argv[1]), sys.argv[2])
