"""Series in which many rows are a code for a missing reading, or another gross spike."""

import numpy as np
import pytest

from sklearn_breaks import BreakDetector

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.DriftWarning",
    "ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning",
)
N = 500
LATER = np.arange(N) >= 300


def samples(rate=0.1, step=0.0, growth=1.0):
    rng = np.random.default_rng(0)
    for _ in range(10):
        readings = rng.normal(20, 1, N) + step * LATER
        for spikes in (-999.0, 0.0, rng.gamma(9, 30, N) * np.where(LATER, growth, 1)):
            yield np.where(rng.random(N) < rate, spikes, readings)


def is_found(*data):
    found = BreakDetector().fit(*data).breakpoints_
    return len(found) == 1 and abs(found[0] - 300) < 30


def test_chance_runs_and_gaps_are_no_regimes():
    series = [y for rate in (0.1, 0.2) for y in samples(rate)]
    assert sum(BreakDetector().fit(y).n_breaks_ > 0 for y in series) <= 6


def test_a_step_in_the_other_rows_is_found():
    assert sum(map(is_found, samples(0.15, step=3))) >= 26


def test_a_change_in_their_rate_is_found():
    assert sum(map(is_found, samples(np.where(LATER, 0.4, 0.05)))) >= 25


def test_a_change_in_their_size_is_found():
    assert sum(map(is_found, list(samples(growth=5))[2::3])) >= 8


def test_a_changed_slope_is_found():
    rng = np.random.default_rng(0)
    n_found = 0
    for x, errors in rng.normal(size=(10, 2, N)):
        y = np.where(rng.random(N) < 0.15, -999, x * (1 + 3 * LATER) + errors)
        n_found += is_found(x[:, None], y)
    assert n_found >= 8


def test_a_run_too_long_for_chance_is_a_regime():
    for y in list(samples(0.05))[::3]:
        y[200:215] = -999
        found = BreakDetector().fit(y).breakpoints_
        assert found == pytest.approx([200, 215], abs=3)


def test_they_are_listed_as_outliers_and_left_in_the_data():
    y = next(samples())
    before = y.copy()
    assert len(BreakDetector().fit(y).outliers_) == np.sum(y == -999)
    assert np.array_equal(y, before)


def test_they_do_not_spoil_a_season():
    week = np.resize([0, 3, -2, 4, -3, 6, -8], N)
    n_found = 0
    for y in list(samples(step=4))[::3]:
        found = BreakDetector(season=7).fit(np.where(y < 0, y, y + week)).breakpoints_
        n_found += found == pytest.approx([300], abs=5)
    assert n_found >= 8


def test_a_sensor_that_drops_out_and_then_dies_has_one_break():
    series = [np.where(LATER, -999, y) for y in list(samples())[::3]]
    assert sum(map(is_found, series)) >= 8
