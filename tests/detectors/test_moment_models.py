"""The detectors around GEL and around moment functions."""

import numpy as np
import pytest
from scipy import optimize, special

from sklearn_breaks import (
    GEL,
    GMM,
    BreakDetector,
    GELRegressor,
    ResidualMoments,
    SegmentedRegressor,
)
from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.score_statistic import Projection
from sklearn_breaks.datasets import make_iv_breaks
from sklearn_breaks.exceptions import FailedCandidatesWarning
from sklearn_breaks.metrics import moment_scorer
from tests.detectors.helpers import IV, iv_model

WIDE = [(-1e3, 1e3)] * 2  # bounds send a linear function through the general solver


def residual(theta, X, y):
    return y - theta[0] - theta[1] * X[:, 0]


def instruments(theta, X, y):
    return np.column_stack([np.ones(len(X)), X[:, 1:]])


def linear(theta, X, y):
    return instruments(theta, X, y) * residual(theta, X, y)[:, None]


@pytest.mark.parametrize(
    ("estimator", "search"),
    [
        (GELRegressor(**IV), "sequential"),
        (GMM(linear, [0, 0]), "sequential"),
        (GMM(linear, [0, 0]), "global"),
        (GEL(linear, [0, 0], divergence="et"), "sequential"),
        (GMM(ResidualMoments(residual, instruments), [0, 0], bounds=WIDE), "sequential"),
    ],
)
def test_linear_model_in_any_form_has_the_same_breaks(estimator, search):
    X, y, _ = make_iv_breaks("two-equal", 200, break_scale=0.6, random_state=0)
    expected = BreakDetector(iv_model(), search=search, trim=0.15).fit(X, y)
    found = BreakDetector(estimator, search=search, trim=0.15).fit(X, y)
    assert expected.n_breaks_ == 2
    np.testing.assert_array_equal(found.breakpoints_, expected.breakpoints_)
    np.testing.assert_allclose(found.pvalues_, expected.pvalues_, rtol=1e-5)
    np.testing.assert_array_equal(found.confidence_intervals(), expected.confidence_intervals())


def probability(theta, X):
    return special.expit(theta[0] + theta[1] * X[:, 0])


def logit_score(theta, X, y):
    return np.column_stack([np.ones(len(X)), X]) * (y - probability(theta, X))[:, None]


LOGIT = GMM(logit_score, {"level": 0.0, "slope": 0.0}, predictor=probability)


def logit_data(n=300, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 1))
    slope = np.where(np.arange(n) < 0.4 * n, 1.5, -1.5)
    return X, rng.random(n) < special.expit(slope * X[:, 0])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dating": "linearized"},
        {"search": "global"},
        {"criterion": "bic", "max_breaks": 2},
        {"changing": "slope"},
    ],
)
def test_logit(options):
    detector = BreakDetector(LOGIT, alpha=0.001, **options).fit(*logit_data())
    ((low, high),) = detector.confidence_intervals()
    assert low <= 120 <= high < low + 40
    before, after = (estimator.params_ for estimator in detector.estimators_)
    assert before[1] > 1 > -1 > after[1]
    assert (before[0] == after[0]) == ("changing" in options)


def test_nonlinear_dating_is_the_literal_difference_statistic():
    X, y = logit_data(100, seed=1)

    pooled = optimize.root(lambda theta: logit_score(theta, X, y).sum(0), [0, 0]).x
    weight = np.linalg.inv(np.cov(logit_score(pooled, X, y).T))

    def difference(k):
        def restricted(theta):
            sides = np.split(logit_score(theta, X, y), [k])
            return sum(side.sum(0) @ weight @ side.sum(0) / len(side) for side in sides)

        return optimize.minimize(restricted, pooled).fun  # the unrestricted minimum is zero

    detector = BreakDetector(LOGIT, n_breaks=1, trim=0.25).fit(X, y)
    assert detector.breakpoints_[0] == max(range(25, 76), key=difference)


def test_failed_candidates_are_counted_and_never_chosen():
    def log_mean(theta, X, y):
        return np.where(theta[0] > 1.0, np.nan, X - np.exp(theta[0]))

    # Up to row 65 the first side's mean is beyond where the moments are defined.
    levels = np.repeat([3.3, 2.0, 1.0], [36, 44, 120])
    X = levels[:, None] + 0.001 * np.cos(np.arange(200))[:, None] * [1, -1]
    options = {"search": "sequential", "trim": 0.15, "dating": "exhaustive"}
    detector = BreakDetector(GMM(log_mean, [0.0]), n_breaks=1, **options)
    with pytest.warns(FailedCandidatesWarning, match=r"36 of \d+ candidate fits failed"):
        detector.fit(X)
    assert detector.n_failed_ == 36
    assert list(detector.breakpoints_) == [80]
    assert "36 candidate fits failed" in detector.summary()


@pytest.mark.parametrize("estimator", [LOGIT, GEL(logit_score, [0, 0], predictor=probability)])
def test_segmented_regressor_with_a_moment_model(estimator):
    X, y = logit_data()
    model = SegmentedRegressor(estimator).fit(X, y)
    (k,) = model.breakpoints_
    np.testing.assert_allclose(
        model.predict(X)[k:], probability(model.estimators_[1].params_, X[k:])
    )
    assert moment_scorer(model, X, y) == pytest.approx(0, abs=1e-12)
    assert model.detector_.score(X, ~y) < -0.5


def test_segmented_regressor_without_a_predictor_scores_moments():
    X, y = logit_data()
    model = SegmentedRegressor(GMM(logit_score, [0, 0])).fit(X, y)
    assert not hasattr(model, "predict")
    assert model.score(X, y) == pytest.approx(0, abs=1e-12)


def test_scores_of_a_linearised_segment_sum_to_zero():
    X, y, _ = make_iv_breaks("one-break", 200, random_state=0)
    study = BreakProblem.bind(*read_for(GMM(linear, [0, 0], bounds=WIDE), X, y))
    scores = Projection.of(study.model.linearize().take(slice(0, 70))).scores()
    np.testing.assert_allclose(scores.sum(1), 0, atol=1e-10)
