"""Data as people have it give the clean data's answer, from all four estimators."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_breaks import GELRegressor, GMMRegressor
from sklearn_breaks.exceptions import RankWarning
from sklearn_breaks.metrics import moment_scorer
from tests.gmm.problems import BUILDERS, ROLES, linear_sample

X, y = linear_sample()
ROWS = np.arange(len(X))


@pytest.fixture(params=BUILDERS)
def build(request):
    return BUILDERS[request.param]


def with_columns(**columns):
    return pd.DataFrame(columns).join(X)


def assert_same_fit(found, clean, which=slice(-2, None), units=1.0, rtol=1e-5):
    assert found.converged_
    assert_allclose(found.params_[which] / units, clean.params_[which], rtol=rtol)
    assert_allclose(found.std_errors_[which] / units, clean.std_errors_[which], rtol=rtol)
    assert_allclose(found.j_test_.statistic, clean.j_test_.statistic, rtol=rtol)
    assert found.j_test_.df == clean.j_test_.df == 2
    assert_allclose(found.implied_probabilities_, clean.implied_probabilities_, rtol=rtol)


@pytest.mark.parametrize(("origin", "step"), [(1.7e9, 1.0), (1.7e9, 86400.0), (1.7e18, 1e9)])
def test_trend_in_unix_time(build, origin, step):
    clean = build(4).fit(with_columns(t=ROWS), y)
    found = build(4).fit(with_columns(t=origin + step * ROWS), y)
    assert_same_fit(found, clean, slice(1, None), np.array([1 / step, 1, 1]))


@pytest.mark.parametrize("y_unit", [1e-9, 1.0, 1e12])
def test_units(build, y_unit):
    units = np.array([1e12, 1e-9, 1e-9, 1e12, 1e3])
    clean, found = build().fit(X, y), build().fit(X * units, y * y_unit)
    assert_same_fit(found, clean, slice(None), y_unit / np.r_[1, units[:2]])
    score = moment_scorer(found, X[:50] * units, y[:50] * y_unit)
    assert score == pytest.approx(moment_scorer(clean, X[:50], y[:50]), rel=1e-5)


def test_shifted_target(build):
    clean, found = build().fit(X, y), build().fit(X, y + 1e9)
    assert_same_fit(found, clean)
    assert found.params_[0] - 1e9 == pytest.approx(clean.params_[0], abs=1e-5)


@pytest.mark.parametrize(
    "redundant", [ROWS % 2, 1e6 * (ROWS % 2), 1 - ROWS % 2, 0 * ROWS + 3, 0 * ROWS]
)
def test_degrees_of_freedom_follow_the_rank(build, redundant):
    clean = build(4).fit(with_columns(odd=ROWS % 2), y)
    with pytest.warns(RankWarning, match="extra|theta2|redundant moment 2"):
        found = build(5).fit(with_columns(odd=ROWS % 2, extra=redundant), y)
    assert_same_fit(found, clean)
    assert np.isnan(found.std_errors_[2])


@pytest.mark.parametrize("family", [GMMRegressor, GELRegressor])
def test_duplicated_instrument_adds_no_restriction(family):
    found = family(["x"], ["z1", "z2", "z3", "copy"]).fit(X.assign(copy=2 * X.z1), y)
    assert_same_fit(found, family(**ROLES).fit(X, y))


@pytest.mark.parametrize("name", ["GMMRegressor", "GELRegressor", "GMM", "GEL"])
def test_dummy_for_one_row_removes_that_row(name):
    found = BUILDERS[name](4).fit(with_columns(outlier=ROWS == 7), y)
    clean = BUILDERS[name]().fit(X.drop(7), y.drop(7))
    assert_allclose(found.params_[[0, 2, 3]], clean.params_, rtol=1e-6)
    assert_allclose(found.std_errors_[[0, 2, 3]], clean.std_errors_, rtol=1e-6)
    assert found.j_test_.df == clean.j_test_.df
    assert found.j_test_.pvalue == pytest.approx(clean.j_test_.pvalue, rel=1e-6)


@pytest.mark.parametrize("truth", [(0, 0, 0), (3.3, 0, 0), (1e9, 0, 0), (0.1, -2.3, 0.7)])
def test_target_without_noise(build, truth):
    found = build().fit(X, truth[0] + truth[1] * X.w + truth[2] * X.x)
    assert found.converged_
    assert_allclose(found.params_, truth, rtol=1e-12, atol=1e-6 if truth[0] > 1e6 else 1e-10)
    assert_allclose(found.std_errors_, 0, atol=1e-6 if truth[0] > 1e6 else 1e-10)
    assert found.j_test_.pvalue == pytest.approx(1)
    assert_allclose(found.implied_probabilities_, 1 / len(X))


def test_missing_rows(build):
    holed, target = X.copy(), y.copy()
    holed.loc[[0, 1], "z2"], target[30] = np.nan, np.nan
    with pytest.raises(ValueError, match=r"column 'z2' \(rows 0, 1\).*missing='drop'"):
        build().fit(holed, target)
    found = build(missing="drop").fit(holed, target)
    kept = ~np.isin(ROWS, [0, 1, 30])
    clean = build().fit(X[kept], y[kept])
    assert_allclose(found.params_, clean.params_)
    assert found.n_samples_ == kept.sum()
    assert_allclose(found.implied_probabilities_[kept], clean.implied_probabilities_)
    assert not found.implied_probabilities_[~kept].any()
    assert moment_scorer(found, holed, target) == pytest.approx(
        moment_scorer(clean, X[kept], y[kept])
    )


def test_column_types(build):
    whole = (10 * X).round()
    typed = whole.astype({"w": "Int64", "x": "float32", "z1": "int16", "z2": "Float64"})
    assert_same_fit(build().fit(typed, y.to_frame()), build().fit(whole, y), rtol=1e-9)


@pytest.mark.parametrize(
    "model", [GMMRegressor(**ROLES, cov="hac"), GELRegressor(**ROLES, smoothing="parzen")]
)
def test_dated_rows_are_put_in_time_order(model):
    dates = pd.date_range("2000", periods=len(X), tz="UTC")
    order = np.random.RandomState(0).permutation(len(X))
    errors, probabilities = model.fit(X, y).std_errors_, model.implied_probabilities_
    model.fit(X.set_axis(dates).iloc[order], y.set_axis(dates).iloc[order])
    assert_allclose(model.std_errors_, errors)
    assert_allclose(model.implied_probabilities_, probabilities[order])
