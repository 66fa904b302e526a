"""Sets up a single node and then a cluster, and injects a seeded series of faults into each."""

import contextlib
import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from tools.faults.clients import Caller, Traffic
from tools.faults.injection import STORE_TIMEOUT, WORKERS, ClusterFaults, Faults, NodeFaults
from tools.testbed.proxy import Proxy
from tools.testbed.redis_servers import RedisCluster, RedisServer
from tools.testbed.services import ServiceProcess

# How many of each in a run of 1,000. The slow ones are fewer.
NODE_FAULTS = {
    "kill_worker": 30,
    "kill_redis": 100,
    "drop_reply": 200,
    "delay_reply": 60,
    "delay_request": 60,
    "flush_scripts": 80,
    "reach_maxmemory": 80,
    "recreate_collection": 70,
    "delete_mid_fold": 80,
}
CLUSTER_FAULTS = {
    "kill_worker": 10,
    "flush_scripts": 40,
    "reach_maxmemory": 40,
    "recreate_collection": 40,
    "migrate_slot": 80,
    "fail_over": 30,
}


@dataclass
class Tally:
    faults: Counter[str] = field(default_factory=Counter)
    retries: Counter[str] = field(default_factory=Counter)
    batches: int = 0
    events: int = 0


def on_one_node(folder: Path, count: int, seed: int) -> Tally:
    # Small append-only files, so that restarts stay quick and some interrupt a rewrite.
    with (
        RedisServer(folder / "redis", auto_aof_rewrite_min_size="2mb") as node,
        Proxy(node.port) as proxy,
        _service(folder, proxy.url, SKETCHCORE_STORE_TIMEOUT=str(STORE_TIMEOUT)) as service,
    ):
        return _inject(
            service, NODE_FAULTS, count, seed, lambda *a: NodeFaults(*a, service, [node], proxy)
        )


def on_a_cluster(folder: Path, count: int, seed: int) -> Tally:
    settings = {"cluster_node_timeout": 1500, "cluster_replica_validity_factor": 0}
    with (
        RedisCluster(folder / "cluster", replicas=True, **settings) as cluster,
        _service(folder, cluster.url, SKETCHCORE_WAIT_REPLICAS="1") as service,
    ):
        return _inject(
            service,
            CLUSTER_FAULTS,
            count,
            seed,
            lambda *a: ClusterFaults(*a, service, cluster.nodes, cluster),
        )


def _service(folder: Path, url: str, **variables: str) -> ServiceProcess:
    return ServiceProcess(folder, "--workers", WORKERS, "--redis-url", url, **variables)


def _inject(
    service: ServiceProcess,
    shares: dict[str, int],
    count: int,
    seed: int,
    make: Callable[[random.Random, Caller], Faults],
) -> Tally:
    """Every kind strikes at least once, however small the count."""
    rng, caller = random.Random(seed), Caller(service.url)
    series = [kind for kind, n in shares.items() for _ in range(-(-n * count // 1000))]
    rng.shuffle(series)
    faults = make(rng, caller)
    with contextlib.closing(caller.http), Traffic(caller, seed) as traffic:
        for kind in series:
            traffic.await_progress()
            getattr(faults, kind)()
        traffic.await_progress()
    return Tally(Counter(series), caller.retries, traffic.batches, traffic.events)
