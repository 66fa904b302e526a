"""A file sent from the page gives the sketches of its events, whatever goes wrong."""

import gzip
import io
import re

import pytest
from playwright.sync_api import expect

from sketchcore import Sketch, SketchSpec
from sketchcore.formats import limits
from tests.page.steps import button, control, create, expect_alert, visit

pytestmark = pytest.mark.browser

UPDATES = re.compile("/updates")
BUSY = {"code": "overloaded", "detail": "the service is busy"}


def choose(page, name, file):
    visit(page, name, view="upload")
    page.get_by_label("Drop a CSV file").set_input_files(file)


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


def test_a_dropped_file_is_previewed_and_stored_by_the_chosen_columns(page, http, name):
    path = create(http, name, window={"bucket": "1d"})
    text = (
        'Shop,Item,Sold,Date\nnorth,"<i>tea</i>, green",3,2024-01-01\n'
        "south,007,-2,2024-01-01\nsouth,jam,9,2024-01-02\n"
    )
    visit(page, name, view="upload")
    dropped = page.evaluate_handle(
        """(text) => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([text], "sales.csv"));
            return transfer;
        }""",
        text,
    )
    page.get_by_text("Drop a CSV file").dispatch_event("drop", {"dataTransfer": dropped})
    expect(page.get_by_role("cell", name="<i>tea</i>, green")).to_be_visible()
    control(page, "Stream").select_option("Shop")
    control(page, "Delta").select_option("Sold")
    button(page, "Add events").click()
    expect_stored(page, 3)
    expect(page.locator(".spec")).to_contain_text("Streams2")
    first_day = [("north", "<i>tea</i>, green", 3), ("south", "007", -2)]
    assert_holds(http, path, first_day, to="2024-01-02")


def test_rows_can_be_counted_into_one_stream_and_a_repeat_is_warned_of(page, http, name, tmp_path):
    path, file = create(http, name), written(tmp_path, gzip.compress(b"word\na\nb\na"), "w.csv.gz")
    choose(page, name, file)
    control(page, "Stream").select_option(label="One stream for all rows")
    control(page, "Stream name").fill("text")
    control(page, "Delta").select_option(label="Count each row as 1")
    button(page, "Add events").click()
    expect_stored(page, 3)
    assert_holds(http, path, [("text", "a", 2), ("text", "b", 1)])
    page.locator("[type=file]").set_input_files(file)
    expect(page.get_by_text("Adding it again counts them twice")).to_be_visible()


def test_each_doubt_that_the_service_names_opens_the_option_that_settles_it(
    page, http, name, tmp_path
):
    path = create(http, name, window={"bucket": "1d"})
    text = "Sales report\n\nstream;key;delta;time\nKöln;tea;1.250;03/04/2024\n"
    choose(page, name, written(tmp_path, text.encode("cp1252")))
    for option, value in (
        ("Decimal mark", "comma"),
        ("Date order", "dmy"),
        ("Encoding", "windows-1252"),
    ):
        button(page, "Add events").click()
        expect(control(page, option)).to_be_focused()
        expect_alert(page, "Nothing was stored")
        control(page, option).select_option(value)
    expect(page.get_by_role("cell", name="Köln")).to_be_visible()
    button(page, "Add events").click()
    expect_stored(page, 1)
    assert_holds(http, path, [("Köln", "tea", 1250)], **{"from": "2024-04-03", "to": "2024-04-04"})


def test_a_file_that_is_no_csv_is_explained(page, http, name, tmp_path):
    create(http, name)
    visit(page, name, view="upload")
    for data, advice in [
        (b"", "is empty"),
        (b"PK\x03\x04....", "Save the sheet as CSV"),
        (b'{"stream": "a", "key": 1}', "sketchcore ingest"),
        (gzip.compress(b"stream,key\na,b\n")[:-9], "cannot decompress"),
    ]:
        page.locator("[type=file]").set_input_files(written(tmp_path, data))
        expect_alert(page, advice)


def refuse_bodies_over(page, size):
    """As a proxy with a small limit would. A body that is the file itself cannot be seen here."""

    def judge(route):
        body = route.request.post_data_buffer
        if body is None or len(body) > size:
            route.fulfill(status=413, body="too large")
        else:
            route.fallback()

    page.route(UPDATES, judge)


