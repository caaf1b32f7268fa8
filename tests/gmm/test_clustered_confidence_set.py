"""Confidence sets for rows that share dates, that belong to units, or that have weights."""

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import solve
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_breaks import BreakDetector, GMMRegressor

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.WeakInstrumentWarning")
MODEL = GMMRegressor(["x"], ["z1", "z2"])


def panel(n_periods, n_units, seed=0):
    """Every column has a shock for each period and an effect for each unit."""
    rng = np.random.default_rng(seed)
    shapes = [(n_periods, n_units), (n_periods, 1), (1, n_units)]
    z1, z2, v, e = sum(rng.standard_normal((4, *shape)) for shape in shapes).reshape(4, -1)
    days = pd.date_range("2020-01-01", periods=n_periods).repeat(n_units)
    X = pd.DataFrame({"x": z1 + z2 + v + e, "z1": z1, "z2": z2}, days)
    return X, X.x.to_numpy() + e, np.tile(np.arange(n_units), n_periods)


def ends(intervals):
    [(low, high)] = intervals
    assert np.isfinite([low, high]).all()
    return low, high


@pytest.mark.parametrize(
    ("n_periods", "critical"), [(40, stats.chi2(2).ppf(0.9)), (12, 12 * stats.beta(1, 5).ppf(0.9))]
)
def test_rows_that_share_dates(n_periods, critical):
    X, y, _ = panel(n_periods, 10)
    z = (X - X.mean())[["z1", "z2"]]
    for end in ends(MODEL.fit(X, y).confidence_set("x", 0.9)):
        error = y - end * X.x
        sums = z.mul(error - error.mean(), axis=0).groupby(level=0).sum().to_numpy()
        assert sums.sum(0) @ solve(sums.T @ sums, sums.sum(0)) == pytest.approx(critical)


def test_no_more_dates_than_instruments():
    X, y, _ = panel(2, 50)
    assert MODEL.fit(X, y).confidence_set("x") == [(-np.inf, np.inf)]


@pytest.mark.parametrize("changing", [None, ["x"]])
def test_absorbed_units_are_like_their_dummies(changing):
    X, y, units = panel(16, 8)
    y = y + 4 * X.x.to_numpy() * (np.arange(len(y)) >= 64)
    model = GMMRegressor(["x"], ["z1", "z2"], cov="homoskedastic")
    detector = BreakDetector(model, unit="unit", n_breaks=1, changing=changing)
    last = detector.fit(X.assign(unit=units), y).estimators_[1]
    [start] = detector.breakpoints_
    dummies = X.assign(**{f"unit {unit}": 1.0 * (units == unit) for unit in range(1, 8)})
    model.fit(dummies[start:], y[start:])
    assert_allclose(ends(last.confidence_set("x")), ends(model.confidence_set("x")))
    assert_allclose(last.first_stage_, model.first_stage_)


def test_sample_weights():
    X, y, _ = panel(200, 1)
    weights = np.random.default_rng(1).uniform(0.2, 3, 200)
    z = X[["z1", "z2"]].to_numpy()
    z = z - np.average(z, axis=0, weights=weights)
    for end in ends(MODEL.fit(X, y, sample_weight=weights).confidence_set("x")):
        error = y - end * X.x.to_numpy()
        g = z * (weights * (error - np.average(error, weights=weights)))[:, None]
        assert g.sum(0) @ solve(g.T @ g, g.sum(0)) == pytest.approx(stats.chi2(2).ppf(0.95))
