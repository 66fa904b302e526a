"""`python -m benchmarks [--data DIR]` runs every benchmark. Each module also runs by itself."""

from benchmarks import ingest, learn, memory, neighbors, overload, projection, scans, service
from benchmarks.harness import main

MODULES = (projection, service, scans, neighbors, ingest, learn, overload, memory)

main(*(module.run for module in MODULES))
