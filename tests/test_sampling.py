import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sketchcore.errors import (
    InvalidInputError,
    InvalidSketchError,
    NewerFormatError,
    NotApplicableError,
    SpecMismatchError,
)
from sketchcore.sampling import RowSample, sample_rows

# A seeded statistic may stray this many standard errors.
Z = 4
SEEDS = 400


def chi_squared(x, y):
    used = x + y > 0
    return np.sum((x - y)[used] ** 2 / (x + y)[used])


MEASURES = {
    "hamming": (lambda a, b, **o: a.distance(b, alpha=0, **o), lambda x, y: np.sum(x != y)),
    "l1": (RowSample.distance, lambda x, y: np.sum(abs(x - y))),
    "l3": (lambda a, b, **o: a.distance(b, alpha=3, **o), lambda x, y: np.sum(abs(x - y) ** 3)),
    "norm": (lambda a, _, **o: a.norm(alpha=0.5, **o), lambda x, _: np.sum(abs(x) ** 0.5)),
    "inner": (RowSample.inner_product, np.dot),
    "chi": (RowSample.chi_squared, chi_squared),
}


def rows(shape):
    rng = np.random.default_rng(0)
    present = rng.random((2, 600)) < [[0.3], [0.5]]
    values = {
        "even": rng.integers(1, 4, (2, 600)),
        "signed": rng.normal(size=(2, 600)),
        "heavy": rng.pareto(0.8, (2, 600)),
        "spike": np.where(np.arange(600) == present.all(axis=0).argmax(), [[1e4], [10]], 1),
    }
    return present * values[shape].astype(float)


def simulate(shape, k):
    """For each measure that applies, its true value and its answer under each seed."""
    table = rows(shape)
    matrix = sparse.csr_array(table)
    samples = [sample_rows(matrix, k, seed=seed) for seed in range(SEEDS)]
    for name, (measure, truth) in MEASURES.items():
        if (name, shape) != ("chi", "signed"):
            yield name, truth(*table), [measure(*pair, confidence=0.9) for pair in samples]


def near_mean(values, expected):
    return abs(np.mean(values) - expected) < Z * np.std(values) / np.sqrt(len(values))


@pytest.mark.parametrize(("shape", "k"), [("even", 8), ("even", 100), ("signed", 100)])
def test_estimates_and_their_variances_are_unbiased(shape, k):
    for name, truth, answers in simulate(shape, k):
        assert near_mean([found.estimate for found in answers], truth), name
        excess = [found.standard_error**2 - (found.estimate - truth) ** 2 for found in answers]
        assert near_mean(excess, 0), name


@pytest.mark.parametrize(
    ("shape", "k"), [("even", 8), ("signed", 30), ("heavy", 30), ("heavy", 250), ("spike", 150)]
)
def test_each_end_of_an_interval_misses_no_more_often_than_stated(shape, k):
    allowed = 0.05 + Z * np.sqrt(0.05 * 0.95 / SEEDS)
    for name, truth, answers in simulate(shape, k):
        assert np.mean([found.lower > truth * (1 + 1e-12) for found in answers]) < allowed, name
        assert np.mean([found.upper < truth * (1 - 1e-12) for found in answers]) < allowed, name


def test_on_even_values_an_interval_is_nearly_the_normal_one():
    a, b = sample_rows(rows("even"), 100)
    found = a.distance(b)
    assert 1 < (found.upper - found.lower) / (2 * 1.96 * found.standard_error) < 1.15
    assert (found.exact, found.note) == (False, None)


def test_an_answer_that_one_unseen_value_could_overturn_says_so():
    found = sample_rows(rows("spike"), 8)[0].norm()
    assert found.estimate + 10 * found.standard_error < 1e4 < found.upper
    assert "outside the sample" in found.note


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("name", MEASURES)
def test_rows_that_fit_give_exact_answers(name, normalize):
    table, (measure, truth) = rows("heavy"), MEASURES[name]
    found = measure(*sample_rows(table, np.count_nonzero(table[1])), normalize=normalize)
    expected = truth(*(table / table.sum(axis=1, keepdims=True) if normalize else table))
    assert found.lower == found.upper == found.estimate == pytest.approx(expected, rel=1e-12)
    assert (found.exact, found.standard_error) == (True, 0)


