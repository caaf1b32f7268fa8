"""Rows that share a time are one observation, in every test and search."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_breaks import (
    GMM,
    BreakDetector,
    GMMRegressor,
    diagnose,
    multiple_break_test,
    sowell_test,
    stability_test,
)
from sklearn_breaks.exceptions import BreakLimitWarning, ShortSampleWarning
from tests.panel.simulated import day, make_panel


def events(seed, slope=0.0, sizes=None):
    """Return rows with a shock for each day, and a slope that moves on day 48 of 80."""
    rng = np.random.default_rng(seed)
    days = np.arange(80).repeat(rng.integers(5, 40, 80) if sizes is None else sizes)
    x = rng.normal(size=len(days))
    y = (1 + slope * (days >= 48)) * x + rng.normal(size=80)[days] + rng.normal(size=len(days))
    return pd.DataFrame({"x": x}, day(0) + pd.to_timedelta(days, unit="D")), y


def exponential(theta, X, y):
    design = np.column_stack([np.ones(len(X)), X])
    return design * (y - np.exp(design @ theta))[:, None]


REJECTS = {
    "detector": lambda X, y: BreakDetector().fit(X, y).n_breaks_ > 0,
    "bic": lambda X, y: BreakDetector(criterion="bic").fit(X, y).n_breaks_ > 0,
    "score": lambda X, y: stability_test(None, X, y).pvalue < 0.05,
    "lm": lambda X, y: stability_test(None, X, y, statistic="lm").pvalue < 0.05,
    "sowell": lambda X, y: sowell_test(None, X, y).pvalue < 0.05,
    "diagnose": lambda X, y: diagnose(None, X, y).verdict != "stable",
    "several": lambda X, y: multiple_break_test(None, X, y, trim=0.25, max_breaks=1).pvalue < 0.01,
}


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.BreakLimitWarning")
@pytest.mark.parametrize("rejects", REJECTS.values(), ids=REJECTS)
def test_a_common_shock_is_no_break_and_a_new_slope_is(rejects):
    assert sum(rejects(*events(seed)) for seed in range(8)) <= 2  # by row, nearly all
    assert rejects(*events(0, slope=1.0))


def test_a_moment_function_sees_periods_too():
    rng = np.random.default_rng(0)
    days = np.arange(60).repeat(20)
    X = pd.DataFrame({"x": rng.normal(size=1200)}, list(map(day, days)))
    shocks = np.exp(0.3 * rng.normal(size=60))[days]
    detector = BreakDetector(GMM(exponential, [0.0, 0.0]))
    stable = rng.poisson(np.exp(1 + 0.2 * X["x"]) * shocks)
    assert detector.fit(X, stable).n_breaks_ == 0
    broken = rng.poisson(np.exp(1 + np.where(days < 35, 0.2, -0.5) * X["x"]) * shocks)
    assert list(detector.fit(X, broken).break_dates_) == [day(35)]


def test_copying_every_row_adds_no_evidence():
    X, y = events(1, slope=1.0, sizes=1)
    once = BreakDetector(n_breaks=1).fit(X, y)
    copied = BreakDetector(n_breaks=1).fit(X.iloc[np.arange(80).repeat(9)], y.repeat(9))
    assert_array_equal(copied.breakpoints_, 9 * once.breakpoints_)
    assert_allclose(copied.pvalues_, once.pvalues_, rtol=1e-6)
    assert_array_equal(copied.confidence_intervals(), 9 * once.confidence_intervals())
    assert_array_equal(copied.segment_tests_.iloc[:, :2], 9 * once.segment_tests_.iloc[:, :2])
    assert_allclose(copied.estimators_[0].params_, once.estimators_[0].params_)


def test_a_few_repeated_dates_leave_a_series_as_it_was():
    rng = np.random.default_rng(0)
    time = np.arange(400)
    values = 0.02 * time + 3 * (time % 7 > 4) + 4 * (time >= 390) + rng.normal(size=400)
    series = pd.Series(values, pd.date_range("2024-01-01", periods=400))
    repeated = pd.concat([series, series[100:130]])
    detector = BreakDetector(trend=True, season=7)
    expected = detector.fit(series).breaks_.drop(columns="position")
    assert list(expected["date"]) == [day(390)]
    pd.testing.assert_frame_equal(detector.fit(repeated).breaks_.drop(columns="position"), expected)


def test_trend_and_season_beside_regressors_that_differ_within_days():
    X, y = events(2, slope=1.0)
    days = (X.index - day(0)).days.to_numpy()
    y = y + 0.2 * days + 4 * (days % 7 == 0)
    detector = BreakDetector(trend=True, season=7).fit(X, y)
    assert list(detector.break_dates_) == [day(48)]
    assert list(detector.breaks_["changed"]) == ["x"]
    assert (1 - detector.score(X, y)) * y.var() < 2.2  # the noise has a variance of 2


def test_small_periods_do_not_drown_large_ones():
    rng = np.random.default_rng(0)
    days = np.arange(120).repeat(np.tile([1, 1, 400], 40))
    values = pd.Series(rng.normal(size=len(days)) + 0.2 * (days >= 60), list(map(day, days)))
    [date] = BreakDetector().fit(values).break_dates_
    assert abs(date - day(60)) <= pd.Timedelta(days=6)


# The periods' sums are too noisy to tell this step from a ramp.
@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.TrendWarning")
def test_a_large_break_in_small_periods_is_dated_as_well_as_by_rows():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        days = np.arange(80).repeat(3)
        X = pd.DataFrame(rng.normal(size=(240, 3)), list(map(day, days)))
        y = X.sum(axis=1) * np.where(days < 30, 3, -3) + rng.normal(size=240)
        assert list(BreakDetector().fit(X, y).break_dates_) == [day(30)]


def test_a_variance_from_too_few_periods_is_reported():
    X, y = events(0)
    with pytest.warns(ShortSampleWarning, match="3 periods are too few"):
        stability_test(None, X, y, statistic="wald", trim=0.02)


def test_variance_is_that_of_the_rows_and_not_of_their_means():
    rng = np.random.default_rng(0)
    days = np.arange(100).repeat(np.where(np.arange(100) < 30, 5, 80))
    values = rng.normal(size=len(days)) * np.where(days < 70, 1.0, 1.4)
    found = BreakDetector(variance=True).fit(pd.Series(values, list(map(day, days)))).breaks_
    assert found[["date", "changed"]].to_numpy().tolist() == [[day(70), "variance"]]


def test_min_size_still_counts_rows():
    X, y = events(0, slope=1.0, sizes=20)
    detector = BreakDetector(min_size=300).fit(X, y)
    assert list(detector.break_dates_) == [day(48)]
    assert detector.min_size_ == 300
    with pytest.warns(BreakLimitWarning, match="35 periods"):
        [position] = detector.set_params(n_breaks=1, min_size=690).fit(X, y).breakpoints_
    assert position == 900


def test_too_few_periods_name_the_remedies():
    X, y = events(0)
    X.index = [day(row * 3 // len(X)) for row in range(len(X))]
    y = X["x"] + np.random.default_rng(0).normal(size=len(X)) + (X.index == day(2))
    with pytest.warns(ShortSampleWarning, match="unit=.*noise='independent'"):
        assert BreakDetector().fit(X, y).n_breaks_ == 0
    assert list(BreakDetector(noise="independent").fit(X, y).break_dates_) == [day(2)]


def test_a_known_date_is_the_start_of_a_period():
    X, y = events(0, slope=1.0, sizes=10)
    by_date = stability_test(GMMRegressor(cov="homoskedastic"), X, y, at=day(48))
    assert (by_date.breakpoint, by_date.break_date) == (480, day(48))
    assert stability_test(None, X, y, at=480).pvalue == by_date.pvalue < 1e-4
    with pytest.raises(ValueError, match="separates rows with the same timestamp"):
        stability_test(None, X, y, at=485)


@pytest.mark.parametrize("unit", [None, "store"])
@pytest.mark.parametrize("shape", [(15, 60), (60, 10)])
def test_shuffling_the_rows_changes_nothing(shape, unit):
    X, y = make_panel(*shape, slope=2.0, gaps=0.2)
    X = X.set_index(["store", "date"])
    detector = BreakDetector(GMMRegressor(cov="hac"), unit=unit, n_breaks=1)
    expected = pickle.loads(pickle.dumps(detector.fit(X, y)))
    order = np.random.default_rng(0).permutation(len(y))
    detector.fit(X.iloc[order], y[order])
    pd.testing.assert_frame_equal(detector.breaks_, expected.breaks_, rtol=1e-6, atol=0)
    assert_allclose(
        detector.estimators_[1].cov_params_, expected.estimators_[1].cov_params_, atol=1e-12
    )


@pytest.mark.parametrize(
    "dates",
    [lambda days: days, lambda days: days.dt.to_period("D"), lambda days: days.dt.date],
    ids=["timestamps", "periods", "dates"],
)
def test_the_one_level_of_dates_is_the_clock(dates):
    X, y = make_panel(15, 60, slope=2.0)
    expected = BreakDetector(time="date").fit(X.drop(columns="store"), y)
    X = X.assign(date=dates(X["date"])).set_index(["store", "date"])
    detector = BreakDetector().fit(X, y)
    assert_array_equal(detector.breakpoints_, expected.breakpoints_)
    assert_array_equal(detector.predict(X.swaplevel()), np.tile(np.arange(60) >= 36, 15))


def test_an_unclear_level_is_asked_for():
    X, y = make_panel(15, 60, slope=2.0)
    twice = X.assign(store=X["date"] + pd.Timedelta(days=1)).set_index(["store", "date"])
    with pytest.raises(ValueError, match=r"several levels of dates.*time="):
        BreakDetector().fit(twice, y)
    numbered = X.assign(date=X["date"].dt.day_of_year).set_index(["store", "date"])
    with pytest.warns(UserWarning, match="No level of the MultiIndex holds dates.*time="):
        BreakDetector(n_breaks=0).fit(numbered, y)
    assert list(BreakDetector(time="date").fit(numbered, y).break_dates_) == [37]
    assert list(BreakDetector(unit="store").fit(numbered, y).break_dates_) == [37]


@pytest.mark.parametrize("options", [{}, {"search": "global"}, {"criterion": "bic"}])
@pytest.mark.parametrize("estimator", [None, GMMRegressor(["x"], ["z0", "z1"])])
@pytest.mark.parametrize("unit", [None, "store"])
def test_a_jump_in_a_trend_is_dated_where_rows_share_dates(options, estimator, unit):
    day = np.repeat(np.arange(168), 4)
    z0, z1, noise, other = np.random.default_rng(0).normal(size=(4, len(day)))
    x = z0 + z1 + 0.3 * noise + 0.3 * other
    X = pd.DataFrame({"day": day, "x": x, "z0": z0, "z1": z1})
    if unit:
        X[unit] = np.tile(np.arange(4), 168)
    y = x + 4 * (day >= 96) + day / 168 + 0.5 * noise
    detector = BreakDetector(estimator, trend=True, time="day", unit=unit, **options).fit(X, y)
    assert detector.break_dates_.tolist() == [96]
