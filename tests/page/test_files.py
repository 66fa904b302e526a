"""How the page and the reference are served. These need no browser."""

import re
from pathlib import Path
from urllib.parse import urljoin

import pytest

import app
from sketchcore.formats import limits

STATIC = Path(app.__file__).parent / "static"
_LINKED = re.compile(r'(?:src="|<link [^>]*href="|^(?:import .*|\}) from ")([^"]+)"', re.MULTILINE)


def reachable(http, start):
    """Every answer that loading `start` leads to, by path."""
    answers, waiting = {}, [start]
    while waiting:
        if (path := waiting.pop()) not in answers:
            assert re.match("/(?!/)", path), f"{path} is on another origin"
            answers[path] = answer = http.get(path).raise_for_status()
            if "swagger" not in path:
                waiting += [urljoin(path, link) for link in _LINKED.findall(answer.text)]
    return answers


def test_both_pages_link_only_to_files_that_the_service_has_and_to_all_of_them(http):
    found = {*reachable(http, "/"), *reachable(http, "/docs")}
    own = [file for file in STATIC.rglob("*.*") if file.suffix != ".html"]
    swagger = {"/static/swagger-ui-bundle.js", "/static/swagger-ui.css"}
    assert found == {"/", "/docs", *swagger} | {
        f"/static/{file.relative_to(STATIC).as_posix()}" for file in own
    }


@pytest.mark.parametrize("path", ["/", "/docs", "/static/index.html", "/static/icon.svg"])
def test_the_policy_allows_nothing_inline_and_nothing_from_elsewhere(http, path):
    headers = http.get(path).headers
    policy = dict(part.split(" ", 1) for part in headers["content-security-policy"].split("; "))
    assert policy["default-src"] == policy["frame-ancestors"] == policy["base-uri"] == "'none'"
    assert policy["script-src"] == policy["style-src"] == policy["connect-src"] == "'self'"
    assert set(policy["img-src"].split()) <= {"'self'", "data:"}
    assert headers["x-content-type-options"] == "nosniff"


def test_the_page_may_not_turn_strings_into_markup(http):
    policy = http.get("/").headers["content-security-policy"]
    assert "require-trusted-types-for 'script'; trusted-types 'none'" in policy


def test_a_script_is_checked_on_each_load_and_not_sent_again(http):
    first = http.get("/static/js/main.js")
    assert first.headers["content-type"] == "text/javascript; charset=utf-8"
    assert first.headers["cache-control"] == "no-cache"
    again = http.get("/static/js/main.js", headers={"If-None-Match": first.headers["etag"]})
    assert again.status_code == 304


@pytest.mark.parametrize(
    "path",
    ["", "js", "none.js", "%2e%2e/main.py", "a%00.js", "a" * 999 + ".js"],
    ids=lambda path: path[:20],
)
def test_anything_else_under_static_is_a_404_problem(http, path):
    answer = http.get(f"/static/{path}")
    assert (answer.status_code, answer.json()["code"]) == (404, "not_found")


def test_the_page_knows_the_limits_of_the_service():
    script = (STATIC / "js" / "csv" / "limits.js").read_text()
    assert f"MAX_BODY_BYTES = {limits.MAX_BODY_BYTES // limits.MIB} * 2 ** 20;" in script
    assert f"MAX_EVENTS = {limits.MAX_EVENTS:_};" in script
