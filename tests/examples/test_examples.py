import gzip
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sketchcore.client import Client
from tests.making import sketch_of
from tools.testbed.loopback import wait_until
from tools.testbed.services import clean_environment

ROOT = Path(__file__).parents[2]


def run_example(script, *arguments, folder):
    command = [sys.executable, ROOT / "examples" / script, *arguments]
    environment = clean_environment(SKETCHCORE_STATE_DIR=str(folder), PYTHONPATH=str(ROOT))
    done = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_retail_drift_follows_the_mix_and_not_the_volume(service_url, name, tmp_path):
    # December, January at thrice the volume, February with half its products replaced, then April.
    months = {"2010-12": (0, 1), "2011-01": (0, 3), "2011-02": (20, 1), "2011-04": (0, 1)}
    lines = ["InvoiceNo,StockCode,Quantity,InvoiceDate,UnitPrice,Country"]
    for month, (first, volume) in months.items():
        for n in range(first, first + 40):
            time = f"{month}-{n % 28 + 1:02} 08:26:00"
            lines += [
                f"5{n},0{n}A,{volume + 5},{time},2.55,France",
                f"C5{n},0{n}A,-5,{time},1,France",
            ]
            lines += [f"6{n},{month},9,{time},1,United Kingdom"]
    file = tmp_path / "retail.csv.gz"
    file.write_bytes(gzip.compress("\n".join(lines).encode()))
    printed = run_example(
        "retail_drift.py", file, "--url", service_url, "--collection", name, folder=tmp_path
    )
    drift = dict(re.findall(r"to (2011-\d\d)  (\S+)", printed))
    assert float(drift["2011-01"]) == 0
    assert float(drift["2011-02"]) == pytest.approx(1, rel=0.2)
    assert drift["2011-03"] == drift["2011-04"] == "no"


def test_partitions_sketched_on_dask_merge_to_the_serial_bytes(service_url, name, tmp_path):
    printed = run_example(
        "dask_merge.py", "--url", service_url, "--collection", name, folder=tmp_path
    )
    assert "byte for byte" in printed
    local, served = re.findall(r"norm.*: (\S+)", printed)
    assert local == served


def test_syslog_ng_delivers_log_lines(service_url, name, tmp_path):
    program = shutil.which("syslog-ng", path=f"{os.environ['PATH']}:/usr/sbin")
    if not program or not re.search(
        r"\bhttp\b", subprocess.check_output([program, "-V"], text=True)
    ):
        pytest.skip("syslog-ng and its http module are not installed")
    # Several full batches of identical lines, which deduplication must not take for repeats.
    log = tmp_path / "messages"
    lines = ["2024-05-01T12:00:00Z web sshd[1]: hello"] * 3500 + [
        "2024-05-02T12:00:00Z db cron: hi"
    ]
    log.write_text("".join(f"<13>{line}\n" for line in lines))
    command = [program, "-F", "--no-caps", "-f", ROOT / "examples" / "syslog-ng.conf"]
    command += ["-R", tmp_path / "persist", "-p", tmp_path / "pid", "-c", tmp_path / "control"]
    updates = f"{service_url}/v1/collections/{name}/updates"
    environment = {"LOG_FILE": str(log), "SKETCHCORE_UPDATES": updates}
    with Client(service_url) as client:
        spec = client.create(name, k=8, bucket="1d").spec
        with subprocess.Popen(command, env=environment) as process:
            try:
                wait_until(
                    lambda: process.poll() is not None or "db" in client.streams(name),
                    "the last line arrives",
                    seconds=60,
                )
            finally:
                process.terminate()
        assert client.sketch(name, "web", stop="2024-05-02") == sketch_of(spec, [("sshd", 3500)])
        assert client.norm(name, "db", start="2024-05-02", stop="2024-05-03").total == 1
