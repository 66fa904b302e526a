"""The manual's recipe, with a body as Fluent Bit's manual describes. Fluent Bit is not run."""

import gzip
import json
import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/pipelines.md"


def test_records_of_the_stock_syslog_parser_land_in_the_hour_that_they_were_logged(
    connect, service_url
):
    recipe = dict(re.findall(r"^    (\w+) +(.*)$", PAGE.read_text().partition("[OUTPUT]")[2], re.M))
    assert recipe["Retry_Limit"] == "no_limits"
    logged = 1711364400.25
    # The added date comes first, and the parser keeps the line's own time after it.
    record = {recipe["Json_date_key"]: logged} | {
        "pri": "30",
        "time": "Mar 25 11:00:00",
        "host": "web",
        "ident": "cron",
        "pid": "7",
        "message": "started",
    }
    remote = connect(service_url).create(window={"bucket": "1h"})
    url = recipe["URI"].replace("/v1/collections/logs", remote.path)
    body = gzip.compress(json.dumps(record).encode() + b"\n")
    receipt = remote.client.post(url, content=body, headers={"Content-Encoding": "gzip"}).json()
    assert (receipt["applied"], receipt["skipped"]) == (1, 0)
    assert remote.ask("norm", stream="web", **{"from": logged, "to": logged + 1})["total"] == 1
