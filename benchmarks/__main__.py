"""`python -m benchmarks [--data DIR]` runs every benchmark. Each module also runs by itself."""

from benchmarks import ingest, learn, memory, neighbors, projection, scans, service
from benchmarks.harness import main

main(*(module.run for module in (projection, service, scans, neighbors, ingest, learn, memory)))
