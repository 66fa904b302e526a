"""The slow twins of the columns of every kind, and checks that their tests share."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from sketchcore import Sketch
from sketchcore.law import compressed, skewed
from tests import twin

# Standard errors of tolerance: a correct formula fails about once in 16,000 seeds.
Z = 4


def sparse_column(spec, key):
    origin, column = twin.origin_of(spec.seed, key), [0] * spec.k
    for run, first in enumerate(range(0, spec.k, spec.sparsity)):
        negative, rest = divmod(twin.draw_of(origin, run), 2**31)
        position = first + rest * spec.sparsity // 2**31
        if position < spec.k:
            column[position] = -1 if negative else 1
    return column


@cache
def _skewed_knots():
    return skewed.integer_knots().tolist()


def skewed_column(spec, key):
    origin = twin.origin_of(spec.seed, key)
    return [twin.table_entry(_skewed_knots(), origin, j, symmetric=False) for j in range(spec.k)]


def hamming_column(spec, key):
    width = math.ceil(spec.k / 5) + 1
    levels = (2**32 // width).bit_length() + 1
    origin = twin.origin_of(spec.seed, key)
    level = min(64 - twin.random_word(origin, 0).bit_length(), levels - 1)
    high, low = divmod(twin.random_word(origin, 1), 2**32)
    column = [0] * (levels * width)
    column[level * width + low * width // 2**32] = (high | 1) - 2**32 * (high >> 31)
    return column


@cache
def _compressed_knots(millionths, fraction_bits):
    return compressed.integer_knots(millionths, fraction_bits)


def compressed_column(spec, key):
    knots = _compressed_knots(spec.alpha_millionths, spec.fraction_bits)
    origin = twin.origin_of(spec.seed, key)
    return [twin.table_entry(knots, origin, j, symmetric=False) for j in range(spec.k)]


def sparse_stable_column(spec, key):
    knots = twin.knots_of(spec.alpha_millionths, spec.fraction_bits)
    origin, column = twin.origin_of(spec.seed, key), [0] * spec.k
    strand = (twin.random_word(origin, 2**33) >> 32) * spec.sparsity >> 32
    for run, position in enumerate(range(strand, spec.k, spec.sparsity)):
        column[position] = twin.table_entry(knots, origin, run)
    return column


TWINS = {
    "stable": twin.column,
    "hamming": hamming_column,
    "sparse": sparse_column,
    "sparse_stable": sparse_stable_column,
    "skewed": skewed_column,
    "compressed_counting": compressed_column,
}


def column(spec, key):
    return TWINS[spec.kind.name](spec, key)


def sketch_of(spec, values, keys=None, seed=None):
    sketch = Sketch(spec if seed is None else replace(spec, seed=seed))
    sketch.update_many(range(len(values)) if keys is None else keys, values)
    return sketch


def assert_mean(samples, expected, slack=0.0):
    """`slack` allows for a stated approximation, on top of the sampling error."""
    samples = np.asarray(samples, float)
    error = samples.std() / math.sqrt(samples.size)
    assert abs(samples.mean() - expected) <= Z * error + slack


def assert_coverage(answers, truth, confidence=0.95, above=0.0):
    """`above` allows for an interval that is known to be conservative."""
    covered = np.mean([answer.lower <= truth <= answer.upper for answer in answers])
    tolerance = Z * math.sqrt(confidence * (1 - confidence) / len(answers))
    assert -tolerance <= covered - confidence <= tolerance + above
