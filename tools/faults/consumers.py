"""Kills, pauses and rebalances of `sketchcore consume`, after which every message must count once.

`python -m tools.faults.consumers [--count N] [--seed N]` runs only these.
"""

import argparse
import contextlib
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from sketchcore import Sketch
from sketchcore.client import Client
from sketchcore.client.positions import Feed
from sketchcore.errors import UnavailableError
from tools.faults.clients import FaultError
from tools.testbed.brokers import MockBroker
from tools.testbed.loopback import wait_until
from tools.testbed.redis_servers import RedisCluster, RedisServer
from tools.testbed.services import ServiceProcess, clean_environment

# How many of each on each kind of store, in a run of 1,000. The first three, on the two kinds of
# store together, make 100 kills and rebalances.
SHARES = {"kill": 26, "rebalance": 16, "pause": 8, "kill_store": 4, "abandon_batch": 4}
PARTITIONS, STREAMS, SLOTS = 4, 24, 3
NAME = "orders"
# A short session, so that the group notices a dead or paused consumer within seconds.
_FLAGS = ["-X", "session.timeout.ms=3000", "-X", "heartbeat.interval.ms=200", "--batch-size", "40"]
_PAUSE_SECONDS = 4


class Orders:
    """Sends seeded messages without a break, and remembers what they add up to."""

    def __init__(self, broker: MockBroker, seed: int) -> None:
        self._broker, self._rng = broker, random.Random(seed)
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._send)
        self.totals: defaultdict[str, Counter[int]] = defaultdict(Counter)
        self.sent = 0

    def _send(self) -> None:
        # Slow enough that the mock broker, which keeps little, loses nothing while consumers wait.
        rng = self._rng
        while not self._done.wait(0.02):
            events = [
                {"stream": f"s{rng.randrange(STREAMS)}", "key": rng.randrange(500), "delta": delta}
                for delta in rng.choices([-2, -1, 1, 3, 7], k=10)
            ]
            self._broker.send(NAME, events, rng.randrange(PARTITIONS))
            for event in events:
                self.totals[event["stream"]][event["key"]] += event["delta"]
            self.sent += len(events)

    def __enter__(self) -> "Orders":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()


class ConsumerFaults:
    """Each fault is a method. Consumers run in numbered slots, all in one group."""

    def __init__(
        self,
        folder: Path,
        rng: random.Random,
        client: Client,
        broker: str,
        nodes: list[RedisServer],
    ) -> None:
        self._log, self._rng, self._nodes = folder / "consumers.log", rng, nodes
        self._feed = Feed(client.transport, client.collection(NAME), f"{NAME}/sketchcore-{NAME}")
        self._command = [sys.executable, "-m", "app", "consume", NAME, "--topic", NAME, *_FLAGS]
        self._command += ["--brokers", broker, "--url", client.transport.url]
        self.running: list[subprocess.Popen] = []
        self.unfinished = 0

    def start(self, *flags: str) -> subprocess.Popen:
        with self._log.open("ab") as log:
            command, variables = [*self._command, *flags], clean_environment()
            self.running.append(subprocess.Popen(command, stdout=log, stderr=log, env=variables))
        return self.running[-1]

    def end(self, process: subprocess.Popen, how: signal.Signals | None) -> None:
        if how:
            process.send_signal(how)
        code = process.wait(180)
        self.running.remove(process)
        # One that is still importing has no handler for SIGTERM yet.
        if code not in (0, -(how or 0)):
            raise FaultError(f"a consumer exited with {code}: {self._log.read_text()[-2000:]}")

    def stored(self) -> int:
        for process in self.running:
            if process.poll() is not None:
                self.end(process, None)
        with contextlib.suppress(UnavailableError):
            if position := self._feed.find():
                return sum(position.offsets.values())
        return 0

    def await_progress(self) -> None:
        before = self.stored()
        wait_until(lambda: self.stored() > before, "a consumer stores a batch")
        time.sleep(self._rng.uniform(0, 0.2))

    def kill(self) -> None:
        self.end(self._rng.choice(self.running), signal.SIGKILL)
        self.start()

    def rebalance(self) -> None:
        if len(self.running) < SLOTS:
            self.start()
        else:
            self.end(self._rng.choice(self.running), signal.SIGTERM)

    def pause(self) -> None:
        """The group gives its partitions away, and it wakes in the belief that it owns them."""
        sleeper = self.running[0]
        sleeper.send_signal(signal.SIGSTOP)
        time.sleep(_PAUSE_SECONDS)
        self.await_progress()
        sleeper.send_signal(signal.SIGCONT)

    def kill_store(self) -> None:
        node = self._rng.choice(self._nodes)
        node.kill()
        node.start()

    def abandon_batch(self) -> None:
        """A node refuses writes, and every consumer dies before it takes them again.

        On a cluster this leaves a batch that only some shards have, for the next consumer.
        """
        first = self._feed.collection.id.encode()
        others = [n for n in self._nodes if not n.client.keys(b"sc:{%b.0}:a" % first)]
        node = self._rng.choice(others or self._nodes)
        node.client.config_set("maxmemory", 1)
        if others:
            wait_until(lambda: self._feed.find().unfinished, "a batch is left unfinished")
            self.unfinished += 1
        else:
            time.sleep(0.5)
        for process in list(self.running):
            self.end(process, signal.SIGKILL)
        node.client.config_set("maxmemory", 0)
        self.start()
        self.start()


def _run(folder: Path, url: str, nodes: list[RedisServer], count: int, seed: int) -> str:
    rng = random.Random(seed)
    series = [kind for kind, n in SHARES.items() for _ in range(-(-n * count // 1000))]
    rng.shuffle(series)
    # Every pause outlasts this period, so idempotency keys cannot be what saves the count.
    service = ServiceProcess(folder, "--redis-url", url, SKETCHCORE_IDEMPOTENCY_PERIOD="1s")
    with service, MockBroker() as broker, Client(service.url) as client:
        spec = client.create(NAME, k=16).spec
        broker.create(NAME)
        faults = ConsumerFaults(folder, rng, client, broker.address, nodes)
        try:
            with Orders(broker, seed) as orders:
                faults.start()
                faults.start()
                for kind in series:
                    faults.await_progress()
                    getattr(faults, kind)()
            faults.end(faults.start("--until-idle", "0"), None)
        finally:
            for process in faults.running:
                process.kill()
                process.wait()
        for stream, totals in orders.totals.items():
            expected = Sketch(spec)
            expected.update_many(list(totals), list(totals.values()))
            if client.sketch(NAME, stream).to_bytes() != expected.to_bytes():
                raise FaultError(f"stream {stream} lost a message or counted one twice")
    return (
        f"{orders.sent:,} messages, all stored exactly once; {faults.unfinished} abandoned batches "
        f"finished\n  faults:  {dict(sorted(Counter(series).items()))}"
    )


def run(count: int, seed: int) -> Iterator[str]:
    """A report for one node and then for a cluster. Every kind of fault strikes at least once."""
    with tempfile.TemporaryDirectory() as name, RedisServer(Path(name, "redis")) as node:
        yield f"consumers, one node: {_run(Path(name), node.url, [node], count, seed)}"
    with tempfile.TemporaryDirectory() as name, RedisCluster(Path(name, "cluster")) as cluster:
        yield f"consumers, cluster: {_run(Path(name), cluster.url, cluster.nodes, count, seed)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--count", type=int, default=1000, help="1,000 gives 100 kills and rebalances"
    )
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for report in run(arguments.count, arguments.seed):
        print(report, flush=True)
