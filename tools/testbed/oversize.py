"""Requests past each stated limit, and a cap on a service's memory."""

import gzip
import io
import resource
from collections.abc import Iterator

import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import zstandard

MIB = 2**20
# Room that a capped service gets beyond what it holds when idle.
CAP_BYTES = 768 * MIB
WINDOWED = {"window": {"bucket": "1s"}}


def cap_memory(pid: int) -> None:
    process = psutil.Process(pid)
    limit = process.memory_info().data + CAP_BYTES
    process.rlimit(resource.RLIMIT_DATA, (limit, limit))


def _parquet(rows: int, key: str) -> bytes:
    keys = pa.DictionaryArray.from_arrays(pa.repeat(pa.scalar(0, pa.int8()), rows), [key])
    file = io.BytesIO()
    pq.write_table(pa.table({"key": keys}), file, store_schema=False, compression="zstd")
    return file.getvalue()


def _zstd(piece: bytes, times: int, start: bytes = b"") -> bytes:
    writer = zstandard.ZstdCompressor().compressobj()
    pieces = [writer.compress(start), *(writer.compress(piece) for _ in range(times))]
    return b"".join([*pieces, writer.flush()])


def requests() -> Iterator[tuple[str, str, str, bytes]]:
    """What it is, the method, the route under a WINDOWED collection with a stream s, the body."""
    bodies = {
        "4 GiB of spaces in gzip": gzip.compress(b" " * 16 * MIB) * 256,
        "4 GiB of events in zstd": _zstd(b'{"key": 1}\n' * (MIB // 11), 4096),
        "10 million JSON events": _zstd(b'{"key":1}' * 100_000, 100),
        "50 million CSV rows": _zstd(b"1\n" * 500_000, 100, b"key\n"),
        "20 million Parquet rows": _parquet(20_000_000, "k"),
        "Parquet that inflates to 4 GB": _parquet(1000, "k" * 4_000_000),
        "10 million levels of nesting": b"[" * 10_000_000,
        "An event of 30 MiB": b'{"key": "' + b"k" * 30 * MIB + b'"}',
        "A million buckets": b"".join(b'{"key":1,"time":%d}' % n for n in range(1_000_000)),
    }
    for name, body in bodies.items():
        yield name, "POST", "updates?stream=s", body
    yield "A history of 10^11 steps", "GET", "history?a=s&from=0001-01-01&to=9999-01-01", b""
    names = b'{"streams": [' + b'"s",' * 500_000 + b'"s"]}'
    yield "A matrix of 500,000 streams", "POST", "pairwise", names
