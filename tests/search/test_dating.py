"""The anchored dating of nonlinear models, against a refit at every split."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.nonlinear_models import MODELS, poisson
from sklearn_breaks import GMM, BreakDetector, ResidualMoments
from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._stability.refit_dating import anchored_path, exhaustive_path
from sklearn_breaks._stability.refits import Scan

COUNTS = ResidualMoments(
    lambda theta, X, y: y - np.exp(X @ theta), lambda theta, X, y: X[:, 1:] ** [0, 1, 2]
)
CASES = {
    "exactly identified": ("Poisson", GMM(poisson, [0, 0]), None),
    "overidentified": ("normal", GMM(MODELS["normal"].moments, [4, 2]), None),
    "with instruments": ("Poisson", GMM(COUNTS, [0, 0]), None),
    "partial change": ("Poisson", GMM(poisson, [0, 0]), [0]),
    "on a bound": ("Poisson", GMM(poisson, [0, 0], bounds=[(None, 1.0), (None, None)]), None),
}


@pytest.mark.parametrize("case", CASES)
def test_the_peak_is_that_of_the_exhaustive_search(case):
    name, estimator, changing = CASES[case]
    data = MODELS[name].simulate(np.random.default_rng(0), 120, 75)
    bound = BreakProblem.bind(*read_for(estimator, *data), changing)
    scan = Scan(bound.model, bound.method, np.arange(45, 100, 2))
    quick, status, *_ = anchored_path(scan)
    full = exhaustive_path(scan).values
    assert quick.argmax() == full.argmax()
    assert quick.max() == pytest.approx(full.max(), rel=1e-5)
    assert_allclose(quick, full, atol=0.2 * full.max())
    assert len(status) <= 8


def test_the_work_grows_with_the_rows_and_not_their_square():
    def rows_evaluated(estimator, n_rows):
        evaluated.clear()
        estimator.fit(*model.simulate(np.random.default_rng(0), n_rows, 3 * n_rows // 5))
        return sum(evaluated)

    def counting(theta, X, y):
        evaluated.append(len(X))
        return model.moments(theta, X, y)

    evaluated = []
    model = MODELS["logit"]
    estimator = GMM(counting, model.start)
    detector = BreakDetector(estimator, n_breaks=1)
    small, large = (rows_evaluated(detector, n) for n in (300, 3000))
    assert large < 15 * small
    assert large < 30 * rows_evaluated(estimator, 3000)
