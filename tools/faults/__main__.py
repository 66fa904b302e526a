"""`python -m tools.faults [--count N] [--seed N]`. A lost or doubled event makes it fail."""

import argparse
import tempfile
from pathlib import Path

from tools.faults.run import on_a_cluster, on_one_node

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--count", type=int, default=1000, help="faults to inject, at least")
parser.add_argument("--seed", type=int, default=0)
arguments = parser.parse_args()

total = 0
for label, run in (("one node", on_one_node), ("cluster", on_a_cluster)):
    with tempfile.TemporaryDirectory() as folder:
        tally = run(Path(folder), arguments.count, arguments.seed)
    total += tally.faults.total()
    print(f"{label}: {tally.batches:,} batches, {tally.events:,} events, all stored exactly once")
    print(f"  faults:  {dict(sorted(tally.faults.items()))}")
    print(f"  retries: {dict(sorted(tally.retries.items()))}", flush=True)
print(f"{total:,} faults: nothing lost, nothing counted twice")
