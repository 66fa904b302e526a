"""The API key, and the reference at /docs."""

import pytest
from playwright.sync_api import expect

from tests.page.steps import button, control, expect_alert
from tools.testbed.redis_servers import RedisServer
from tools.testbed.services import service_thread

pytestmark = pytest.mark.browser

WRITER, READER = "key-that-writes", "key-that-reads"


@pytest.fixture(scope="module")
def locked_url(tmp_path_factory):
    with (
        RedisServer(tmp_path_factory.mktemp("locked")) as store,
        service_thread(store.url, api_key=WRITER, read_only_api_key=READER) as url,
    ):
        yield url


def answer_prompt(page, reason, key):
    expect(page.get_by_role("dialog")).to_contain_text(reason)
    expect(control(page, "Key")).to_be_focused()
    page.keyboard.type(f"{key}\n")


def test_a_key_is_asked_for_when_needed_and_never_enters_a_url(open_page, locked_url):
    page, urls = open_page(locked_url), []
    page.on("request", lambda request: urls.extend([request.url, page.url]))
    page.goto("/")
    button(page, "Cancel").click()
    expect_alert(page, "needs an API key")
    button(page, "Enter key").click()
    answer_prompt(page, "needs a key", "key-that-is-wrong")
    answer_prompt(page, "was refused", READER)
    expect(page.get_by_text("No collections yet")).to_be_visible()
    page.reload()
    page.get_by_role("link", name="Create the first").click()
    control(page, "Name").fill("first")
    page.keyboard.press("Enter")
    answer_prompt(page, "can only read", WRITER)
    expect(page.get_by_role("heading", name="first")).to_be_visible()
    button(page, "Forget key").click()
    expect(page.get_by_role("dialog")).to_contain_text("needs a key")
    assert not [url for url in urls if "key-that" in url]


def test_try_it_out_in_the_reference_calls_the_service(page, http, name):
    page.goto("/docs")
    operation = page.locator("#operations-collections-create_collection")
    operation.get_by_text("Create Collection").click()
    button(operation, "Try it out").click()
    operation.get_by_placeholder("collection").fill(name)
    button(operation, "Execute").click()
    expect(operation.locator(".live-responses-table")).to_contain_text("bytes_per_sketch")
    assert http.get(f"/v1/collections/{name}").status_code == 200