@pytest.mark.parametrize(
    ("encoding", "end"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("utf-16-be", "\r\n"), ("utf-8", "\r")],
)
def test_parts_end_only_where_records_do(page, http, name, tmp_path, encoding, end):
    # In UTF-16, these two characters hold the bytes of a line feed and of a quote.
    rows = ['a,12" pipe,1,', 'b,ĊĢ,2,"one""END,two"', 'a, "x,y",3, "ENDEND"', "", 'b,"""",4,5"']
    text = "END".join(["sep=,", 'stream,key,delta,"aENDnote"', *rows * 3]).replace("END", end)
    path = create(http, name)
    refuse_bodies_over(page, 140 if "16" in encoding else 70)
    choose(page, name, written(tmp_path, text.encode(encoding)))
    button(page, "Add events").click()
    expect_stored(page, 12)
    expect(control(page, "Receipt")).to_contain_text("Parts")
    assert_holds(
        http, path, [("a", '12" pipe', 3), ("b", "ĊĢ", 6), ("a", "x,y", 9), ("b", '"', 12)]
    )


def test_parts_with_decimals_are_not_sent_until_the_mark_is_known(page, http, name, tmp_path):
    path = create(http, name)
    refuse_bodies_over(page, 30)
    # Alone, the second row would be read as one and a quarter.
    choose(page, name, written(tmp_path, 'stream,key,delta\na,x,"0,5"\na,y,1.250\n'))
    button(page, "Add events").click()
    expect(control(page, "Decimal mark")).to_be_focused()
    control(page, "Decimal mark").select_option("comma")
    button(page, "Add events").click()
    expect_stored(page, 2)
    assert_holds(http, path, [("a", "x", 0.5), ("a", "y", 1250)])


def test_a_busy_service_and_a_lost_answer_are_retried_and_count_once(page, http, name, tmp_path):
    path, keys = create(http, name), []
    file = written(tmp_path, "stream,key,delta\na,x,5\n")

    def meddle(route):
        keys.append(route.request.headers["idempotency-key"])
        if len(keys) == 1:
            route.fulfill(status=429, json=BUSY)
        elif len(keys) == 2:
            assert route.fetch(post_data=file.read_bytes()).ok
            route.fulfill(status=503, json=BUSY)
        else:
            route.continue_()

    page.route(UPDATES, meddle)
    choose(page, name, file)
    button(page, "Add events").click()
    expect_stored(page, 1)
    assert keys == keys[:1] * 3
    assert_holds(http, path, [("a", "x", 5)])


def test_an_upload_stopped_with_a_part_in_doubt_resumes_after_a_reload(page, http, name, tmp_path):
    path, sent = create(http, name), []
    file = written(tmp_path, "stream,key\n" + "".join(f"a,k{n}\n" for n in range(8)))

    def keep_the_second_answer(route):
        sent.append(route)
        if len(sent) == 2:
            assert route.fetch().ok
            button(page, "Stop").click()
        else:
            route.continue_()

    page.route(UPDATES, keep_the_second_answer)
    refuse_bodies_over(page, 25)
    choose(page, name, file)
    control(page, "Delta").select_option(label="Count each row as 1")
    button(page, "Add events").click()
    expect(page.get_by_role("status")).to_contain_text(
        "up to line 3: 2 events. The next part was not confirmed"
    )
    page.reload()
    choose(page, name, file)
    expect(control(page, "Key")).to_be_disabled()
    button(page, "Resume").click()
    expect_stored(page, 8)
    assert_holds(http, path, [("a", f"k{n}", 1) for n in range(8)])


@pytest.mark.parametrize(
    "pack", [bytes, lambda data: gzip.compress(data, 1)], ids=["plain", "gzip"]
)
def test_a_file_past_the_body_limit_stops_at_a_bad_row_and_resumes(
    page, http, name, tmp_path, pack
):
    events = [(f"s{n % 3}", f"k{n % 50}", n % 7 - 2) for n in range(9000)]
    text, bad = io.StringIO(), 7000
    text.write("stream,key,delta,note\n")
    for n, (stream, key, delta) in enumerate(events):
        text.write(f'{stream},{key},{"many" if n == bad else delta},"{"x" * 4000}\nx"\n')
    assert text.tell() > limits.MAX_BODY_BYTES
    path = create(http, name)
    choose(page, name, written(tmp_path, pack(text.getvalue().encode())))
    button(page, "Add events").click()
    expect_alert(page, f"Line {2 + 2 * bad}, field 'delta'")
    said = re.search(
        r"up to line ([\d,]+): ([\d,]+) events", page.get_by_role("alert").inner_text()
    )
    line, count = (int(number.replace(",", "")) for number in said.groups())
    assert line == 1 + 2 * count
    assert_holds(http, path, events[:count])
    control(page, "Skip bad rows").check()
    button(page, "Resume").click()
    expect_stored(page, len(events) - 1)
    expect(control(page, "Receipt")).to_contain_text(f"Line {2 + 2 * bad}")
    assert_holds(http, path, events[:bad] + events[bad + 1 :])