def test_an_empty_row_has_norm_zero_and_no_shares():
    empty, full = sample_rows([[0] * 20, [1] * 20], 8)
    assert empty.norm(alpha=0).upper == empty.inner_product(full).upper == 0
    assert empty.distance(full) == full.norm()
    with pytest.raises(NotApplicableError, match="total is 0"):
        empty.distance(full, normalize=True)


def test_a_sample_depends_only_on_the_keys_and_values_of_its_row():
    table, order = rows("heavy"), np.random.default_rng(1).permutation(600)
    # Each value is given in two halves, and every zero is stored.
    where = np.indices(table.shape).reshape(2, -1).repeat(2, axis=1)
    halves = sparse.coo_array((table.ravel().repeat(2) / 2, where))
    expected = sample_rows(table, 20)
    assert expected[0] != expected[1]
    assert sample_rows(halves, 20) == sample_rows(pd.DataFrame(table), 20) == expected
    assert sample_rows(table[:, order], 20, keys=map(str, order)) == expected


def test_a_matrix_may_be_far_wider_than_memory():
    a, b = sample_rows(sparse.csr_array(([2, 5], [7, 2**50], [0, 1, 2]), (2, 2**51)))
    assert a.distance(b).estimate == 7


def test_bytes_and_pickles_round_trip_and_the_bytes_are_fixed():
    for sample in sample_rows([range(20), [0] * 20], 8):
        assert (
            RowSample.from_bytes(sample.to_bytes()) == pickle.loads(pickle.dumps(sample)) == sample
        )
    data = sample_rows([range(20)], 8, seed=1)[0].to_bytes()
    assert (len(data), data[-8:].hex()) == (56 + 16 * 8, "0ec15273226c45ef")


def test_damaged_or_newer_bytes_are_refused():
    data = sample_rows([range(20)], 8)[0].to_bytes()
    for damaged in b"", "text", data[:20], data[:-16], data[:60] + b"?" + data[61:]:
        with pytest.raises(InvalidSketchError):
            RowSample.from_bytes(damaged)
    with pytest.raises(NewerFormatError, match="version 2"):
        RowSample.from_bytes(data[:4] + b"\2" + data[5:])


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        ([[1, 2], [0, np.nan]], {}, "row 1, column 1"),
        ([[0, 0], [None, 1]], {}, "row 1, column 0"),
        (np.ma.array([[1, 2]], mask=[[0, 1]]), {}, "row 0, column 1"),
        ([1, 2], {}, "1 dimensions"),
        ([[1], [1, 2]], {}, "table of numbers"),
        ([["a"]], {}, "table of numbers"),
        (sparse.csr_array([[1j]]), {}, "table of numbers"),
        ([[1e308, 1e308]], {}, "too large"),
        ([[1]], {"k": 7}, "k must be"),
        ([[1]], {"seed": -1}, "seed must be"),
        ([[1, 2]], {"keys": ["a"]}, "1 keys but 2 columns"),
        ([[1, 2]], {"keys": [7, "7"]}, "column 1: names an earlier column"),
        ([[1, 2]], {"keys": ["a", None]}, "column 1: is missing"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_cause(matrix, options, message):
    with pytest.raises(InvalidInputError, match=message):
        sample_rows(matrix, **options)


def test_a_question_with_no_answer_is_refused():
    a, b = sample_rows([[1e200, -1], [1e200, 2]])
    with pytest.raises(SpecMismatchError, match="seeds 0 and 1"):
        a.distance(sample_rows([[1]], seed=1)[0])
    for ask, message in [
        (lambda: a.chi_squared(b), "not negative"),
        (lambda: a.inner_product(b), "too large"),
        (lambda: a.norm(alpha=2), "too large"),
        (lambda: a.norm(alpha=-1), "alpha must be"),
        (lambda: a.norm(confidence=1), "confidence must be"),
        (lambda: a.distance([1, 2]), "must be a RowSample"),
    ]:
        with pytest.raises(InvalidInputError, match=message):
            ask()
