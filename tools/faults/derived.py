"""Workloads for what the store derives from events: rollups, workers' sums and key lists.

These are built by reads, so each write is followed by reads, and those are checked at once. The
streams form a few groups, each with a lock. A writer knows exactly what its own group holds. It
also reads another group without checking, so that rollups are built while that one is written to.
"""

import math
import random
import threading
from abc import abstractmethod
from collections import Counter, defaultdict
from typing import Any

from sketchcore import Sketch, SketchSpec
from tools.faults.clients import FaultError, sketch_of
from tools.faults.workloads import Workload

# A scan needs three streams. Few streams fill their buckets soon, and only full runs get rollups.
_GROUPS, _STREAMS_EACH = 3, 4
# Enough for two levels of rollups.
_HOURS = 200
# Scans keep their sums only for ranges that are asked again. Each has as many hours before it.
# The second is the first moved on, so that one's sums are made from the other's.
_SCANNED = (range(101, 197), range(103, 199), range(77, 150), range(128, 192))


def _ends(hours: range) -> dict[str, int]:
    return {"from": 3600 * hours.start, "to": 3600 * hours.stop}


class _Grouped(Workload):
    """Events at any of 200 hours, so that nearly all are late."""

    name: str
    spec = SketchSpec(k=16)
    keep_keys = 0

    def create(self) -> None:
        self._locks = [threading.Lock() for _ in range(_GROUPS)]
        self._ledger: dict[str, dict[int, Counter[int]]] = {}
        body = {"k": self.spec.k, "keep_keys": self.keep_keys, "window": {"bucket": "1h"}}
        self.caller.call("PUT", self.name, json=body)

    def write(self, rng: random.Random, key: str) -> int:
        group, other = rng.sample(range(_GROUPS), 2)
        # Some writes spoil most rollups, and some leave most of them standing.
        events = [
            {
                "stream": f"g{group}-{(stream := rng.randrange(_STREAMS_EACH))}",
                # Streams 0 and 1 have few keys, so their lists stay complete.
                "key": int(rng.paretovariate(0.5)) % (6 if stream < 2 else 300),
                "delta": rng.randint(-30, 99),
                "time": 3600 * rng.choice([rng.randrange(_HOURS), rng.randrange(130, 134)]),
            }
            for _ in range(rng.choice([1, 5, 200]))
        ]
        with self._locks[group]:
            request = {"json": events, "headers": {"Idempotency-Key": key}}
            self.caller.call("POST", f"{self.name}/updates", **request)
            for event in events:
                buckets = self._ledger.setdefault(event["stream"], defaultdict(Counter))
                buckets[event["time"] // 3600][event["key"]] += event["delta"]
            self._check_stream(rng, events[0]["stream"])
            self._check_scan(group, rng.choice(_SCANNED))
        self._get("drift", prefix=f"g{other}-", **_ends(rng.choice(_SCANNED)))
        return len(events)

    def check(self) -> None:
        rng = random.Random(0)
        for stream in list(self._ledger) * 5:
            self._check_stream(rng, stream)
        for group in range(_GROUPS):
            for hours in _SCANNED:
                self._check_scan(group, hours)

    @abstractmethod
    def _check_stream(self, rng: random.Random, stream: str) -> None:
        """Compare one stream, over a random range, with the ledger."""

    def _check_scan(self, group: int, hours: range) -> None:
        """Compare what a scan of a group sums with the ledger, through totals and distances."""
        before = range(hours.start - len(hours), hours.start)
        asked = {"prefix": f"g{group}-", "estimator": "optimal_quantile", **_ends(hours)}
        rows = {row["stream"]: row for row in self._get("drift", **asked)["streams"]}
        for stream in (f"g{group}-{n}" for n in range(_STREAMS_EACH)):
            a, b = self._sketch(stream, hours), self._sketch(stream, before)
            row = rows.get(stream, {"total": 0, "total_before": 0, "estimate": 0})
            if (row["total"], row["total_before"]) != (a.total, b.total) or not math.isclose(
                row["estimate"], a.distance(b).estimate, rel_tol=1e-12
            ):
                raise FaultError(f"{self.name}: a scan of {hours} is wrong for stream {stream}")

    def _check_bytes(self, stream: str, hours: range) -> None:
        expected = self._sketch(stream, hours).to_bytes()
        if self.caller.stored(self.name, stream, **_ends(hours)) != expected:
            raise FaultError(f"{self.name}: stream {stream} is wrong over hours {hours}")

    def _any_hours(self, rng: random.Random) -> range:
        return range(*sorted(rng.sample(range(_HOURS), 2)))

    def _values(self, stream: str, hours: range) -> Counter[int]:
        values: Counter[int] = Counter()
        for hour, bucket in self._ledger.get(stream, {}).items():
            if hour in hours:
                values.update(bucket)
        return values

    def _sketch(self, stream: str, hours: range) -> Sketch:
        return sketch_of(self.spec, list(self._values(stream, hours).items()))

    def _get(self, route: str, **query: object) -> Any:
        return self.caller.call("GET", f"{self.name}/{route}", params=query).json()


class LateEvents(_Grouped):
    """Random ranges of a windowed collection, byte for byte."""

    name = "late"

    def _check_stream(self, rng: random.Random, stream: str) -> None:
        self._check_bytes(stream, self._any_hours(rng))


class KeysByHour(_Grouped):
    """The bounds of every key of a range against a dictionary, and the range's sketch."""

    name, keep_keys = "hourly-keys", 8

    def _check_stream(self, rng: random.Random, stream: str) -> None:
        hours = self._any_hours(rng)
        self._check_bytes(stream, hours)
        values = self._values(stream, hours)
        answer = self._get("keys", stream=stream, limit=1000, **_ends(hours))
        sound = answer["total"] == values.total()
        for row in answer["keys"]:
            value = values.pop(int(row["key"]), 0)
            sound &= row["lower"] <= value <= row["upper"]
            sound &= row["value"] == value or not answer["complete"]
        sound &= all(abs(value) <= answer["unlisted"] for value in values.values())
        sound &= answer["complete"] or stream[-1] not in "01"
        if not sound:
            raise FaultError(f"{self.name}: the keys of {stream} over hours {hours} are {answer}")


DERIVED: list[type[Workload]] = [LateEvents, KeysByHour]
