"""Sketch partitions on a Dask cluster, and add the sketches: the bytes equal those of one pass.

    python examples/dask_merge.py [--url http://127.0.0.1:8000]

With --url, the merged sketch is also uploaded to a collection.
"""

import argparse
import sys

import numpy as np
from dask import distributed

from sketchcore import Sketch, SketchSpec
from sketchcore.client import Client

SPEC = SketchSpec(alpha=1.5, k=256, seed=7)
PARTITIONS, EVENTS_EACH = 8, 25_000
# Even with no dashboard the scheduler serves a health page, by default on every interface.
SCHEDULER = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


def load_partition(number: int) -> tuple[np.ndarray, np.ndarray]:
    """Stands for reading one file of a data set. Keys recur across partitions, with both signs."""
    random = np.random.default_rng(number)
    return random.zipf(1.3, EVENTS_EACH), random.normal(0, 10, EVENTS_EACH).round(2)


def sketch_partition(number: int) -> Sketch:
    sketch = Sketch(SPEC)
    sketch.update_many(*load_partition(number))
    return sketch


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--url")
    parser.add_argument("--collection", default="partitions")
    given = parser.parse_args()

    serial = Sketch(SPEC)
    keys, deltas = zip(*map(load_partition, range(PARTITIONS)), strict=True)
    serial.update_many(np.concatenate(keys), np.concatenate(deltas))

    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": SCHEDULER}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as dask,
    ):
        merged = dask.submit(sum, dask.map(sketch_partition, range(PARTITIONS))).result()

    if merged.to_bytes() != serial.to_bytes():
        sys.exit("the merged sketch differs from the serial one")
    print(f"{PARTITIONS} merged partitions equal the serial sketch, byte for byte")
    print(f"norm: {merged.norm().root.estimate:,.1f}")

    if given.url:
        with Client(given.url) as client:
            client.create(given.collection, SPEC)
            client.upload(given.collection, "all", merged, idempotency_key="dask-example")
            print(f"norm in the service: {client.norm(given.collection, 'all').root.estimate:,.1f}")


if __name__ == "__main__":
    main()
