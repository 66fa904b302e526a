"""Events into sketch states: arrays shaped `spec.shape`, the last row being the total."""

from functools import cache, lru_cache

import numpy as np

from sketchcore.arrays import Words
from sketchcore.law import skewed
from sketchcore.law.tables import integer_knots
from sketchcore.projection import wide
from sketchcore.projection.columns import accumulate, column_origins
from sketchcore.projection.grouping import Grouped, group_events, shared_slots
from sketchcore.projection.hamming import accumulate_hamming
from sketchcore.projection.sparse import accumulate_sparse
from sketchcore.projection.table import ColumnTable, build_table
from sketchcore.spec import SketchSpec


@lru_cache(maxsize=256)
def _stable_table(alpha_millionths: int, fraction_bits: int) -> ColumnTable:
    return build_table(integer_knots(alpha_millionths, fraction_bits), symmetric=True)


@cache
def _skewed_table() -> ColumnTable:
    return build_table(skewed.integer_knots().tolist(), symmetric=False)


def _table(spec: SketchSpec) -> ColumnTable:
    if spec.projection == "skewed":
        return _skewed_table()
    return _stable_table(spec.alpha_millionths, spec.fraction_bits)


def project_into(spec: SketchSpec, states: Words, events: Grouped) -> None:
    """Add stream s's events to `states[s]`, in place."""
    origins = column_origins(np.uint64(spec.seed), events.hashes)
    arguments = states, events.offsets, origins, events.deltas
    if spec.alpha == 0:
        accumulate_hamming(*arguments, spec.levels)
    elif spec.projection == "sparse":
        accumulate_sparse(*arguments, spec.sparsity)
    else:
        accumulate(*arguments, shared_slots(events), *_table(spec))
    wide.add_totals(states, events.offsets, events.deltas)


def project(spec: SketchSpec, events: Grouped) -> Words:
    """One new state for each stream."""
    states = np.zeros((len(events.offsets) - 1, *spec.shape), np.uint64)
    project_into(spec, states, events)
    return states


def warm_up() -> None:
    """Compile, or load from the cache, every kernel that projects events or adds sketches."""
    events = group_events(np.arange(2), 2, np.ones(2, np.uint64), np.ones(2, np.int64))
    for spec in SketchSpec(), SketchSpec(alpha=0), SketchSpec(alpha=2, projection="sparse"):
        a, b = project(spec, events)
        wide.to_floats(wide.combine(a, b, subtract=True), spec.unit)
        wide.difference_floats(a, b, spec.unit)
