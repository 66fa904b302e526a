"""Every `python` and `sh` block of the manual runs as written, and every link leads somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tools.testbed.redis_servers import RedisServer
from tools.testbed.services import service_thread

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# curl succeeds on an error status unless it is told otherwise.
SHELL_START = 'set -aeo pipefail; curl() { command curl -q --fail-with-body "${@/-fsS/-sS}"; }'


def examples(page):
    return [block for block in BLOCK.findall(page.read_text()) if block[0] in ("python", "sh")]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, tmp_path_factory, monkeypatch):
    """In order, in an empty folder, against a fresh service. Blocks of a kind share their names."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    variables = tmp_path_factory.mktemp("shell") / "variables"
    variables.touch()
    names = {"__name__": "__main__"}
    with RedisServer(tmp_path_factory.mktemp("store")) as store, service_thread(store.url) as url:
        monkeypatch.setenv("SKETCHCORE_URL", url)
        for language, written in examples(page):
            code = written.replace("http://127.0.0.1:8000", url)
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
                continue
            script = f"{SHELL_START}\n. {variables}\n{code}\nexport -p > {variables}"
            done = subprocess.run(["bash", "-c", script], capture_output=True, text=True)
            assert done.returncode == 0, written + done.stdout + done.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", BLOCK.sub("", page.read_text())):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
