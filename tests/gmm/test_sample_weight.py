"""Weights and sparse input in the linear models and their detector."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_breaks import GMM, BreakDetector, GMMRegressor
from sklearn_breaks.datasets import make_iv_breaks

RNG = np.random.default_rng(0)
X = RNG.normal(size=(300, 2))
WEIGHTS = RNG.integers(0, 4, size=300)
AFTER = np.arange(300) >= 180
Y = X @ [1.0, -1.0] + 2 * AFTER + RNG.normal(size=300)


def test_weighted_least_squares_and_its_sandwich():
    model = GMMRegressor().fit(X, Y, sample_weight=WEIGHTS)
    design = np.column_stack([np.ones(300), X])
    bread = np.linalg.inv(design.T * WEIGHTS @ design)
    params = bread @ (design.T * WEIGHTS @ Y)
    scores = design * (WEIGHTS * (Y - design @ params))[:, None]
    np.testing.assert_allclose(model.params_, params)
    np.testing.assert_allclose(model.cov_params_, bread @ scores.T @ scores @ bread)


def test_two_stage_least_squares_treats_weights_as_copies():
    X, y, _ = make_iv_breaks("no-break", 300, random_state=0)
    model = GMMRegressor(["x"], ["z1", "z2", "z3", "z4"], method="2sls")
    rows = np.repeat(np.arange(300), WEIGHTS)
    expected = model.fit(X.iloc[rows], y.iloc[rows]).params_
    np.testing.assert_allclose(model.fit(X, y, sample_weight=WEIGHTS).params_, expected)


@pytest.mark.parametrize("estimator", [None, Ridge(1e-9)], ids=repr)
def test_only_the_ratios_of_the_weights_matter(estimator):
    small = BreakDetector(estimator).fit(X, Y, sample_weight=WEIGHTS)
    large = BreakDetector(estimator).fit(X, Y, sample_weight=1000 * WEIGHTS)
    assert small.n_breaks_ == large.n_breaks_ == 1
    np.testing.assert_allclose(small.pvalues_, large.pvalues_, rtol=1e-4)


def test_a_row_of_weight_zero_is_left_out_but_counted():
    spoilt = np.where(WEIGHTS == 0, 1e6, Y)
    detector = BreakDetector().fit(X, spoilt, sample_weight=WEIGHTS)
    assert abs(detector.breakpoints_[0] - 180) <= 3
    rows = slice(detector.breakpoints_[0], None)
    expected = GMMRegressor().fit(X[rows], Y[rows], WEIGHTS[rows]).params_
    np.testing.assert_allclose(detector.estimators_[1].params_, expected)


@pytest.mark.parametrize("width", [1, 2])
def test_weighted_means(width):
    series = np.column_stack([Y, X[:, 0]])[:, :width]
    detector = BreakDetector(n_breaks=1).fit(series, sample_weight=WEIGHTS)
    rows = slice(detector.breakpoints_[0])
    expected = np.average(series[rows], axis=0, weights=WEIGHTS[rows])
    np.testing.assert_allclose(detector.estimators_[0].params_, expected)


def test_weights_with_a_trend_and_a_season():
    time = np.arange(300)
    y = Y + 0.05 * time + 3 * np.sin(2 * np.pi * time / 7) + 2 * AFTER
    detector = BreakDetector(trend=True, season=7).fit(X, y, sample_weight=WEIGHTS)
    assert detector.n_breaks_ == 1
    assert abs(detector.breakpoints_[0] - 180) <= 3
    assert detector.score(X, y) > 1 - 1.2 / y.var()


def test_bad_weights_are_refused():
    with pytest.raises(ValueError, match="negative, missing or infinite in rows 0"):
        GMMRegressor().fit(X, Y, sample_weight=np.r_[-1, WEIGHTS[1:]])
    with pytest.raises(ValueError, match="each of the 300 rows"):
        BreakDetector().fit(X, Y, sample_weight=WEIGHTS[1:])
    with pytest.raises(ValueError, match="moment function"):
        BreakDetector(GMM(lambda theta, X, y: X - theta, [0, 0])).fit(X, sample_weight=WEIGHTS)


def test_sparse_one_hot_input():
    shops = RNG.choice(list("abcd"), size=(300, 1))
    y = (shops[:, 0] == "b") + 3 * AFTER + 0.3 * RNG.normal(size=300)
    encoder = OneHotEncoder(drop="first")
    pipeline = make_pipeline(encoder, BreakDetector(), Ridge(1e-3)).fit(shops, y)
    encoded = encoder.transform(shops)
    dense = BreakDetector().fit(encoded.toarray(), y)
    assert list(pipeline[1].breakpoints_) == list(dense.breakpoints_) == [180]
    expanded = pipeline[1].transform(encoded)
    assert sparse.issparse(expanded)
    np.testing.assert_array_equal(expanded.toarray(), dense.transform(encoded.toarray()))
    assert pipeline.score(shops, y) > 0.9
