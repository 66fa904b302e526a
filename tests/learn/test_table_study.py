import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.svm import LinearSVC

from sketchcore.learn import SignStableProjection, ZeroBitCWS
from tools.studies.signs import agreements, bit_planes
from tools.studies.svm import decision_values


@pytest.mark.parametrize("kind", [SignStableProjection, ZeroBitCWS])
def test_the_study_solves_the_same_problem_as_liblinear(kind):
    features, labels = (part[:400] for part in load_digits(return_X_y=True))
    transformer = kind(128, random_state=0)
    coded = transformer.fit_transform(features)
    gram = agreements(bit_planes(transformer, features), 300)
    np.testing.assert_array_equal(gram, (coded[:300] @ coded.T).toarray())
    model = LinearSVC(C=10 / 128, fit_intercept=False, dual=False, tol=1e-8)
    expected = model.fit(coded[:300], labels[:300]).decision_function(coded)
    found = decision_values(gram, 1 / 128, labels, 300, [100, 10])[1]
    np.testing.assert_allclose(found, expected, atol=0.005)
