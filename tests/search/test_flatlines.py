"""A series that stands still, as a dead sensor does."""

import numpy as np
import pytest
from scipy import signal

from sklearn_breaks import BreakDetector
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.flatlines import flatline_changes, is_forward_filled
from sklearn_breaks.exceptions import DoubtfulBreakWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.DriftWarning",
    "ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning",
)
ROWS = np.arange(400)


def dates(values):
    cuts = AllowedBreaks(len(values), 3, np.arange(len(values) + 1))
    return [each.date for each in flatline_changes(values, values - values.mean(), cuts)]


@pytest.mark.parametrize(("persistence", "cycle"), [(0.0, 0), (0.95, 0), (0.5, 10)])
@pytest.mark.parametrize("start", [150, 330])
def test_a_sensor_that_sticks_at_its_highest_value_breaks(persistence, cycle, start):
    for seed in range(5):
        shocks = np.random.default_rng(seed).standard_t(4, 400)
        y = signal.lfilter([1], [1, -persistence], shocks) + cycle * np.sin(ROWS * np.pi / 6)
        y[start:] = y[:start].max() + 0.01
        assert np.abs(BreakDetector().fit(y).breakpoints_ - start).min() <= 3


def test_both_ends_of_a_stop_count_unless_it_is_at_the_usual_level():
    noise = np.random.default_rng(0).normal(size=400)
    is_stopped = (ROWS >= 100) & (ROWS < 130)
    assert dates(np.where(is_stopped, -2.0, noise)) == [100, 130]
    assert dates(np.where(is_stopped, 0.1, noise)) == []


def test_runs_that_recur_are_no_flatline():
    rng = np.random.default_rng(0)
    assert dates((ROWS % 24 < 10) * rng.normal(10, size=400)) == []
    assert dates(rng.normal(size=20).repeat(20)) == []
    rounded = [(0.2 * rng.normal(size=400)).cumsum().round() for _ in range(100)]
    assert sum(bool(dates(each)) for each in rounded) <= 5


def test_a_regression_that_holds_while_a_machine_is_off_does_not_break():
    rng = np.random.default_rng(0)
    is_on = (ROWS < 200) | (ROWS >= 260)
    load = is_on * rng.uniform(5, 10, 400)
    power = 3 * load + is_on * rng.normal(size=400)
    assert BreakDetector().fit(load[:, None], power).n_breaks_ == 0


def test_rounding_error_does_not_end_a_run():
    for seed in range(6):
        counts = np.r_[np.zeros(300), np.random.default_rng(seed).poisson(200, 100)]
        assert BreakDetector(variance=True).fit(counts).breakpoints_.min() >= 295


@pytest.mark.parametrize("repeats", [7, 30, np.tile([6, 14, 9], 20)], ids=["7", "30", "uneven"])
def test_a_forward_filled_series_gets_a_warning(repeats):
    series = np.random.default_rng(0).normal(size=60).repeat(repeats)
    with pytest.warns(DoubtfulBreakWarning, match="forward-filled"):
        BreakDetector().fit(series)


def test_labels_counts_outages_and_a_few_steps_are_not_forward_filled():
    rng = np.random.default_rng(0)
    others = [
        rng.integers(2, size=60).repeat(7),
        rng.poisson(0.3, 500),
        np.append(rng.normal(size=100), np.zeros(300)),
        rng.normal(size=12).repeat(50),
    ]
    assert not any(is_forward_filled(each.astype(float)) for each in others)
