"""`sketchcore consume` against the slower of its two halves: bare consuming, and JSON over HTTP."""

import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import confluent_kafka
import numpy as np

from app.tuning import tune_process
from benchmarks.harness import Row, main
from benchmarks.load import request, send_all
from sketchcore.client import Client
from sketchcore.kafka import Consumed, Consumer
from tools.testbed.brokers import QUIET, MockBroker
from tools.testbed.services import ServiceProcess

# The mock broker keeps 5 MB of each of its four partitions, which holds about this many.
MESSAGES, PARTITIONS, BODY_EVENTS, ROUNDS = 360_000, 4, 10_000, 4


def _messages(count: int) -> list[bytes]:
    rng = np.random.default_rng(0)
    columns = rng.integers(100, size=count), rng.zipf(1.2, count) % 10**6, rng.integers(1, 9, count)
    return [
        json.dumps({"stream": f"s{s}", "key": f"k{k}", "delta": d}, separators=(",", ":")).encode()
        for s, k, d in zip(*(column.tolist() for column in columns), strict=True)
    ]


def _bare(brokers: str, count: int) -> float:
    """Seconds to fetch every message and take its value, with the consumer's own tuning."""
    settings = {"bootstrap.servers": brokers, "group.id": "bare", "fetch.queue.backoff.ms": 10}
    settings |= {"enable.auto.commit": False, **QUIET}
    start = time.perf_counter()
    with closing(confluent_kafka.Consumer(settings)) as consumer:
        consumer.assign([confluent_kafka.TopicPartition("events", p, 0) for p in range(PARTITIONS)])
        while count:
            count -= len([m.value() for m in consumer.consume(min(count, BODY_EVENTS), 1)])
        return time.perf_counter() - start


def _consume(client: Client, name: str, brokers: str, count: int) -> float:
    """Seconds from being given the partitions until the last message is stored."""
    consumer, times = Consumer(client, name, brokers=brokers, topic="events"), []

    def note(now: Consumed) -> None:
        if now.offsets and (not times or now.applied == count):
            times.append(time.perf_counter())

    if consumer.run(until_idle=0, on_progress=note, on_warning=lambda _: None).applied != count:
        raise RuntimeError("the broker did not keep every message")
    return times[1] - times[0]


def run(data: Path | None, count: int = MESSAGES, rounds: int = ROUNDS) -> Iterator[Row]:
    messages = _messages(count)
    bodies = [b"\n".join(messages[at : at + BODY_EVENTS]) for at in range(0, count, BODY_EVENTS)]
    times = []
    # The command tunes its garbage collector, and here the baseline gains from that as well.
    tune_process()
    with (
        tempfile.TemporaryDirectory() as folder,
        ServiceProcess(Path(folder)) as service,
        Client(service.url) as client,
        MockBroker() as broker,
    ):
        for partition in range(PARTITIONS):
            broker.send("events", messages[partition::PARTITIONS], partition)
        for number in range(rounds):
            for name in f"http{number}", f"kafka{number}":
                client.create(name)
            posts = [request("POST", f"/v1/collections/http{number}/updates", b) for b in bodies]
            times.append(
                (
                    _consume(client, f"kafka{number}", broker.address, count),
                    send_all(service.port, posts),
                    _bare(broker.address, count),
                )
            )
    ours, http, bare = count / np.min(times, axis=0)
    yield Row(
        f"`consume`, {count:,} JSON messages",
        f"{ours:,.0f} events/s",
        f"the slower of HTTP, {http:,.0f}, and bare consuming, {bare:,.0f}",
        ours / min(http, bare),
        at_least=0.5,
    )


if __name__ == "__main__":
    main(run)
