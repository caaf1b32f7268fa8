"""Going on after an alarm, and the table of alarms."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from sklearn_breaks import OnlineMonitor
from sklearn_breaks.exceptions import UnstableHistoryWarning
from sklearn_breaks.plotting import MonitorDisplay

COLUMNS = ["date", "position", "break_date", "break_position", "changed", "before", "after"]


def levels(values, lengths):
    series = np.repeat(values, lengths) + np.random.default_rng(0).normal(size=sum(lengths))
    return pd.Series(series, pd.date_range("2020-01-01", periods=len(series)))


def test_each_break_gets_a_row():
    series = levels([10, 14, 500, 10], [700, 600, 600, 600])
    monitor = OnlineMonitor(restart=True).fit(series[:300])
    assert (list(monitor.alarms_), len(monitor.alarms_)) == (COLUMNS, 0)
    alarms = monitor.update(series[300:]).alarms_
    assert_allclose(alarms["break_position"], [400, 1000, 1600], atol=1)
    assert list(alarms["date"]) == list(series.index[300 + alarms["position"]])
    assert list(alarms["break_date"]) == list(series.index[300 + alarms["break_position"]])
    assert list(alarms["changed"]) == ["level"] * 3
    assert_allclose(alarms["before"], [10, 14, 500], atol=0.2)
    assert_allclose(alarms["after"], [14, 500, 10], atol=1.2)
    assert monitor.alarm_
    assert monitor.alarm_position_ == alarms["position"].iloc[-1]
    assert "in each regime" in monitor.summary()
    once = OnlineMonitor().fit(series[:300]).update(series[300:])
    pd.testing.assert_frame_equal(once.alarms_, alarms[:1])


def test_a_coefficient_before_and_after():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(2000, 2)) * [1, 10] + 50, columns=["a", "price"])
    slopes = np.repeat([-2, -3, -1], [800, 600, 600])
    y = X["a"] + slopes * (X["price"] - 50) + rng.normal(size=2000)
    alarms = OnlineMonitor(restart=True).fit(X[:400], y[:400]).update(X[400:], y[400:]).alarms_
    assert list(alarms["changed"]) == ["price", "price"]
    assert_allclose(alarms["before"], [-2, -3], atol=0.02)
    assert_allclose(alarms["after"], [-3, -1], atol=0.3)  # from a handful of rows


@pytest.mark.parametrize("form", ["array", "dated", "panel"])
@pytest.mark.parametrize("min_change", [None, 1.0])
def test_batches_and_pickles_change_nothing(form, min_change):
    series = levels([0, 5, 0], [500, 300, 100])
    if form == "panel":
        series.index = series.index[np.arange(900) // 2]
    series = series.to_numpy() if form == "array" else series
    monitor = OnlineMonitor(restart=True, min_change=min_change)
    expected = monitor.fit(series[:400]).update(series[400:]).alarms_
    assert len(expected) == 2
    monitor.fit(series[:400])
    size = 1 if form == "array" else 7
    for first in range(400, 900, size):
        monitor.update(series[first : first + size])
        if first % 50 == 0:
            monitor = pickle.loads(pickle.dumps(monitor))
    pd.testing.assert_frame_equal(monitor.alarms_, expected)


def test_an_outage_that_ends_while_it_is_learnt_does_not_blind_the_monitor():
    series = levels([20, 0, 20, 23], [400, 50, 550, 100])
    monitor = OnlineMonitor(restart=True).fit(series[:300]).update(series[300:420])
    assert "learning the new regime" in monitor.summary()
    with pytest.warns(UnstableHistoryWarning, match=r"again at about 2021-03-26 \(row 150\)"):
        monitor.update(series[420:])
    assert_allclose(monitor.alarms_["break_position"], [100, 700], atol=2)


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.InputFaultWarning")
@pytest.mark.parametrize("min_change", [None, "10%"])
@pytest.mark.parametrize("level", [9.7, 10, 1234.5])
def test_an_outage_of_exact_zeros_has_two_ends(level, min_change):
    series = levels([level], [1600])
    series.iloc[500:1400] = 0.0
    monitor = OnlineMonitor(restart=True, min_change=min_change).fit(series[:300])
    alarms = monitor.update(series[300:]).alarms_
    assert list(alarms["break_position"]) == pytest.approx([200, 1100], abs=1)
    assert_allclose(alarms["after"], [0, level], atol=1.5)


def test_rare_events_are_learnt_for_longer():
    rng = np.random.default_rng(0)
    events = rng.random(2600) < np.repeat([0.02, 0.6], [2100, 500])
    monitor = OnlineMonitor(restart=True).fit(events[:2000]).update(events[2000:])
    assert monitor.alarm_
    assert "learning the new regime" in monitor.summary()


def test_the_display_marks_the_latest_alarm():
    matplotlib.use("Agg")
    series = levels([0, 4, 0], [400, 400, 400])
    monitor = OnlineMonitor(restart=True).fit(series[:300]).update(series[300:])
    path, _, start, alarm = MonitorDisplay.from_estimator(monitor).ax_.lines
    pyplot.close("all")
    assert start.get_xdata()[0] == monitor.break_date_ == series.index[800]
    assert alarm.get_xdata()[0] == monitor.alarm_date_
    assert path.get_xdata()[-1] == series.index[-1]
