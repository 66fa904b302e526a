import math

import numpy as np
import pytest
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from sklearn.svm import SVC

from sketchcore import Sketch, SketchSpec, pairwise, radial_kernel, sketch_rows
from sketchcore.errors import InvalidInputError, NotApplicableError, SpecMismatchError
from sketchcore.estimators import get_estimator
from sketchcore.scans import kernels
from tests.scans.streams import CASES, awkward_streams, describe

SPEC = SketchSpec(k=128)


def two_clusters(count):
    labels = np.arange(count) % 2
    noise = np.random.default_rng(0).integers(3, size=(count, 20))
    return sketch_rows(SPEC, noise + 10 * labels[:, None]), labels


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(("spec", "estimator"), CASES, ids=describe)
def test_every_pair_is_what_distance_gives(spec, estimator, normalize):
    sketches = [s for s in awkward_streams(spec).values() if s.total or not normalize]
    found = pairwise(sketches, estimator=estimator, normalize=normalize)
    assert np.array_equal(found, found.T)
    for i in range(0, len(sketches), 4):
        values = np.array([sketches[i].values(minus=s, normalize=normalize) for s in sketches])
        expected = get_estimator(spec, estimator).points(values)
        np.testing.assert_allclose(found[i], expected, rtol=3e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("spacing", [0.0, 1e5, 1e15])
def test_counting_selects_what_sorting_does_however_badly_it_is_guided(dtype, spacing):
    random, limits = np.random.default_rng(1), np.finfo(dtype)
    extremes = [0, limits.smallest_subnormal, 1, 1 + limits.eps, limits.max]
    samples = random.standard_cauchy((50, 37)), random.choice(extremes, (50, 37)), np.zeros((1, 37))
    left = np.concatenate(samples).astype(dtype)
    gaps, out = np.empty_like(left), np.empty((1, len(left)))
    scratch = np.zeros_like(left), gaps, gaps.view(f"i{gaps.itemsize}")
    for rank in (1, 2, 19, 37):
        kernels.quantile_pairs(left, left[-1:], *scratch, rank, 0.0, spacing, 0.0, out)
        assert np.array_equal(out[0], np.sort(np.abs(left))[:, rank - 1])


@pytest.mark.parametrize("estimator", [None, "geometric_mean"])
def test_threads_and_rectangles_give_the_same_numbers(estimator):
    sketches, _ = two_clusters(150)
    square = pairwise(sketches, estimator=estimator, threads=1)
    assert np.array_equal(pairwise(iter(sketches), estimator=estimator, threads=3), square)
    rectangle = pairwise(sketches[:70], sketches[60:], estimator=estimator)
    np.testing.assert_allclose(rectangle, square[:70, 60:], rtol=6e-5)


def test_the_matrix_goes_straight_into_scipy_clustering():
    sketches, labels = two_clusters(40)
    tree = hierarchy.linkage(squareform(pairwise(sketches)), "average")
    assert np.array_equal(hierarchy.cut_tree(tree, 2)[:, 0], labels)


def test_the_kernel_goes_straight_into_scikit_learn():
    sketches, labels = two_clusters(40)
    train, test = sketches[:30], sketches[30:]
    kernel = pairwise(train, gamma=0.01)
    assert np.array_equal(kernel, np.exp(-0.01 * pairwise(train)))
    assert np.array_equal(kernel, radial_kernel(pairwise(train), 0.01))
    model = SVC(kernel="precomputed").fit(kernel, labels[:30])
    assert np.array_equal(model.predict(pairwise(test, train, gamma=0.01)), labels[30:])


def test_no_sketches_one_sketch_and_a_mapping_all_work():
    assert pairwise([]).shape == (0, 0)
    assert pairwise({"a": Sketch(SPEC)}).tolist() == [[0]]


@pytest.mark.parametrize(
    "options", [{"gamma": 0}, {"gamma": math.inf}, {"gamma": math.nan}, {"threads": 0}]
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(InvalidInputError, match=next(iter(options))):
        pairwise([], **options)


def test_a_sketch_that_cannot_be_compared_is_refused():
    (sketch,) = sketch_rows(SPEC, [[1]])
    with pytest.raises(SpecMismatchError, match="seed"):
        pairwise([sketch], [Sketch(SketchSpec(k=128, seed=1))])
    with pytest.raises(InvalidInputError, match="item 2 must be a Sketch"):
        pairwise([sketch, "b"])
    with pytest.raises(NotApplicableError, match="sketch 2 has a total of 0"):
        pairwise([sketch, Sketch(SPEC)], normalize=True)
