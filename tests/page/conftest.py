"""A browser on a real service. Every test also checks that the page kept to itself."""

import re

import httpx
import pytest
from playwright.sync_api import expect

from tests.page.chromium import chromium

# Generous, because the machine may be busy; nothing waits this long when all is well.
PATIENCE_MS = 60_000
# Chromium's own line for a failed request. Only those to the API are ever provoked.
_FAILED_CALL = re.compile(r"Failed to load resource.* http://[^/]+/v1/")
_REPORT_VIOLATIONS = """addEventListener("securitypolicyviolation", (event) =>
    console.error(`${event.violatedDirective} refused ${event.blockedURI}`))"""

expect.set_options(timeout=PATIENCE_MS)


# Playwright keeps an event loop running in this thread, so it must not outlive these tests.
@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def open_page(browser):
    """From a service's URL, and Playwright's options for a context, to a watched page."""
    contexts, faults = [], []

    def on_console(message):
        line = f"{message.text} {message.location['url']}"
        if message.type == "error" and not _FAILED_CALL.match(line):
            faults.append(line)

    def opened(url, **options):
        def on_request(request):
            if not request.url.startswith((f"{url}/", "data:", f"blob:{url}/")):
                faults.append(f"a request left the origin: {request.url}")

        context = browser.new_context(base_url=url, **options)
        contexts.append(context)
        context.set_default_timeout(PATIENCE_MS)
        context.add_init_script(_REPORT_VIOLATIONS)
        context.on("request", on_request)
        context.on("console", on_console)
        context.on("weberror", lambda error: faults.append(str(error.error)))
        return context.new_page()

    yield opened
    for context in contexts:
        context.close()
    assert faults == []


@pytest.fixture
def page(open_page, service_url):
    return open_page(service_url)


@pytest.fixture(scope="module")
def http(service_url):
    with httpx.Client(base_url=service_url, timeout=120, trust_env=False) as client:
        yield client
