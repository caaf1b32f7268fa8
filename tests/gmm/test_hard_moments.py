"""Moments that saturate, jump, add up or have saddle points, in the estimators."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning

from benchmarks.nonlinear_models import MODELS, ckls, logit, normal
from sklearn_breaks import GEL, GMM, GMMRegressor
from sklearn_breaks.exceptions import RankWarning
from tests.gmm.problems import count_moments, count_sample

families = pytest.mark.parametrize("family", [GMM, GEL])
X, y = MODELS["robust"].simulate(np.random.default_rng(3), 400, 250)


def root(moments, start, X, y):
    found = optimize.root(lambda theta: moments(theta, X, y).mean(0), start)
    assert found.success
    return found.x


SATURATING = {
    "tanh": lambda u: np.tanh(3 * u),
    "logistic quantile": lambda u: 0.25 - expit(-u / 0.1),
    "normal quantile": lambda u: 0.5 - stats.norm.cdf(-u / 0.3),
    "Huber": lambda u: np.clip(u, -1.345, 1.345),
}


@families
@pytest.mark.parametrize("name", SATURATING)
def test_saturating_moments_are_not_linear(name, family):
    def moments(theta, X, y):
        return X * SATURATING[name](y - X @ theta)[:, None]

    found = family(moments, [1, 1]).fit(X, y)
    assert_allclose(found.params_, root(moments, [0.5, 1], X, y), atol=1e-5)


@pytest.mark.parametrize("order", [[0], [0, 1], [1, 0]])
def test_a_transformed_target_is_not_an_instrument(order):
    def moments(theta, X, y):
        return X * (np.log(y) - X @ theta)[:, None]

    columns = X[:, order]
    options = {"method": "2sls", "cov": "homoskedastic"}
    found = GMM(moments, np.zeros(len(order)), **options).fit(columns, np.exp(y / 3))
    expected = GMMRegressor(fit_intercept=False, **options).fit(columns, y / 3)
    assert_allclose(found.params_, expected.params_)
    assert_allclose(found.std_errors_, expected.std_errors_)


def test_a_slope_is_not_taken_for_the_intercept():
    def moments(theta, X, y):
        return X[:, 1:] * (np.log(y) - X[:, 1] * theta)[:, None]

    with pytest.raises(ValueError, match="ResidualMoments"):
        GMM(moments, [0.0], cov="homoskedastic").fit(X, np.exp(y / 3))


@families
@pytest.mark.parametrize("start", [[0, 0], [4, 0], [4, 1e-9]])
def test_a_saddle_point_is_left(start, family):
    data, _ = MODELS["normal"].simulate(np.random.default_rng(0), 200)
    expected = family(normal, [4, 2]).fit(data).params_
    assert_allclose(np.abs(family(normal, start).fit(data).params_), expected, rtol=1e-5)


@families
def test_a_saturated_start_is_left(family):
    labels = y > 1
    found = family(logit, [40, 0]).fit(X, labels)
    assert_allclose(found.params_, root(logit, [0, 0], X, labels), atol=1e-5)


def test_moments_that_vanish_far_away_are_not_an_exact_fit():
    def biweight(theta, X, y):
        u = (y - X @ theta) / 6
        return X * (u * np.maximum(1 - u**2, 0) ** 2)[:, None]

    found = GMM(biweight, [500, 0]).fit(X, y)
    assert_allclose(found.params_, root(biweight, [1, 1], X, y), atol=1e-5)


@families
def test_a_start_where_the_derivatives_are_not_finite(family):
    rates, changes = MODELS["CKLS"].simulate(np.random.default_rng(0), 300)
    rates[::50] = 0.0
    changes[::50] = 0.8
    found = family(ckls, [0, 0, 1, 0]).fit(rates, changes)
    assert_allclose(found.params_, root(ckls, [0.8, -0.2, 0.05, 0.5], rates, changes), rtol=1e-4)


STEPS = {
    "median regression": lambda t, X, y: X * (0.5 - (y <= X @ t))[:, None],
    "mean and median": lambda t, X, y: np.column_stack([y - t[0], 0.5 - (y <= t[1])]),
    "an extra sign": lambda t, X, y: (
        np.column_stack([X, X[:, 0] / np.abs(y - X @ t)]) * (y - X @ t)[:, None]
    ),
}


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.RankWarning")
@pytest.mark.parametrize("name", STEPS)
def test_moments_that_jump(name):
    with pytest.warns(ConvergenceWarning, match="jump.*smooth step"):
        assert not GMM(STEPS[name], [1, 1]).fit(X, y).converged_


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.RankWarning")
def test_overidentified_moments_that_fade():
    def moments(theta, X, y):
        return X[:, 1:] ** [0, 1, 2] * (y - expit(X @ theta))[:, None]

    with pytest.warns(ConvergenceWarning):
        assert not GMM(moments, [0, 0]).fit(X, X[:, 1] > 0).converged_


EDGES = [-0.5, 0.3, 1.0]


def shares(theta, X, y):
    expected = np.diff([0, *stats.norm.cdf(EDGES, *theta), 1])
    return np.eye(4)[np.searchsorted(EDGES, X[:, 1])] - expected


@pytest.mark.parametrize("estimator", [GMM(shares, [0.2, 2], method="cue"), GEL(shares, [0.2, 2])])
def test_shares_that_add_up_count_once(estimator):
    found = estimator.fit(X)
    expected = type(found)(**found.get_params() | {"moments": lambda *a: shares(*a)[:, 1:]}).fit(X)
    assert_allclose(found.params_, expected.params_, rtol=1e-5)
    assert_allclose(found.std_errors_, expected.std_errors_, rtol=1e-5)
    assert found.j_test_.df == 1


def test_the_one_step_weight_covers_every_share():
    expected = optimize.least_squares(lambda theta: shares(theta, X, None).sum(0), [0, 1]).x
    assert_allclose(GMM(shares, [0.2, 2], method="one-step").fit(X).params_, expected, rtol=1e-5)


@families
@pytest.mark.parametrize("columns", [[0, 1, 2, 3, 1], [0, 1, 2, 3, 4]], ids=["repeated", "zero"])
def test_a_redundant_moment_is_left_out(columns, family):
    def moments(*data):
        return np.pad(count_moments(*data), [(0, 0), (0, 1)])[:, columns]

    with pytest.warns(RankWarning, match="redundant moment: column 4"):
        found = family(moments, [0, 0]).fit(*count_sample())
    expected = family(count_moments, [0, 0]).fit(*count_sample())
    assert_allclose(found.params_, expected.params_, rtol=1e-2)  # GMM's first steps differ
    assert found.j_test_.df == 2


def test_a_restriction_written_as_a_moment_is_not_dropped():
    def moments(theta, X, y):
        return np.column_stack([count_moments(theta, X, y), np.full(len(X), theta.sum() - 1.3)])

    with pytest.raises(ValueError, match="restricts the parameters"):
        GMM(moments, [0.5, 0.8]).fit(*count_sample())


@families
@pytest.mark.parametrize("form", [np.asarray, list, pd.Series, pl.Series])
def test_one_series_as_x(form, family):
    series = MODELS["normal"].simulate(np.random.default_rng(0), 100)[0]
    estimator = family(normal, [4, 2], predictor=lambda theta, X: X[:, 0] - theta[0])
    expected = estimator.fit(series).predict(series), estimator.score(series)
    flat = form(series[:, 0])
    assert_allclose(estimator.fit(flat).predict(flat), expected[0])
    assert estimator.score(flat) == pytest.approx(expected[1])
