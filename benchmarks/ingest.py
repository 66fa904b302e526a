"""Files and Arrow bodies into a running service, durable and with one worker."""

import gzip
import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from benchmarks.harness import Row, best_times, main
from benchmarks.service import running_service
from sketchcore import Sketch, SketchSpec
from sketchcore.client import Client
from tools.testbed.services import clean_environment

FIELDS = {"stream_field": "Country", "key_field": "StockCode", "delta_field": "Quantity"}
FLAGS = [part for name, value in FIELDS.items() for part in (f"--{name.replace('_', '-')}", value)]
GROUP_BY = (
    "import sys, pandas; "
    "pandas.read_csv(sys.argv[1], dtype={'StockCode': str, 'InvoiceNo': str})"
    ".groupby(['Country', 'StockCode'])['Quantity'].sum()"
)
# A child's peak includes its parent's memory at the fork, so a small process stands in between.
PEAK = (
    "import resource, subprocess, sys; "
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
ARROW_EVENTS = 200_000
SQL_EVENTS = 2_000_000
ROUNDS = 5
_names = (f"c{number}" for number in itertools.count())


def _fresh(client: Client, **spec: float) -> str:
    return client.create(next(_names), **spec).name


def _ingest_command(client: Client, file: Path) -> list[str]:
    target = [_fresh(client), str(file), "--url", client.transport.url]
    return [sys.executable, "-m", "app", "ingest", *target, *FLAGS]


def _retail(client: Client, file: Path, environment: dict[str, str]) -> Iterator[Row]:
    def group_by() -> None:
        table = pd.read_csv(file, dtype={"StockCode": str, "InvoiceNo": str})
        table.groupby(["Country", "StockCode"])["Quantity"].sum()

    def process(command: list[str]) -> None:
        subprocess.run(command, check=True, capture_output=True, env=environment)

    works = {
        "`Client.ingest`": (lambda: client.ingest(_fresh(client), file, **FIELDS), group_by),
        "`sketchcore ingest`, both as whole processes": (
            lambda: process(_ingest_command(client, file)),
            lambda: process([sys.executable, "-c", GROUP_BY, str(file)]),
        ),
    }
    for how, pair in works.items():
        ours, theirs = best_times(*pair, rounds=ROUNDS)
        yield Row(
            f"Online Retail from CSV to durable sketches, {how}",
            f"{ours:.2f} s",
            f"{theirs:.2f} s, `pandas.read_csv` and group-by",
            ours / theirs,
            at_most=3,
        )


def _arrow(client: Client, kind: str) -> Row:
    """Every key is distinct, so nothing is saved by summing repeats."""
    spec, random = SketchSpec(alpha=1.5), np.random.default_rng(0)
    keys = [f"key-{n}" if kind == "text" else n for n in range(ARROW_EVENTS)]
    deltas = random.integers(1, 100, ARROW_EVENTS)
    streams = [f"stream-{n % 100}" for n in range(ARROW_EVENTS)]
    table = pa.table({"stream": streams, "key": keys, "delta": deltas})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    body, name = sink.getvalue().to_pybytes(), _fresh(client, alpha=spec.alpha)
    with httpx.Client(base_url=f"{client.transport.url}/v1/collections/{name}", timeout=60) as http:
        ours, theirs = best_times(
            lambda: http.post("/updates", content=body).raise_for_status(),
            lambda: Sketch(spec).update_many(keys, deltas),
            rounds=2 * ROUNDS,
        )
    return Row(
        f"Arrow body over HTTP, {ARROW_EVENTS:,} distinct {kind} keys, 100 streams",
        f"{ARROW_EVENTS / ours:,.0f} events/s",
        f"{ARROW_EVENTS / theirs:,.0f} events/s, `update_many`",
        theirs / ours,
        at_least=0.5,
    )


def _sql(client: Client, folder: Path, events: int = SQL_EVENTS) -> Row:
    """Keys repeat and k is small, so that the service's work does not hide the reader's."""
    random, file = np.random.default_rng(0), folder / "events.parquet"
    columns = {
        "stream": np.char.add("stream-", random.integers(0, 20, events).astype(str)),
        "key": np.char.add("key-", random.integers(0, 1000, events).astype(str)),
        "delta": random.integers(-100, 100, events),
    }
    parquet.write_table(pa.table(columns), file)
    query = f"select stream, key, delta from '{file}'"
    ours, theirs = best_times(
        lambda: client.ingest(_fresh(client, k=16), sql=query),
        lambda: client.ingest(_fresh(client, k=16), file),
        rounds=3,
    )
    return Row(
        f"`--sql` over Parquet, {events:,} events, k = 16",
        f"{events / ours:,.0f} events/s",
        f"{events / theirs:,.0f} events/s, the file itself",
        theirs / ours,
        at_least=0.5,
    )


def _memory(client: Client, file: Path, environment: dict[str, str]) -> Row:
    header, _, rows = file.read_bytes().partition(b"\n")
    larger = file.with_name("larger.csv")
    with larger.open("wb") as out:
        out.writelines([header, b"\n", *[rows] * 10])
    small, large = (
        int(subprocess.check_output([sys.executable, "-c", PEAK, *command], env=environment))
        / (2**20 if sys.platform == "darwin" else 2**10)
        for command in (_ingest_command(client, file), _ingest_command(client, larger))
    )
    # "No more", to within 5%: the allocator settles a few MiB above the smaller file's peak.
    return Row(
        f"Peak memory of `sketchcore ingest`, {os.path.getsize(larger) / 1e6:.0f} MB of CSV",
        f"{large:.0f} MiB",
        f"{small:.0f} MiB, a tenth of the file",
        large / small,
        at_most=1.05,
    )


def run(data: Path | None) -> Iterator[Row]:
    with (
        running_service() as service,
        Client(service.url, api_key="") as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        yield _arrow(client, "text")
        yield _arrow(client, "integer")
        yield _sql(client, Path(folder))
        if data is None:
            print("Online Retail is left out: name its folder with --data", file=sys.stderr)
            return
        file = Path(folder, "online-retail.csv")
        file.write_bytes(gzip.decompress((data / "online-retail.csv.gz").read_bytes()))
        environment = clean_environment(SKETCHCORE_STATE_DIR=folder)
        yield from _retail(client, file, environment)
        yield _memory(client, file, environment)


if __name__ == "__main__":
    main(run)
