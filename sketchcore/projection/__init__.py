"""Events into sketch states: arrays shaped `spec.shape`, the last row being the total."""

from functools import lru_cache

import numpy as np

from sketchcore.arrays import Words
from sketchcore.law.tables import integer_knots
from sketchcore.projection import wide
from sketchcore.projection.columns import accumulate, column_origins
from sketchcore.projection.grouping import Grouped, shared_slots
from sketchcore.projection.table import ColumnTable, build_table
from sketchcore.spec import SketchSpec


@lru_cache(maxsize=256)
def _stable_table(alpha_millionths: int, fraction_bits: int) -> ColumnTable:
    return build_table(integer_knots(alpha_millionths, fraction_bits), symmetric=True)


def project_into(spec: SketchSpec, states: Words, events: Grouped) -> None:
    """Add stream s's events to `states[s]`, in place."""
    origins = column_origins(np.uint64(spec.seed), events.hashes)
    table = _stable_table(spec.alpha_millionths, spec.fraction_bits)
    accumulate(states, events.offsets, origins, events.deltas, shared_slots(events), *table)
    wide.add_totals(states, events.offsets, events.deltas)


def project(spec: SketchSpec, events: Grouped) -> Words:
    """One new state for each stream."""
    states = np.zeros((len(events.offsets) - 1, *spec.shape), np.uint64)
    project_into(spec, states, events)
    return states
