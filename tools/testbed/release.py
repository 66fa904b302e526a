"""The released commit, installed beside today's code, for compatibility checks and benchmarks."""

import subprocess
import sys
import tempfile
from pathlib import Path

from filelock import FileLock

COMMIT = "210de1f"
ROOT = Path(__file__).resolve().parents[2]
_FOLDER = Path(sys.prefix) / f"release-{COMMIT}"


def released() -> Path:
    """The folder that holds the release's packages. It shares today's dependencies."""
    with FileLock(f"{_FOLDER}.lock"):
        if not _FOLDER.exists():
            with tempfile.TemporaryDirectory(dir=sys.prefix) as temporary:
                source, target = Path(temporary, "source"), Path(temporary, "target")
                unpack(source)
                pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
                subprocess.run([*pip, "--target", target, source], check=True)
                target.rename(_FOLDER)
    return _FOLDER


def unpack(folder: Path) -> None:
    """Write the release's whole tree, its docs included, into a new folder."""
    folder.mkdir()
    tree = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, check=True, stdout=subprocess.PIPE)
    subprocess.run(["tar", "-x", "-C", folder], input=tree.stdout, check=True)


def released_variables() -> dict[str, str]:
    """Variables under which Python imports the release, whatever its working directory."""
    return {"PYTHONPATH": str(released()), "PYTHONSAFEPATH": "1"}
