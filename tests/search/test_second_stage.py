"""Breaks with instruments that show in the second stage, and first stages that must not."""

import numpy as np
import pytest

from benchmarks.ordinary_designs import ramp
from sklearn_breaks import BreakDetector, GMMRegressor
from sklearn_breaks._gmm.moments.weighted import linear_model

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.DriftWarning",
    "ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning",
)


def breaks(x, z, y):
    return BreakDetector(GMMRegressor([0], [1])).fit(np.c_[x, z], y).breakpoints_


def test_the_second_stage_is_least_squares_on_the_fitted_regressors():
    w, z1, z2, v, u = np.random.default_rng(0).normal(size=(5, 50))
    ones = np.ones(50)
    x = w + z1 + z2 + v
    y = x + w + v + u
    endog = np.array([True, False, False])
    model = linear_model(np.array([x, ones, w]), y, endog, np.array([z1, z2]), ~endog, None)
    instruments = np.c_[ones, w, z1, z2]
    design = np.c_[instruments @ np.linalg.lstsq(instruments, x)[0], ones, w]
    second = model.second_stage()
    np.testing.assert_allclose(second.origin, model.origin)
    np.testing.assert_allclose(second.own_errors()[0], y - design @ model.origin, atol=1e-10)


def test_a_large_change_of_slope_does_not_hide_the_next_break():
    right = 0
    for z, v, u in np.random.default_rng(0).normal(size=(10, 3, 300)):
        y = (1 + 50 * ramp(300, 100, 0)) * z + 10 * ramp(300, 200, 0) + v / 2 + u
        found = breaks(z + v, z, y)
        right += len(found) == 2 and np.abs(found - [100, 200]).max() <= 5
    assert right >= 8


def test_a_shift_of_any_size_in_the_first_stage_alone_is_no_break():
    """The errors cancel in the second stage, which then shows the shift better than the first."""
    alarms = 0
    draws = np.random.default_rng(0).normal(size=(60, 3, 200))
    for (z, v, u), shift in zip(draws, np.geomspace(0.2, 3, 60), strict=True):
        x = (1 + shift * ramp(200, 100, 0)) * z + v
        alarms += len(breaks(x, z, x - v / 2 + u / 2)) > 0
    assert alarms <= 6
