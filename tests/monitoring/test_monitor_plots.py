"""The monitors' displays."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from sklearn_breaks import DriftMonitor, OnlineMonitor
from sklearn_breaks.plotting import EndOfSampleDisplay, MonitorDisplay

matplotlib.use("Agg")


@pytest.fixture
def series():
    values = np.random.default_rng(0).normal(size=900) + 2 * (np.arange(900) >= 800)
    yield pd.Series(values, pd.date_range("2024-01-01", periods=900), name="$ales$")
    pyplot.close("all")


def test_the_path_meets_the_boundary_at_the_alarm(series):
    monitor = OnlineMonitor(alpha=0.01).fit(series[:200])
    for first in range(200, 900, 7):
        monitor.update(series[first : first + 7])
    display = MonitorDisplay.from_estimator(monitor)
    path, boundary, start, alarm = display.ax_.lines
    assert path.get_ydata()[-1] == monitor.evidence_ >= 100 > path.get_ydata()[:-1].max()
    assert list(boundary.get_ydata()) == [100, 100]
    assert path.get_xdata()[0] == series.index[200]
    assert start.get_xdata()[0] == monitor.break_date_
    assert alarm.get_xdata()[0] == monitor.alarm_date_
    assert display.title.endswith("the mean of $ales$ rose")
    display.figure_.canvas.draw()


def test_before_any_alarm_or_any_row(series):
    monitor = OnlineMonitor().fit(series.to_numpy()[:200])
    with pytest.raises(ValueError, match="Call update first"):
        MonitorDisplay.from_estimator(monitor)
    with pytest.raises(TypeError, match="must be an OnlineMonitor"):
        MonitorDisplay.from_estimator(DriftMonitor())
    display = MonitorDisplay.from_estimator(monitor.update(series.to_numpy()[200:202]))
    assert list(display.ax_.lines[0].get_xdata()) == [0, 1]
    assert display.title == "No alarm in 2 rows"


def test_a_long_batch_has_no_reference_windows(series):
    result = DriftMonitor().fit(series[:200]).test(series[200:800])
    statistic, critical_value = EndOfSampleDisplay.from_result(result).ax_.lines
    assert statistic.get_xdata()[0] == result.statistic
    assert critical_value.get_xdata()[0] == result.critical_value()
