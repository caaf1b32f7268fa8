"""Coefficients and standard errors where rows share periods and units."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_breaks import HAC, BreakDetector, GELRegressor, GMMRegressor
from tests.panel.simulated import day, make_panel, with_instruments

PEER = json.loads((Path(__file__).parent / "reference" / "linearmodels.json").read_text())
X, y = make_panel(40, 60, slope=1.0, gaps=0.2)
INDEXED = X.set_index(["store", "date"])
FOUR_LAGS = HAC(bandwidth=5)


def regimes(estimator=None, data=(X, y), **options):
    return BreakDetector(estimator, time="date", unit="store", **options).fit(*data).estimators_


def assert_agrees(fitted, name, own=slice(1, None), theirs=slice(1, None)):
    assert_allclose(fitted.params_[own], np.array(PEER[name]["params"])[theirs], rtol=1e-9)
    assert_allclose(fitted.std_errors_[own], np.array(PEER[name]["std_errors"])[theirs], rtol=1e-8)


@pytest.mark.parametrize(
    ("cov", "name"), [("robust", "pooled, by period"), (FOUR_LAGS, "pooled, kernel")]
)
@pytest.mark.parametrize("frame", [INDEXED, INDEXED.droplevel("store")], ids=["levels", "dates"])
def test_an_estimator_clusters_by_its_index(frame, cov, name):
    fitted = GMMRegressor(cov=cov).fit(frame, y)
    assert_agrees(fitted, name, slice(None), slice(None))
    assert "clustered by 60 periods" in str(fitted.summary())


@pytest.mark.parametrize(("cov", "name"), [("robust", "two-way"), (FOUR_LAGS, "kernel")])
def test_unit_effects_agree_with_panel_ols(cov, name):
    [fitted] = regimes(GMMRegressor(cov=cov), n_breaks=0)
    assert_agrees(fitted, name)
    assert_allclose(fitted.intercept_, PEER[name]["params"][0])


def test_each_regime_agrees_with_panel_ols_on_its_rows():
    first, second = regimes()
    assert_agrees(first, "first regime")
    assert_agrees(second, "second regime")


def test_effects_are_shared_when_the_intercept_is():
    first, second = regimes(changing=["a"])
    assert_agrees(first, "shared effects", theirs=[1, 3])
    assert_agrees(second, "shared effects", theirs=[2, 3])
    assert_allclose(second.coef_, second.params_[1:])


def test_instruments_agree_with_dummies():
    estimator = GMMRegressor(["w"], ["z1", "z2"], method="2sls")
    [fitted] = regimes(estimator, with_instruments(X, y), n_breaks=0)
    assert_agrees(fitted, "instrumented", theirs=slice(None))


def test_few_periods_are_never_surer_than_clustering_by_unit():
    for seed in range(5):
        frame, target = make_panel(200, 4, seed=seed, shock=0.0)
        [fitted] = regimes(data=(frame, target), n_breaks=0)
        columns = frame[["a", "b"]].assign(y=target)
        within = (columns - columns.groupby(frame["store"]).transform("mean")).to_numpy()
        influence = np.linalg.pinv(within[:, :2]) * (within @ [*-fitted.coef_, 1])
        by_unit = np.sqrt((pd.DataFrame(influence.T).groupby(frame["store"]).sum() ** 2).sum())
        assert (fitted.std_errors_[1:] >= by_unit * (1 - 1e-9)).all()


def test_p_values_count_the_periods():
    few = X["date"] < day(6)
    fitted = GMMRegressor().fit(INDEXED[few.to_numpy()], y[few])
    expected = 2 * stats.t(5).sf(np.abs(fitted.params_ / fitted.std_errors_))
    assert_allclose(fitted.summary().tables["Parameters"]["p-value"], expected)


def test_one_period_and_period_dummies_keep_the_rows_variance():
    first = (X["date"] == day(0)).to_numpy()
    plain = GMMRegressor().fit(INDEXED[first].to_numpy(), y[first])
    assert_allclose(
        GMMRegressor(cov="hac").fit(INDEXED[first], y[first]).std_errors_, plain.std_errors_
    )
    dummies = pd.get_dummies(X["date"].astype(str), dtype=float).set_axis(INDEXED.index)
    estimator = GMMRegressor(fit_intercept=False)
    by_row = estimator.fit(dummies.to_numpy(), y).std_errors_
    assert_allclose(estimator.fit(dummies, y).std_errors_, by_row)


@pytest.mark.parametrize("family", [GMMRegressor, GELRegressor])
def test_overidentifying_test_keeps_its_size_under_common_shocks(family):
    rng = np.random.default_rng(0)
    periods = np.arange(60).repeat(15)
    rejections = 0
    for _ in range(25):
        z1, z2, error = rng.normal(size=(3, 60))[:, periods] + rng.normal(size=(3, 900))
        frame = pd.DataFrame({"w": z1 + z2 + error, "z1": z1, "z2": z2}, list(map(day, periods)))
        fitted = family(["w"], ["z1", "z2"]).fit(frame, frame["w"] + error)
        rejections += getattr(fitted, "lr_test_", fitted.j_test_).pvalue < 0.05
    assert rejections <= 3  # by row, about 9


@pytest.mark.parametrize("cov", ["robust", "hac"])
def test_copying_every_row_leaves_the_robust_set_as_it_was(cov):
    rng = np.random.default_rng(0)
    z1, z2, error = rng.normal(size=(3, 200))
    frame = pd.DataFrame({"w": z1 + z2 + error, "z1": z1, "z2": z2}, list(map(day, range(200))))
    copied = frame.iloc[np.arange(200).repeat(5)]
    estimator = GMMRegressor(["w"], ["z1", "z2"], method="2sls", cov=cov)
    expected = estimator.fit(frame, frame["w"] + error).confidence_set("w")
    found = estimator.fit(copied, copied["w"] + error.repeat(5)).confidence_set("w")
    assert_allclose(found, expected, rtol=1e-6)


def test_shared_coefficients_with_instruments():
    estimator = GMMRegressor(["w"], ["z1", "z2"], cov="hac")
    for changing in (["a"], ["intercept", "a", "w"]):
        first, second = regimes(estimator, with_instruments(X, y), changing=changing)
        assert first.coef_[1] == pytest.approx(second.coef_[1])
        assert (np.abs(second.coef_ - [2, -1, 2]) < 3 * second.std_errors_[1:]).all()
        [(low, high)] = second.confidence_set("w")
        assert 1.7 < low < 2 < high < 2.3
