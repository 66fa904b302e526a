"""Exact sketches of turnstile streams, and the norms and distances that they answer.

Names load on first use, so that the client and the command line start without numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sketchcore.errors import SketchcoreError
    from sketchcore.estimate import Estimate, Interval
    from sketchcore.planning import Plan, plan
    from sketchcore.scans import (
        Neighbor,
        NeighborIndex,
        pairwise,
        radial_kernel,
        sketch_rows,
        sketch_streams,
    )
    from sketchcore.sketch import Sketch
    from sketchcore.spec import SketchSpec

__all__ = [
    "Estimate",
    "Interval",
    "Neighbor",
    "NeighborIndex",
    "Plan",
    "Sketch",
    "SketchSpec",
    "SketchcoreError",
    "pairwise",
    "plan",
    "radial_kernel",
    "sketch_rows",
    "sketch_streams",
]

_HOMES = {
    "Estimate": "estimate",
    "Interval": "estimate",
    "Neighbor": "scans",
    "NeighborIndex": "scans",
    "Plan": "planning",
    "Sketch": "sketch",
    "SketchSpec": "spec",
    "SketchcoreError": "errors",
    "pairwise": "scans",
    "plan": "planning",
    "radial_kernel": "scans",
    "sketch_rows": "scans",
    "sketch_streams": "scans",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sketchcore' has no attribute {name!r}")
    return getattr(import_module(f"sketchcore.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
