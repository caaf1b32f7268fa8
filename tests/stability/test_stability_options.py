"""Known dates, clocks, missing rows, failed fits and refusals."""

import joblib
import numpy as np
import pandas as pd
import pytest

from sklearn_breaks import GEL, GELRegressor, GMMRegressor, diagnose, sowell_test, stability_test
from sklearn_breaks._stability import work_limit
from sklearn_breaks.exceptions import FailedCandidatesWarning
from tests.stability.literal import iv_sample

values, target = iv_sample(shift=3.0)
DATES = pd.date_range("2000-01-01", periods=120, freq="MS")
X, y = pd.DataFrame(values, DATES, ["x", "z1", "z2"]), pd.Series(target, DATES)
IV = {"endog": ["x"], "instruments": ["z1", "z2"]}
MODEL = GMMRegressor(**IV)
FUNCTIONS = pytest.mark.parametrize(
    "function",
    [stability_test, sowell_test, lambda *data, **options: diagnose(*data, **options).parameters],
    ids=["stability_test", "sowell_test", "diagnose"],
)


@pytest.mark.parametrize("at", [50, np.int64(50), "2004-03-01", "2004-02-15", DATES[50]], ids=str)
def test_known_break_by_position_or_date(at):
    result = stability_test(MODEL, X, y, statistic="wald", at=at)
    assert (result.breakpoint, result.break_date) == (50, DATES[50])
    path = stability_test(MODEL, X, y, statistic="wald").path
    assert result.statistic == pytest.approx(path[DATES[50]])
    assert "2004-03-01 (position 50)" in result.summary()


def test_known_break_on_a_clock_of_years():
    result = stability_test(MODEL, X.assign(year=np.arange(1900, 2020)), y, at=1950, time="year")
    assert (result.breakpoint, result.break_date) == (50, 1950)
    assert result.statistic == stability_test(MODEL, X, y, at=50).statistic


@pytest.mark.parametrize(
    ("at", "message"), [(2, "end_of_sample_test"), (1950, "not a position"), (-1, "not a position")]
)
def test_impossible_known_break(at, message):
    with pytest.raises(ValueError, match=message):
        stability_test(MODEL, X, y, at=at)


@FUNCTIONS
@pytest.mark.parametrize(
    "index", [DATES, DATES.tz_localize("Europe/Paris"), DATES.to_period("M")], ids=range(3)
)
def test_newest_first(function, index):
    expected = function(MODEL, X, y)
    result = function(MODEL, X.set_axis(index)[::-1], y.set_axis(index)[::-1])
    assert result.statistic == pytest.approx(expected.statistic)
    assert result.break_date == index[expected.breakpoint]


@FUNCTIONS
def test_rows_with_one_timestamp_are_never_split(function):
    index = DATES[:40].repeat(3)
    result = function(MODEL, X.set_axis(index), y.set_axis(index))
    assert not (result.candidates % 3).any()
    assert result.path.index.is_unique
    assert (result.breakpoint, result.pvalue < 0.01) == (60, True)
    with pytest.raises(ValueError, match="time"):
        function(MODEL, X.set_axis(DATES[:1].repeat(120)), target)


@FUNCTIONS
def test_missing_rows(function):
    holed = X.copy()
    holed.iloc[[0, 1, 30], 1] = np.nan
    with pytest.raises(ValueError, match="z1"):
        function(MODEL, holed, y)
    result = function(MODEL, holed, y, missing="drop")
    expected = function(MODEL, holed.dropna(), y[holed.dropna().index])
    pd.testing.assert_series_equal(result.path, expected.path)
    assert result.breakpoint == expected.breakpoint + 3
    assert result.break_date == DATES[result.breakpoint]


def test_diagnose_dates_breaks_among_the_callers_rows():
    found = diagnose(
        GMMRegressor(), X[["z1"]].shift(5), y + 20 * (np.arange(120) >= 60), missing="drop"
    )
    assert list(found.breakpoints) == [60]
    assert "2005-01-01" in found.explanation
    assert found.overidentifying is None
    assert "exactly identified" in found.explanation


@pytest.mark.parametrize("function", [stability_test, sowell_test])
@pytest.mark.parametrize("hypothesis", ["overidentifying", "all"])
@pytest.mark.parametrize(
    "estimator", [GMMRegressor(), GELRegressor(endog=["x"], instruments=["z1"])], ids=range(2)
)
def test_exactly_identified_model(function, hypothesis, estimator):
    with pytest.raises(ValueError, match="exactly identified"):
        function(estimator, X, y, hypothesis=hypothesis)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "walds"}, "statistic"),
        ({"statistic": "implied-m2", "hypothesis": "overidentifying"}, "overidentifying"),
        ({"statistic": "lr-restricted"}, "With GEL, use 'lr'"),
        ({"functional": "max"}, "functional"),
        ({"trim": 0.01}, "at least trim="),
        ({"n_bootstrap": -1}, "n_bootstrap"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        stability_test(GELRegressor(**IV), X, y, **options)


def test_failed_candidates_are_counted_reported_and_left_out():
    """The second moment is positive in the first 18 rows, so no probabilities there fit it."""
    data = np.random.default_rng(0).standard_normal((120, 2))
    data[:19, 1] = np.abs(data[:19, 1]) * np.r_[np.ones(18), -1]
    model = GEL(lambda theta, X, y: X - [theta[0], 0.0], [0.0])
    options = {"hypothesis": "overidentifying", "statistic": "lr", "trim": 0.1}
    with pytest.warns(FailedCandidatesWarning, match="7 of 97.*convex hull"):
        result = stability_test(model, data, **options)
    assert list(result.candidates[result.path.isna()]) == list(range(12, 19))
    assert (result.n_failed, result.statistic) == (7, result.path.max())
    assert result.breakpoint > 18
    assert "7 of 97" in result.summary()
    with pytest.raises(ValueError, match=r"convex hull.*no statistic"):
        stability_test(model, data, at=15, **options)


def test_refits_do_not_depend_on_the_workers():
    data = (*iv_sample(n=800),)
    model = GELRegressor(endog=[0], instruments=[1, 2])
    with joblib.parallel_config("threading"):
        one, two = (
            stability_test(model, *data, statistic="wald", trim=0.42, n_jobs=n) for n in (1, 2)
        )
    pd.testing.assert_series_equal(one.path, two.path, check_exact=True)


def test_quadratic_work_is_refused_and_the_remedies_work(monkeypatch):
    monkeypatch.setattr(work_limit, "MAX_WORK", 1.0)
    X, y = iv_sample(n=4000)
    model = GELRegressor(endog=[0], instruments=[1, 2])
    with pytest.raises(ValueError, match=r"2,801 fits.*'auto'.*sowell_test"):
        stability_test(model, X, y, statistic="lr")
    assert stability_test(model, X, y).pvalue < 1e-10
    assert sowell_test(model, X, y, hypothesis="overidentifying").df == 1
