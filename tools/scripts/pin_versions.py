"""Write constraints.txt: the version of each package that Sketchcore and its tools need.

It reads the environment that runs it. `make constraints` first installs the newest versions there.
"""

from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

FILE = Path(__file__).resolve().parents[2] / "constraints.txt"
_HEADING = (
    "# The tested versions, which `make` and the image install. `make constraints` renews them.\n"
)


def needed(root: str) -> dict[str, str]:
    """The installed version of everything that a requirement leads to, by package name."""
    versions: dict[str, str] = {}
    waiting, seen = [Requirement(root)], set()
    while waiting:
        requirement = waiting.pop()
        name = canonicalize_name(requirement.name)
        installed = distribution(name)
        versions[name] = installed.version
        for extra in {"", *requirement.extras}:
            if (name, extra) not in seen:
                seen.add((name, extra))
                waiting += [
                    child
                    for child in map(Requirement, installed.requires or ())
                    if not child.marker or child.marker.evaluate({"extra": extra})
                ]
    return versions


if __name__ == "__main__":
    pins = needed("sketchcore[dev]")
    del pins["sketchcore"]
    FILE.write_text(_HEADING + "".join(f"{name}=={pins[name]}\n" for name in sorted(pins)))
