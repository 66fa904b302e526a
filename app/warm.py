"""`python -m app.warm` fills the kernel cache, as the service does before it reports ready."""

from sketchcore import formats, projection, scans
from sketchcore.store import records


def warm_up() -> None:
    projection.warm_up()
    records.warm_up()
    scans.warm_up()
    # The table readers load on first use.
    formats.read_body(b"stream,key\ns,k\n", formats.ReadOptions(decimals=0))


if __name__ == "__main__":
    warm_up()
