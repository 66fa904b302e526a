"""Writes the README's picture of the page: `python -m tools.scripts.screenshot --data DIR`.

DIR holds online-retail.csv.gz: Online Retail, by Chen, Sain and Guo (2012), from the UCI Machine
Learning Repository, CC BY 4.0.
"""

import argparse
import tempfile
from pathlib import Path

import httpx
from playwright.sync_api import FloatRect, Page

from tests.page.chromium import chromium
from tools.testbed.services import ServiceProcess

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "page.png"
COLUMNS = {"Stream": "Country", "Key": "StockCode", "Delta": "Quantity", "Time": "InvoiceDate"}
SPEC = {"k": 1024, "keep_keys": 256, "window": {"bucket": "1d", "timezone": "Europe/London"}}
# The month in the picture.
PERIOD = "2011-10-01T12:00:00Z"
# In CSS pixels: just wide enough for the ranking and its explanation to lie side by side, so that
# the text stays legible when a README shrinks the picture. The margin goes round both.
WIDTH, MARGIN = 1120, 12


def upload(page: Page, file: Path) -> None:
    page.goto("/#collection=retail&view=upload")
    page.get_by_label("Drop a file").set_input_files(file)
    for role, column in COLUMNS.items():
        page.get_by_label(role, exact=True).select_option(column)
    page.get_by_role("button", name="Add events").click()
    page.get_by_role("region", name="Receipt").wait_for(timeout=300_000)


def photograph(page: Page, picture: Path) -> None:
    page.goto(f"/#collection=retail&at={PERIOD}")
    page.get_by_label("Keys that differ").wait_for(timeout=300_000)
    page.mouse.move(0, 0)
    box = page.locator(".master").bounding_box()
    assert box is not None
    clip: FloatRect = {
        "x": box["x"] - MARGIN,
        "y": box["y"] - MARGIN,
        "width": box["width"] + 2 * MARGIN,
        "height": box["height"] + 2 * MARGIN,
    }
    page.screenshot(path=picture, clip=clip, full_page=True, animations="disabled")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--output", type=Path, default=PICTURE, metavar="PNG")
    arguments = parser.parse_args()
    file = arguments.data / "online-retail.csv.gz"
    if not file.is_file():
        parser.error(f"there is no {file}")
    with (
        tempfile.TemporaryDirectory() as folder,
        ServiceProcess(Path(folder)) as service,
        chromium() as browser,
    ):
        url = f"{service.url}/v1/collections/retail"
        httpx.put(url, json=SPEC, timeout=60, trust_env=False).raise_for_status()
        page = browser.new_page(
            base_url=service.url, viewport={"width": WIDTH, "height": 800}, device_scale_factor=1.5
        )
        upload(page, file)
        photograph(page, arguments.output)


if __name__ == "__main__":
    main()
