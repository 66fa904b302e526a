"""Collections that are hard for a scan over rounded entries."""

from functools import cache

import numpy as np

from sketchcore import Sketch, SketchSpec, sketch_rows
from sketchcore.estimators.stable import STABLE_ESTIMATORS

CASES = [
    *((SketchSpec(alpha=alpha, k=33), None) for alpha in (0.05, 0.1, 0.3, 0.45, 0.7, 1.5, 1.99)),
    *((SketchSpec(alpha=0.2, k=24), name) for name in STABLE_ESTIMATORS if "arith" not in name),
    *((SketchSpec(alpha=1, k=64), name) for name in (None, "geometric_mean", "mle")),
    (SketchSpec(alpha=1.9, k=8), "mle"),
    (SketchSpec(alpha=2, k=16, decimals=0), "arithmetic_mean"),
    (SketchSpec(alpha=2, k=16, projection="sparse"), None),
    (SketchSpec(alpha=0, k=8), None),
]


def describe(value):
    return f"{value.projection}-{value.alpha:g}" if isinstance(value, SketchSpec) else None


@cache
def awkward_streams(spec: SketchSpec) -> dict[str, Sketch]:
    random = np.random.default_rng(0)
    plain = sketch_rows(spec, random.integers(-3, 10, (30, 40)) * (random.random((30, 40)) < 0.3))
    huge = sketch_rows(spec, random.integers(10**11, 10**12, (1, 40)))[0]
    streams = {f"plain-{i}": sketch for i, sketch in enumerate(plain)}
    streams |= {f"huge-{i}": huge + plain[i] for i in range(6)}
    # From well above the rounding of float32 to well below that of float64.
    streams |= {f"large-{i}": 8**i * plain[0] + plain[i] for i in range(1, 10)}
    streams |= {f"larger-{i}": 8**i * plain[0] + plain[i + 1] for i in range(1, 10)}
    streams |= {f"copy-{i}": plain[1].copy() for i in (3, 1, 6, 2, 5, 4)}
    streams |= {f"multiple-{i}": i * plain[2] for i in (-3, 2, 7)}
    streams |= {f"empty-{i}": Sketch(spec) for i in range(5)}
    streams["balanced"] = sketch_rows(spec, [[4, -4]])[0]
    return streams
