"""Untidy clocks give the result of a clean file."""

import numpy as np
import pandas as pd
import pytest

from sklearn_breaks import BreakDetector, SegmentedRegressor
from sklearn_breaks._calendar.steps import Steps
from sklearn_breaks._input import Clock
from sklearn_breaks.exceptions import InputWarning

N = 240
ROWS = np.arange(N)
RNG = np.random.default_rng(0)
DAYS = pd.date_range("2021-01-04", periods=N)
MONTHS = pd.date_range("2001", periods=N, freq="MS")
WEEKS = pd.date_range("2019-01-07", periods=N, freq="7D")
HOURS = pd.date_range("2021-03-24", periods=N, freq="h", tz="Europe/Paris")
SPARSE = np.r_[0, np.sort(RNG.choice(np.arange(1, N), 50, replace=False))]


def minutes(low, high):
    return pd.to_timedelta(RNG.integers(low, high, N), "min")


def numbers(dates, spelling):
    return dates.strftime(spelling).astype(int)


@pytest.mark.parametrize(
    ("times", "step", "counts"),
    [
        (DAYS[SPARSE], "1 day", SPARSE),
        (DAYS + minutes(540, 1020), "1 day", ROWS),
        (DAYS + minutes(0, 1440), "1 day", ROWS),
        (DAYS + minutes(-30, 30), "1 day", ROWS),
        ((DAYS + minutes(540, 1020))[SPARSE], "1 day", SPARSE),
        (HOURS.astype(str), "1 hour", ROWS + (HOURS >= "2021-03-28 03:00")),
        (DAYS[0] + pd.to_timedelta(300 * ROWS + RNG.uniform(-9, 9, N), "s"), "5 minutes", ROWS),
        (pd.bdate_range("2021-01-04", periods=N) + minutes(540, 1020), "1 weekday", ROWS),
        (WEEKS + pd.to_timedelta(RNG.binomial(1, 0.2, N), "D"), "7 days", ROWS),
        (pd.date_range("2001", periods=N, freq="28D"), "28 days", ROWS),
        (pd.date_range("2001", periods=N, freq="WOM-1FRI"), "1 month", ROWS),
        (pd.date_range("2001", periods=N, freq="BME"), "1 month", ROWS),
        (pd.date_range("2001", periods=N, freq="SMS"), "0.5 months", ROWS),
        (pd.date_range("2001", periods=N, freq="SME"), "0.5 months", ROWS),
        (pd.date_range("1900", periods=N, freq="YS"), "12 months", ROWS),
        (MONTHS[SPARSE], "1 month", SPARSE),
        (numbers(DAYS, "%Y%m%d"), "1 day", ROWS),
        (numbers(MONTHS, "%Y%m"), "1 month", ROWS),
        (numbers(MONTHS, "%Y%m") / 100, "1 month", ROWS),
        (numbers(DAYS + pd.Timedelta(days=200), "%y%m%d"), "1 day", ROWS),
        (numbers(DAYS + pd.Timedelta(days=200), "%Y%j"), "1 day", ROWS),
        (19501 + ROWS // 4 * 10 + ROWS % 4, "3 months", ROWS),
        (numbers(WEEKS, "%G%V"), "7 days", ROWS),
        (numbers(pd.date_range("2021", periods=N, freq="h"), "%Y%m%d%H"), "1 hour", ROWS),
        (MONTHS.as_unit("s").asi8, "1 month", ROWS),
        ((MONTHS - pd.DateOffset(years=35)).as_unit("ms").asi8, "1 month", ROWS),
        (np.round(2001 + ROWS / 12, 2), "1 month", ROWS),
        (np.round(2001 + (ROWS + 0.5) / 12, 3), "1 month", ROWS),
        (np.round(2001 + ROWS / 365, 4), "1 day", ROWS),
        (1781 + ROWS, "1 of the clock's units", ROWS),
        (200001 + ROWS, "1 of the clock's units", ROWS),
        (5 * SPARSE, "5 of the clock's units", SPARSE),
    ],
)
def test_times_are_counted_by_the_calendar(times, step, counts):
    clock = Clock.read(times, "the index")
    steps = Steps.of(clock)
    assert str(steps) == step
    np.testing.assert_allclose(steps(clock), counts, atol=1e-6)
    np.testing.assert_allclose(steps(clock.take(slice(-3, None))), counts[-3:], atol=1e-6)


def test_one_saturday_leaves_the_weekdays_in_phase():
    weekdays = pd.bdate_range("2021-01-04", periods=N)
    steps = Steps.of(Clock.read(weekdays.union([pd.Timestamp("2021-06-05")]), "the index"))
    np.testing.assert_allclose(steps(Clock.read(weekdays, "the index")), ROWS)


def weekly(dates):
    return np.array([0.0, 3, -2, 4, -3, 6, -8])[dates.day_of_week]


def yearly(dates):
    return 8 * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)


EVENTS = DAYS[0] + pd.to_timedelta(np.sort(RNG.uniform(0, 70, 600)), "D")
MANY_DAYS = pd.date_range("2021", periods=900)
OFFICE_HOURS = pd.date_range("2021-01-04", periods=1500, freq="h")


