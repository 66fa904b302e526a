"""What the clients write while the faults strike, and how it is checked afterwards.

To put another feature under the faults, subclass `Workload` and add the class to `WORKLOADS`.
"""

import random
import threading
from abc import ABC, abstractmethod
from collections import Counter, defaultdict

from sketchcore import Sketch, SketchSpec
from tools.faults.clients import Caller, FaultError, Pairs, sketch_of

# Few enough that writers often meet on one stream, and enough to reach most shards.
_STREAMS = 40


class Workload(ABC):
    """One collection, the writes to it, and a ledger of those that were acknowledged.

    Several threads call `write` at once, so the ledger is changed only under `lock`.
    """

    # How often this workload is chosen, relative to the others.
    weight = 1

    def __init__(self, caller: Caller) -> None:
        self.caller, self.lock = caller, threading.Lock()

    @abstractmethod
    def create(self) -> None:
        """Create the collection."""

    @abstractmethod
    def write(self, rng: random.Random, key: str) -> int:
        """Send one batch under an idempotency key, and enter it. Returns its number of events."""

    @abstractmethod
    def check(self) -> None:
        """Raise `FaultError` unless the store holds exactly what the ledger does."""


def random_batch(rng: random.Random) -> dict[str, Pairs]:
    """Keys and deltas by stream. The sizes cover raw and projected records, and many shards."""
    size = rng.choice([1, 3, 40])
    return {
        f"s{stream}": [(rng.randrange(10**6), rng.randint(-99, 99)) for _ in range(size)]
        for stream in rng.sample(range(_STREAMS), rng.choice([1, 1, 8]))
    }


class Plain(Workload):
    """Events and uploaded sketches, in a collection with no window."""

    name, weight = "main", 3
    spec = SketchSpec(alpha=0.75, k=32)

    def create(self) -> None:
        self._ledger: dict[str, Sketch] = defaultdict(lambda: Sketch(self.spec))
        self.caller.call("PUT", self.name, json={"alpha": self.spec.alpha, "k": self.spec.k})

    def write(self, rng: random.Random, key: str) -> int:
        streams = random_batch(rng)
        sketches = {stream: sketch_of(self.spec, pairs) for stream, pairs in streams.items()}
        if len(streams) == 1 and rng.random() < 0.2:
            ((stream, sketch),) = sketches.items()
            request = {"content": sketch.to_bytes(), "params": {"stream": stream}}
            headers = {"Idempotency-Key": key}
            self.caller.call("POST", f"{self.name}/sketch", headers=headers, **request)
        else:
            self.caller.post(self.name, streams, key)
        with self.lock:
            for stream, sketch in sketches.items():
                self._ledger[stream] += sketch
        return sum(map(len, streams.values()))

    def check(self) -> None:
        for stream, sketch in self._ledger.items():
            if self.caller.stored(self.name, stream) != sketch.to_bytes():
                raise FaultError(f"stream {stream} is not the sum of its acknowledged events")


class Windowed(Workload):
    """Events in hourly buckets, checked over single buckets, longer ranges and all time."""

    name, hours = "hourly", 40
    spec = SketchSpec(alpha=1.5, k=16)

    def create(self) -> None:
        self._ledger: dict[str, dict[int, Sketch]] = defaultdict(dict)
        body = {"alpha": self.spec.alpha, "k": self.spec.k, "window": {"bucket": "1h"}}
        self.caller.call("PUT", self.name, json=body)

    def write(self, rng: random.Random, key: str) -> int:
        streams, hour = random_batch(rng), rng.randrange(self.hours)
        self.caller.post(self.name, streams, key, time=3600 * hour)
        with self.lock:
            for stream, pairs in streams.items():
                before = self._ledger[stream].get(hour, Sketch(self.spec))
                self._ledger[stream][hour] = before + sketch_of(self.spec, pairs)
        return sum(map(len, streams.values()))

    def check(self) -> None:
        for stream, buckets in self._ledger.items():
            some = next(iter(buckets))
            for first, end in {
                (some, some + 1),
                (0, some + 1),
                (some, self.hours),
                (0, self.hours),
            }:
                expected = sum(buckets[hour] for hour in buckets if first <= hour < end)
                span = {"from": 3600 * first, "to": 3600 * end}
                if self.caller.stored(self.name, stream, **span) != expected.to_bytes():
                    raise FaultError(f"stream {stream} is wrong from hour {first} to hour {end}")


class Keyed(Workload):
    """Key lists. Those of small streams must be exact, and the others' bounds must always hold."""

    name, keep_keys = "keyed", 32
    spec = SketchSpec(k=16)

    def create(self) -> None:
        self._ledger: dict[str, Counter[int]] = defaultdict(Counter)
        self.caller.call("PUT", self.name, json={"k": self.spec.k, "keep_keys": self.keep_keys})

    def write(self, rng: random.Random, key: str) -> int:
        size, keys = rng.choice([("small", self.keep_keys), ("large", 10 * self.keep_keys)])
        streams = {
            f"{size}-{stream}": [(number % keys, delta) for number, delta in pairs]
            for stream, pairs in random_batch(rng).items()
        }
        self.caller.post(self.name, streams, key)
        with self.lock:
            for stream, pairs in streams.items():
                for number, delta in pairs:
                    self._ledger[stream][number] += delta
        return sum(map(len, streams.values()))

    def check(self) -> None:
        for stream, values in self._ledger.items():
            expected = sketch_of(self.spec, list(values.items()))
            if self.caller.stored(self.name, stream) != expected.to_bytes():
                raise FaultError(f"stream {stream} is not the sum of its acknowledged events")
            query = {"stream": stream, "limit": self.keep_keys}
            answer = self.caller.call("GET", f"{self.name}/keys", params=query).json()
            if stream.startswith("small") and not (answer["complete"] and answer["unlisted"] == 0):
                raise FaultError(f"the list of stream {stream} dropped a key that had room")
            bounds = {int(row["key"]): (row["lower"], row["upper"]) for row in answer["keys"]}
            for number in values.keys() | bounds.keys():
                lower, upper = bounds.get(number, (-answer["unlisted"], answer["unlisted"]))
                if not lower <= values[number] <= upper or (answer["complete"] and lower < upper):
                    raise FaultError(f"key {number} of stream {stream} is outside its bounds")


WORKLOADS: list[type[Workload]] = [Plain, Windowed, Keyed]
