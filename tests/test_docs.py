"""Every `python` and `sh` block of the manual runs as written, and every link leads somewhere."""

import os
import re
import sys
from pathlib import Path

import pytest

from tools.testbed import examples
from tools.testbed.examples import BLOCK
from tools.testbed.redis_servers import RedisServer
from tools.testbed.services import service_thread

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", list(filter(examples.blocks, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, tmp_path_factory, monkeypatch):
    """In order, in an empty folder, against a fresh service. Blocks of a kind share their names."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    with RedisServer(tmp_path_factory.mktemp("store")) as store, service_thread(store.url) as url:
        monkeypatch.setenv("SKETCHCORE_URL", url)
        examples.run(page, url)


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