@pytest.mark.parametrize(
    ("dates", "period", "pattern"),
    [
        (DAYS[DAYS.day_of_week < 6], 6, weekly),
        (MANY_DAYS[MANY_DAYS.day_of_week > 4], 2, weekly),
        (pd.date_range("1990-01-01", periods=1200, freq="7D"), 52, yearly),
        (pd.date_range("1990", periods=1200, freq="7D"), 52, lambda d: np.arange(len(d)) % 52 / 4),
        (pd.bdate_range("2015", periods=1500), 252, yearly),
        (OFFICE_HOURS[OFFICE_HOURS.hour // 7 == 1], 7, lambda dates: dates.hour.to_numpy() % 3),
        (EVENTS, 24, lambda d: 4 * np.sin((d.hour + d.minute / 60).to_numpy() * np.pi / 12)),
    ],
)
def test_a_period_is_read_in_the_way_that_fits(dates, period, pattern):
    X = pd.DataFrame(index=dates)
    truth = 3 * pattern(dates) + 5 * (np.arange(len(X)) >= len(X) // 2)
    y = truth + np.random.default_rng(0).normal(0, 0.5, len(X))
    model = SegmentedRegressor(detector=BreakDetector(season=period)).fit(X[:-30], y[:-30])
    assert model.breakpoints_.tolist() == [len(X) // 2]
    assert np.abs(model.predict(X[-30:]) - truth[-30:]).max() < 0.75


def test_the_summary_states_the_step_and_the_unit_of_slopes():
    noise = np.random.default_rng(0).normal(0, 0.1, N)
    y = pd.Series(0.5 * ROWS + np.sin(ROWS * np.pi / 6) + noise, numbers(MONTHS, "%Y%m"))
    summary = BreakDetector(time="index", trend=True, season=12).fit(y).summary()
    assert (summary.facts["Step"], summary.facts["Season"]) == ("1 month", "12 steps")
    assert summary.facts["Trend"].endswith("per step of 1 month")

    dose = np.random.default_rng(0).uniform(0, 10, N)
    summary = BreakDetector(time="index", trend=True).fit(pd.Series(2 * dose + noise, dose))
    (table,) = summary.summary().tables.values()
    assert table.loc["trend", "estimate"] == pytest.approx(2, abs=0.01)


STEP = pd.Series(np.random.default_rng(0).normal(size=N) + 8 * (ROWS >= 100))


@pytest.mark.parametrize(
    "spelling", ["%m/%d/%Y", "%d/%m/%Y", "%Y/%m/%d", "%d.%m.%y", "%Y%m%d", "%d %b %Y", "%b %d, %Y"]
)
def test_an_index_of_date_text_is_refused_only_out_of_order(spelling):
    y = STEP.set_axis(DAYS.strftime(spelling))
    assert BreakDetector().fit(y).break_dates_.tolist() == [y.index[100]]
    with pytest.raises(ValueError, match=r"not in increasing order.*to_datetime"):
        BreakDetector().fit(y[::-1])


@pytest.mark.parametrize(
    "index", [numbers(DAYS, "%Y%m%d"), DAYS.as_unit("s").asi8, 1781 + ROWS, 2001 + ROWS / 12]
)
def test_an_index_of_numbers_that_are_dates_newest_first_warns(index):
    y = STEP.set_axis(index).iloc[::-1]
    with pytest.warns(InputWarning, match="newest first"):
        BreakDetector().fit(y)
    assert BreakDetector(time="index").fit(y).breakpoints_.tolist() == [100]


def test_dates_with_gaps_that_are_not_the_clock_warn_where_steps_matter():
    y = STEP.set_axis(numbers(DAYS, "%Y%m%d"))
    BreakDetector(trend=True).fit(y)
    with pytest.warns(InputWarning, match="unevenly spaced.*time='index'"):
        BreakDetector(trend=True).fit(y.iloc[ROWS % 10 > 0])


@pytest.mark.parametrize("spelling", ["{:,.1f}", "{:.0%}", "${:.2f}", "{}"])
def test_numbers_held_as_text_get_advice_to_parse_them(spelling):
    text = (1000 * STEP).map(spelling.format).mask(ROWS == 5, "-")
    for X, y in [(text.to_frame("x"), STEP), (STEP.to_frame("x"), text), (text.to_numpy(), None)]:
        with pytest.raises(ValueError, match=r"numbers as text, such as '.*to_numeric"):
            BreakDetector().fit(X, y)


def across_a_gap(values):
    y = pd.Series(values, DAYS)
    return BreakDetector().fit(y.drop(DAYS[100:150])).breakpoints_.tolist()


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning")
@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DriftWarning")
@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.BreakLimitWarning")
def test_a_long_gap_is_no_break_and_hides_none():
    shocks = np.random.default_rng(0).normal(size=(12, N))
    assert sum(100 in across_a_gap(walk) for walk in shocks.cumsum(1)) <= 1
    assert 100 in across_a_gap(shocks[0].cumsum() + 60 * (ROWS >= 120))
    assert across_a_gap(shocks[0] + 3 * (ROWS >= 120)) == [100]
