"""Trends and seasons, against least squares on the same terms."""

import numpy as np
import pandas as pd
import pytest

from sklearn_breaks import (
    GMM,
    BreakDetector,
    GMMRegressor,
    SegmentedRegressor,
    diagnose,
    stability_test,
)
from sklearn_breaks._calendar.steps import Steps
from sklearn_breaks._input import Clock
from sklearn_breaks.datasets import make_iv_breaks
from sklearn_breaks.exceptions import ShortSampleWarning, TrendWarning, UntimedRowsWarning
from sklearn_breaks.plotting import RegimeDisplay
from tests.detectors.helpers import iv_model

N = 360
T = np.arange(N)
NOISE, REGRESSOR, OTHER = np.random.default_rng(0).normal(size=(3, N))
BEND = 0.08 * np.maximum(T - 200, 0)
WEEK = np.array([0.0, 3, -2, 4, -3, 6, -8])[T % 7]
DAYS = pd.date_range("2024-01-01", periods=N)
X = pd.DataFrame({"x": REGRESSOR}, DAYS)
Y = pd.Series(0.02 * T + 6 * (T >= 150) + WEEK + REGRESSOR + NOISE, DAYS)


def least_squares(place, n):
    """Fit the first n rows on each regime's level, slope and x, and common weekdays."""
    own = np.column_stack([np.ones(N), T, REGRESSOR])
    after = (place <= T)[:, None]
    columns = np.hstack([own * ~after, own * after, np.eye(7)[T % 7, 1:]])
    coefficients = np.linalg.lstsq(columns[:n], Y[:n])[0]
    return coefficients, columns @ coefficients


def test_fit_and_forecast_are_those_of_least_squares():
    detector = BreakDetector(trend=True, season=7)
    model = SegmentedRegressor(detector=detector).fit(X[:300], Y[:300])
    assert model.breakpoints_.tolist() == [150]
    coefficients, expected = least_squares(150, 300)
    np.testing.assert_allclose(model.predict(X), expected, atol=1e-8)
    np.testing.assert_allclose(model.predict(X[::-1]), expected[::-1], atol=1e-8)
    r2 = 1 - np.mean((Y - expected) ** 2) / Y.var(ddof=0)
    assert model.detector_.score(X, Y) == pytest.approx(r2) == model.score(X, Y)

    table = list(model.summary().tables.values())[-1]
    assert table.loc[["trend", "x"], "estimate"].tolist() == pytest.approx(coefficients[4:6])
    assert table.loc["trend", "std. error"] == pytest.approx(np.sqrt(12 / 150**3), rel=0.2)
    assert model.detector_.transform(X).shape == (N, 4)
    fitted = RegimeDisplay.from_estimator(model.detector_, X, Y).fitted
    np.testing.assert_allclose(fitted[:, 0], expected, atol=1e-8)


def test_rows_with_no_clock_follow_the_training_rows():
    model = SegmentedRegressor(detector=BreakDetector(trend=True, season=7))
    model.fit(X.to_numpy()[:300], Y.to_numpy()[:300])
    expected = least_squares(150, 300)[1]
    np.testing.assert_allclose(model.predict(X.to_numpy()[:300]), expected[:300], atol=1e-8)
    with pytest.warns(UntimedRowsWarning):
        np.testing.assert_allclose(model.predict(X.to_numpy()[300:]), expected[300:], atol=1e-8)


def test_gaps_in_the_clock_keep_the_season_in_phase():
    kept = np.random.default_rng(0).random(N) < 0.7
    detector = BreakDetector(trend=True, season=7).fit(X[kept], Y[kept])
    assert detector.n_breaks_ == 1
    assert detector.score(X[~kept], Y[~kept]) > 0.95


@pytest.mark.parametrize("trend", [True, "auto"])
def test_a_bend_is_one_break_in_the_trend(trend):
    (row,) = BreakDetector(trend=trend).fit(BEND + NOISE).breaks_.itertuples()
    assert row.changed == "trend"
    assert row.lower <= 200 <= row.upper


def test_a_step_needs_no_trend():
    detector = BreakDetector(trend="auto").fit(NOISE + 2 * (T >= 100))
    assert detector.summary().facts["Trend"] == "none"
    assert detector.breaks_["changed"].tolist() == ["level"]


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.WeakInstrumentWarning")
def test_an_instrumented_step_is_no_trend():
    demand, freight, noise, whim = np.random.default_rng(1).normal(size=(4, 400))
    after = np.arange(400) >= 250
    price = 10 + demand + np.where(after, 0.25, 1) * freight + 0.3 * whim
    sales = 50 - 2 * price + 3 * demand + noise + 10 * after
    detector = BreakDetector(GMMRegressor([0], [1])).fit(np.column_stack([price, freight]), sales)
    assert detector.breakpoints_.tolist() == [250]


def test_a_staircase_is_never_silent():
    with pytest.warns(TrendWarning, match="trend=True"):
        assert BreakDetector(noise="independent").fit(0.03 * T + NOISE).n_breaks_ > 1
    assert BreakDetector(trend=True).fit(0.03 * T + NOISE).n_breaks_ == 0


