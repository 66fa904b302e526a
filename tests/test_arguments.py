"""An argument of the wrong type gets an error that names it, in every public function."""

from datetime import UTC
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import sketchcore
from sketchcore import NeighborIndex, Sketch, SketchSpec, pairwise, plan, radial_kernel
from sketchcore.errors import InvalidInputError
from sketchcore.formats import ReadOptions
from sketchcore.similarity import cosines, inner_products
from tests.making import sketch_of

SPEC = SketchSpec(alpha=2, k=8)
A = sketch_of(SPEC, [("x", 3)])
INDEX = NeighborIndex(SPEC, {"a": A})


@pytest.mark.parametrize("wrong", [1.5, None, {"alpha": 2}, SketchSpec])
@pytest.mark.parametrize(
    "call",
    [
        Sketch,
        NeighborIndex,
        lambda spec: Sketch.from_state(spec, A.state),
        lambda spec: sketchcore.sketch_rows(spec, [[1]]),
        lambda spec: sketchcore.sketch_streams(spec, ["s"], ["x"]),
        lambda spec: inner_products(spec, [[1]]),
        lambda spec: cosines(spec, [[1]]),
    ],
)
def test_only_a_spec_serves_as_a_spec(call, wrong):
    with pytest.raises(InvalidInputError, match="spec must be a SketchSpec"):
        call(wrong)


@pytest.mark.parametrize("wrong", [3, None, [A]])
@pytest.mark.parametrize(
    "call",
    [
        A.distance,
        A.similarity,
        INDEX.neighbors,
        lambda other: A.distance(other, normalize=True),
        lambda other: sketchcore.signed_entropy(A, other),
        lambda other: sketchcore.signed_entropy(other, A),
        lambda other: pairwise([A, other]),
    ],
)
def test_only_a_sketch_serves_as_a_sketch(call, wrong):
    with pytest.raises(InvalidInputError, match="must be a Sketch"):
        call(wrong)


@pytest.mark.parametrize(
    "call",
    [
        A.norm,
        A.values,
        lambda **options: A.distance(A, **options),
        lambda **options: pairwise([A], **options),
        lambda **options: INDEX.neighbors(A, **options),
    ],
)
def test_text_does_not_switch_normalizing_on(call):
    with pytest.raises(InvalidInputError, match="normalize must be True or False, not 'l2'"):
        call(normalize="l2")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Sketch.from_bytes("text"), "must be the bytes .* not str"),
        (lambda: Sketch.from_bytes(40), "must be the bytes .* not int"),
        (lambda: Sketch.from_state(SPEC, A.state[:-1]), r"uint64 shaped \(9, 2\)"),
        (lambda: Sketch.from_state(SPEC, A.state.astype(float)), "uint64"),
        (lambda: A.values(minus=3), "minus must be a Sketch"),
        (lambda: Sketch(SPEC).update_many(bytearray(b"tea")), "keys must be a column"),
        (lambda: Sketch(SPEC).update("x", Decimal("-1e999999999999999999")), "out of range"),
        (
            lambda: Sketch(SPEC).update_many(pd.Series([2**60, None], dtype="Int64")),
            "event 2, field 'key': is missing",
        ),
        (lambda: A.norm(estimator=["mle"]), "estimator must be a name"),
        (lambda: ReadOptions(decimals=0, timezone=UTC), "timezone must be given as text"),
        (lambda: ReadOptions(decimals=0, delimiter=9), "delimiter must be given as text"),
        (lambda: ReadOptions(decimals=0, encoding=b"utf-8"), "encoding must be given as text"),
        (lambda: pairwise(A), "sketches must be a list"),
        (lambda: pairwise([A], A), "others must be a list"),
        (lambda: radial_kernel(None, 1), "distances must be"),
        (lambda: radial_kernel([[1], [1, 2]], 1), "distances must be"),
        (lambda: NeighborIndex(SPEC, A), r"pairs \(name, sketch\)"),
        (lambda: NeighborIndex(SPEC, [A, A]), r"pairs \(name, sketch\)"),
        (lambda: INDEX.neighbors(A, prefix=3), "prefix must be text"),
        (lambda: plan(epsilon="0.1"), "epsilon"),
        (lambda: plan(epsilon=0.1, alpha=None), "alpha"),
        (lambda: plan(epsilon=0.1, confidence=None), "confidence"),
    ],
)
def test_other_mistakes_are_named(call, message):
    with pytest.raises(InvalidInputError, match=message):
        call()


def test_the_kernel_takes_one_distance_or_a_list():
    assert radial_kernel(2.0, 0.5) == pytest.approx(np.exp(-1))
    assert radial_kernel([0, 2], 0.5) == pytest.approx([1, np.exp(-1)])
