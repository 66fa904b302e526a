"""`python -m tools.faults [--count N] [--seed N]`. A lost or doubled event makes it fail."""

import argparse
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context

from tools.faults.run import PARTS, run_part

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000, help="faults to inject, at least")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=PARTS, action="append", help="run only this part")
    # Most of a fault's time is spent waiting for a timeout or a restart, so parts can overlap.
    parser.add_argument("--jobs", type=int, default=2, help="parts to run at once")
    arguments = parser.parse_args()

    with ProcessPoolExecutor(arguments.jobs, get_context("spawn")) as pool:
        parts = arguments.only or PARTS
        runs = [pool.submit(run_part, part, arguments.count, arguments.seed) for part in parts]
        for run in as_completed(runs):
            print(run.result(), flush=True)
    print("Nothing was lost, and nothing counted twice.")
