"""What the page's tests share."""

from urllib.parse import urlencode

from playwright.sync_api import expect


def create(http, name, events=(), **spec):
    """Returns the collection's path."""
    path = f"/v1/collections/{name}"
    http.put(path, json=spec).raise_for_status()
    if events:
        http.post(f"{path}/updates", json=events).raise_for_status()
    return path


def events_of(stream, keys, delta=1, **more):
    return [{"stream": stream, "key": key, "delta": delta, **more} for key in keys]


def visit(page, collection, **place):
    page.goto("/#" + urlencode({"collection": collection, **place}, doseq=True))


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def control(page, label):
    return page.get_by_label(label, exact=True)


def shown(value):
    """A number as the page writes it: four significant digits."""
    return f"{float(f'{value:.4g}'):,.10g}"


def exactly(value):
    """An exact number as the page writes it."""
    return f"{round(value, 2):,.15g}" if abs(value) >= 100 else shown(value)


def interval(answer):
    return f"{shown(answer['lower'])} to {shown(answer['upper'])}"


def expect_alert(page, text):
    expect(page.get_by_role("alert")).to_contain_text(text)
