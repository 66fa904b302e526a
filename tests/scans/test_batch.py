from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sketchcore import Sketch, SketchSpec, sketch_rows, sketch_streams
from sketchcore.errors import InvalidInputError

SPEC = SketchSpec(alpha=0.7, k=16)
TABLE = np.array([[0, 2.5, -1], [0, 0, 0], [0, 7, 0.1]])


def sketch_of(keys, deltas):
    sketch = Sketch(SPEC)
    sketch.update_many(keys, deltas)
    return sketch


@pytest.mark.parametrize(
    "form", [np.array, np.ndarray.tolist, pd.DataFrame, sparse.csr_matrix, sparse.csc_array]
)
def test_each_row_becomes_the_sketch_of_its_cells(form):
    assert sketch_rows(SPEC, form(TABLE)) == [sketch_of(range(3), row) for row in TABLE]
    keys = ["a", "b", "c"]
    assert sketch_rows(SPEC, form(TABLE), keys) == [sketch_of(keys, row) for row in TABLE]


def test_cells_of_mixed_types_keep_their_own_values():
    spec = SketchSpec(k=8, decimals=2)
    values = [2**53 + 1, 1234567.9, 3, 1, Decimal("0.25")]
    expected = Sketch(spec)
    expected.update_many(range(5), values)
    frame = pd.DataFrame([values]).astype({1: "float32", 2: "Int64", 3: bool})
    assert sketch_rows(spec, frame) == sketch_rows(spec, [values]) == [expected]
    for form in list, pd.DataFrame:
        assert sketch_rows(spec, form([[2**53 + 1, 0.5]]))[0].total == 2**53 + Decimal("1.5")
    assert sketch_rows(SPEC, TABLE.astype(np.float16)) == sketch_rows(SPEC, TABLE)


def test_a_very_wide_matrix_costs_only_its_cells():
    matrix = sparse.coo_array(([True], ([0], [2**40])), shape=(1, 2**41))
    assert sketch_rows(SPEC, matrix) == [sketch_of([2**40], [1])]


def test_event_columns_become_a_sketch_for_each_stream():
    found = sketch_streams(SPEC, ["b", 7, "b", "7", "c", "c"], list("xxyzww"), [1, 2, 3, 4, 5, -5])
    expected = {"b": sketch_of(["x", "y"], [1, 3]), "7": sketch_of(["x", "z"], [2, 4])}
    assert list(found.items()) == [*expected.items(), ("c", Sketch(SPEC))]
    assert sketch_streams(SPEC, [], []) == {}


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (sketch_rows, ([[1, 2], [3, np.nan]],), "row 1, column 1: must be a finite"),
        (sketch_rows, ([1, 2],), "two dimensions"),
        (sketch_rows, ([[1, None]],), "row 0, column 1: must be a number"),
        (sketch_rows, (np.ma.array([[1, 2]], mask=[[0, 1]]),), "row 0, column 1: must be a number"),
        (sketch_rows, (pd.DataFrame({"n": [1], "town": ["north"]}),), "row 0, column 1: must be"),
        (sketch_rows, ([["1"]],), "table of numbers"),
        (sketch_rows, ([[1], [1, 2]],), "table of numbers"),
        (sketch_rows, (TABLE, ["a"]), "1 keys but 3 columns"),
        (sketch_rows, (TABLE, ["a", "", "c"]), "key of column 1"),
        (sketch_streams, (["a"], ["x", "y"]), "1 streams but 2 keys"),
        (sketch_streams, (["a", None], ["x", "y"]), "event 2, field 'stream'"),
    ],
)
def test_bad_input_is_refused_with_its_place(function, arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        function(SPEC, *arguments)