def test_a_bent_line_is_a_ramp_and_not_a_staircase():
    bent = 0.03 * np.maximum(T - T.mean(), 0)
    ((first, last),) = BreakDetector(noise="independent").fit(bent + NOISE).confidence_intervals()
    assert first < T.mean() + 10
    assert last > T[-1] - 10


@pytest.mark.parametrize(
    ("season", "expected"),
    [
        (WEEK, [7]),
        (3 * np.sin(2 * np.pi * T / 3.5), [7]),
        (3 * np.sin(2 * np.pi * T / 37.5), [37.5]),
        (0 * T, []),
    ],
)
def test_periods_are_found_beside_a_break(season, expected):
    detector = BreakDetector(season="auto").fit(season + 3 * (T >= 100) + NOISE)
    words = detector.summary().facts["Season"].replace("none", "").split()
    assert [float(word) for word in words[::2]] == pytest.approx(expected, rel=0.005)
    assert detector.breakpoints_ == pytest.approx([100], abs=2)


def test_several_series_each_have_their_own_trend_and_season():
    series = pd.DataFrame({"a": BEND + NOISE, "b": WEEK - 0.05 * T + OTHER})
    detector = BreakDetector(trend=True, season=7).fit(series)
    assert detector.breaks_["changed"].tolist() == ["trend of a"]
    slopes = list(detector.summary().tables.values())[-1]["estimate"].iloc[2:]
    assert slopes.tolist() == pytest.approx([0.08, -0.05], abs=0.005)
    assert detector.score(series) > 0.93


def test_with_instruments():
    data, y, truth = make_iv_breaks("one-break", N, random_state=0)
    y = y + 0.03 * T + WEEK
    detector = BreakDetector(iv_model(), trend=True, season=7).fit(data, y)
    assert detector.breakpoints_ == pytest.approx(truth, abs=3)
    assert [each.coef_[0] for each in detector.estimators_] == pytest.approx([0.1, -0.1], abs=0.2)
    assert diagnose(iv_model(), data, y, trend=True, season=7).verdict == "parameter change"


def test_with_a_moment_function():
    rate = GMM(lambda theta, X, y: X - np.exp(theta), [1.0])
    mean = 20 + 0.03 * T + WEEK
    stable, broken = np.random.default_rng(0).poisson([mean, mean + 12 * (T >= 250)])[..., None]
    assert stability_test(rate, stable, noise="independent").pvalue < 0.05
    assert stability_test(rate, stable, trend=True, season=7).pvalue > 0.05
    found = BreakDetector(rate, trend=True, season=7).fit(broken).breakpoints_
    assert found == pytest.approx([250], abs=3)


def test_a_season_seen_less_than_twice_warns():
    with pytest.warns(ShortSampleWarning, match="season=365.25.*left out"):
        BreakDetector(season=[7, 365.25]).fit(WEEK + NOISE)


@pytest.mark.parametrize(
    ("times", "periods"),
    [
        (pd.date_range("2020-01-31", periods=30, freq="ME"), [12]),
        (pd.period_range("2020Q1", periods=30, freq="Q"), [4]),
        (pd.date_range("2020-01-05", periods=30, freq="W"), [52.1786]),
        (pd.bdate_range("2020-01-01", periods=30), [5, 260.8929]),
        (pd.date_range("2020-03-15", periods=30, tz="Europe/Paris"), [7, 365.25]),
        (pd.date_range("2020-01-01", periods=30, freq="h"), [24, 168, 8766]),
        (1990 + np.arange(30) / 4, []),
    ],
)
def test_a_regular_clock_counts_one_step_a_row(times, periods):
    clock = Clock.read(times, "the index")
    steps = Steps.of(clock)
    np.testing.assert_allclose(steps(clock), np.arange(30), atol=1e-9)
    assert steps.calendar_periods() == pytest.approx(periods)


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DriftWarning")
@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.BreakLimitWarning")
@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning")
def test_chicagos_collapse_is_found_at_the_end_of_twenty_years(shared_data):
    data = pd.read_csv(shared_data / "chicago_transit.csv")
    rides = data["total_rides"].set_axis(pd.to_datetime(data["service_date"])).sort_index()
    dates = BreakDetector(trend=True, season=[7, 365.25]).fit(rides[:"2020-05"]).break_dates_
    assert pd.Timestamp("2020-03-10") <= dates[-1] <= pd.Timestamp("2020-03-23")


@pytest.mark.parametrize("end", ["2020-05", "2023"])
def test_chicago_breaks_in_march_2020_and_not_at_holidays(shared_data, end):
    data = pd.read_csv(shared_data / "chicago_transit.csv")
    rides = data["total_rides"].set_axis(pd.to_datetime(data["service_date"])).sort_index()
    dates = BreakDetector(trend=True, season=[7, 365.25]).fit(rides["2017":end]).break_dates_
    assert dates[0] >= pd.Timestamp("2020-03-10")
    assert dates[0] <= pd.Timestamp("2020-03-23")
