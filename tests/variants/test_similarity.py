import json
import math
from dataclasses import asdict
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sketchcore import Sketch, SketchSpec
from sketchcore.errors import InvalidInputError, NotApplicableError, SpecMismatchError
from sketchcore.estimators.inner_product import mle_cosine, most_likely_cosine
from sketchcore.similarity import cosines, inner_products, margins
from tests.variants.support import assert_coverage, assert_mean, sketch_of

SPEC = SketchSpec(alpha=2)


def compare(spec, u, v, seed=0, **options):
    return sketch_of(spec, u, seed=seed).similarity(sketch_of(spec, v, seed=seed), **options)


@pytest.mark.parametrize("sparsity", [1, 3])
def test_the_signs_of_a_sparse_sketch_claim_the_cosine_only_on_conditions(sparsity):
    # At sparsity 1 the first key decides every sign, so they imply 1 where the cosine is 0.74.
    spec = SketchSpec(alpha=2, projection="sparse", sparsity=sparsity)
    assert "dominated by a few" in compare(spec, (10, 0), (10, 9)).implied.conditions


@pytest.mark.parametrize("v", [(1, 5), (-8, -5)])
def test_inner_products_have_the_variances_of_equations_15_16_and_22(v):
    u = (4, 1)
    m1, m2, a = np.dot(u, u), np.dot(v, v), np.dot(u, v)
    answers = [compare(SPEC, u, v, seed, margin_a=m1, margin_b=m2) for seed in range(800)]
    for name, variance in (
        ("margin_free", m1 * m2 + a**2),
        ("simple_margin", (m1 + m2 - 2 * a) ** 2 / 2),
        ("mle", (m1 * m2 - a**2) ** 2 / (m1 * m2 + a**2)),
    ):
        intervals = [getattr(answer.inner_products, name) for answer in answers]
        errors = np.array([interval.estimate for interval in intervals]) - a
        assert_mean(errors, 0)
        assert_mean(errors**2, variance / SPEC.k)
        assert_coverage(intervals, a)
    cosine = a / math.sqrt(m1 * m2)
    assert_coverage([answer.cosine for answer in answers], cosine)
    assert_coverage([answer.implied for answer in answers], cosine, above=0.02)
    assert_mean([s.sign_agreement.estimate for s in answers], 1 - math.acos(cosine) / math.pi)


def test_intervals_cover_at_small_k():
    spec = SketchSpec(alpha=2, k=16)
    answers = [compare(spec, (1, 0), (3, 4), seed) for seed in range(1000)]
    assert_coverage([answer.cosine for answer in answers], 0.6)
    assert_coverage([answer.inner_product for answer in answers], 3)
    draws = np.random.default_rng(0).normal(size=(1000, 2, 16)) / 4
    assert_coverage([mle_cosine(x, y, (1, 1), 0.95) for x, y in draws], 0, above=0.02)


def test_the_likeliest_root_is_chosen_when_the_cubic_has_three():
    x, y = np.random.default_rng(0).normal(size=(2, 300, 3)) * 0.3
    p, q = (x * y).sum(axis=1), (x * x + y * y).sum(axis=1)
    several = 0
    for found, product, squares in zip(most_likely_cosine(p, q), p, q, strict=True):
        roots = np.roots([1, -product, squares - 1, -product])
        r = roots[np.isreal(roots)].real
        several += len(r) == 3
        likelihood = -np.log(1 - r**2) - (squares - 2 * r * product) / (1 - r**2)
        assert found == pytest.approx(r[likelihood.argmax()], abs=1e-9)
    assert several > 50


@pytest.mark.parametrize("weight", [1, 3, -2])
@pytest.mark.parametrize("known", [True, False])
def test_parallel_streams_have_cosine_one(weight, known):
    options = {"margin_a": 25, "margin_b": Decimal(25 * weight**2)} if known else {}
    answer = compare(SPEC, [3, 4], [3 * weight, 4 * weight], **options)
    assert answer.estimator == ("mle" if known else "margin_free")
    assert answer.cosine.lower == pytest.approx(np.sign(weight))
    assert answer.sign_agreement.estimate == (weight > 0)
    assert answer.note is None


def test_the_simple_margin_subtracts_before_it_rounds():
    spec = SketchSpec(alpha=2, decimals=0)
    answer = compare(spec, [2**62, 1], [2**62, 0], margin_a=1, margin_b=1)
    assert answer.inner_products.simple_margin.estimate == pytest.approx(0.5, abs=0.2)


def test_signs_imply_chi_squared_similarity_at_alpha_1():
    u, v = np.random.default_rng(0).exponential(size=(2, 300)) ** 2
    p, q = u / u.sum(), v / v.sum()
    answers = [compare(SketchSpec(), u, 5 * v, seed).implied for seed in range(100)]
    assert answers[0].measure == "chi_squared"
    # Equation 3 is an approximation.
    assert_mean([answer.estimate for answer in answers], np.sum(2 * p * q / (p + q)), slack=0.04)


