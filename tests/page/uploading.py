"""What the tests of uploads share."""

import re

from playwright.sync_api import expect

from sketchcore import Sketch, SketchSpec
from tests.page.steps import control, visit

UPDATES = re.compile("/updates")


def choose(page, name, file):
    visit(page, name, view="upload")
    page.get_by_label("Drop a file").set_input_files(file)


def written(folder, data, name="events.csv"):
    (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return folder / name


def expect_stored(page, count):
    expect(control(page, "Receipt").get_by_role("heading")).to_contain_text(
        re.compile(f"^{count:,} events? stored")
    )


def assert_holds(http, path, events, **range_):
    """The collection's sketches are those of these (stream, key, delta), byte for byte."""
    names = [each["name"] for each in http.get(f"{path}/streams").json()["streams"]]
    assert names == sorted({stream for stream, _, _ in events})
    for name in names:
        sketch = Sketch(SketchSpec())
        sketch.update_many(*zip(*[event[1:] for event in events if event[0] == name], strict=True))
        stored = http.get(f"{path}/sketch", params={"stream": name, **range_}).content
        assert stored == sketch.to_bytes(), name


def refuse_bodies_over(page, size):
    """As a proxy with a small limit would. A body that is the file itself cannot be seen here."""

    def judge(route):
        body = route.request.post_data_buffer
        if body is None or len(body) > size:
            route.fulfill(status=413, body="too large")
        else:
            route.fallback()

    page.route(UPDATES, judge)