def test_signs_imply_resemblance_as_alpha_nears_0():
    u, v = [1] * 60 + [0] * 40, [0] * 20 + [1] * 80
    answers = [compare(SketchSpec(alpha=0.05), u, v, seed).implied for seed in range(100)]
    assert answers[0].measure == "resemblance"
    assert_mean([answer.estimate for answer in answers], 0.4, slack=0.01)


def test_other_alphas_give_the_agreement_alone():
    answer = compare(SketchSpec(alpha=1.5), [1, 2], [2, 1])
    assert 0.5 < answer.sign_agreement.lower < answer.sign_agreement.upper < 1
    assert answer.implied is answer.cosine is answer.inner_products is None


def test_packed_signs_give_the_same_agreement():
    spec = SketchSpec(k=21)
    a, b = sketch_of(spec, [1, 2]), sketch_of(spec, [2, -1])
    bits = [np.unpackbits(np.frombuffer(s.signs(), np.uint8)) for s in (a, b)]
    assert bits[0].tolist() == [*(a.values() > 0), 0, 0, 0]
    assert np.mean((bits[0] == bits[1])[:21]) == a.similarity(b).sign_agreement.estimate


@pytest.mark.parametrize("margin", [1e-60, 5, 1e90])
@pytest.mark.parametrize("confidence", [1e-9, 0.999999])
@pytest.mark.parametrize("value", [1e-6, 9e12])
def test_a_wrong_margin_is_called_out_and_the_answer_stays_finite(margin, confidence, value):
    options = {"margin_a": margin, "margin_b": margin, "confidence": confidence}
    answer = compare(SPEC, [3, 4], [value, -value], **options)
    assert "margin_a is" in answer.note
    assert -1 <= answer.cosine.lower <= answer.cosine.estimate <= answer.cosine.upper <= 1
    json.dumps(asdict(answer), allow_nan=False)


@pytest.mark.parametrize("margin", [None, 0, -1, math.nan, math.inf, 10**400, True, "4"])
def test_an_unusable_margin_is_refused(margin):
    with pytest.raises(InvalidInputError, match="margin_b"):
        compare(SPEC, [1], [2], margin_a=1, margin_b=margin)


def test_an_empty_stream_or_another_spec_cannot_be_compared():
    with pytest.raises(NotApplicableError, match="stream b is 0"):
        sketch_of(SPEC, [1]).similarity(Sketch(SPEC))
    with pytest.raises(SpecMismatchError):
        sketch_of(SPEC, [1]).similarity(sketch_of(SPEC, [1], seed=1))


ROWS = np.random.default_rng(0).integers(-3, 9, (5, 40))


@pytest.mark.parametrize("spec", [SPEC, SketchSpec(alpha=2, projection="sparse")])
@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("name", ["mle", "simple_margin", "margin_free"])
def test_the_batch_agrees_with_sketches_given_their_margins(spec, form, name):
    m = margins(form(ROWS))
    assert m.tolist() == (ROWS**2).sum(axis=1).tolist()
    products = inner_products(spec, form(ROWS), form(ROWS[:2]), estimator=name)
    angles = cosines(spec, form(ROWS), estimator=name)
    for i, j in np.ndindex(5, 2):
        known = compare(spec, ROWS[i], ROWS[j], margin_a=m[i], margin_b=m[j])
        assert products[i, j] == pytest.approx(getattr(known.inner_products, name).estimate)
        if name == "margin_free":
            assert angles[i, j] == pytest.approx(compare(spec, ROWS[i], ROWS[j]).cosine.estimate)
        else:
            assert angles[i, j] == pytest.approx(products[i, j] / math.sqrt(m[i] * m[j]))


@pytest.mark.parametrize("name", ["mle", "simple_margin", "margin_free"])
def test_an_empty_row_has_cosine_zero_in_a_batch(name):
    found = cosines(SPEC, [[0, 0], [1, 2]], estimator=name)
    np.testing.assert_allclose(found, [[0, 0], [0, 1]])
    assert cosines(SPEC, np.zeros((0, 2)), [[1, 2]], estimator=name).shape == (0, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SketchSpec(), ROWS), "alpha 2"),
        ((SPEC, ROWS, ROWS[:, :3]), "40 and 3 columns"),
        ((SPEC, [1, 2]), "table of numbers"),
        ((SPEC, [[1, 2], [3]]), "table of numbers"),
        ((SPEC, [["1"]]), "table of numbers"),
        ((SPEC, [[math.nan]]), "finite"),
        ((SPEC, sparse.csr_array([[math.inf]])), "finite"),
    ],
)
def test_an_unusable_batch_says_why(arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        inner_products(*arguments)


def test_nullable_columns_are_read_and_missing_values_refused():
    frame = pd.DataFrame({"a": [3, 0], "b": [4, 2]}, dtype="Int64")
    assert margins(frame).tolist() == [25, 4]
    for gappy in frame.shift(), np.ma.array([[1, 2]], mask=[[0, 1]]):
        with pytest.raises(InvalidInputError, match="a matrix must"):
            margins(gappy)
