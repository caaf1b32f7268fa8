"""`changes_` recovers what was planted, where options are combined."""

import numpy as np
import pandas as pd
import pytest

from sklearn_breaks import BreakDetector

TIME = np.arange(600)


def assert_changes(detector, date, expected):
    changes = detector.changes_.set_index("parameter")
    assert detector.n_breaks_ == 1
    assert abs(detector.break_dates_[0] - date) <= date / 50
    for name, value in expected.items():
        change, error = changes.loc[name, ["change", "std_error"]]
        assert abs(change - value) < 3.5 * error < max(abs(value), 1.0) / 2


def panel(rng, n_periods, n_units, mean):
    units, periods = np.divmod(np.arange(n_units * n_periods), n_periods)
    x, noise = rng.normal(size=(2, len(units)))
    y = mean(periods, x) + rng.normal(size=n_units)[units] + noise
    return pd.DataFrame({"unit": units, "period": periods, "x": x}), y


def test_a_season_that_grows():
    noise = np.random.default_rng(0).normal(size=600)
    series = np.where(TIME < 300, 1, 4) * np.sin(2 * np.pi * TIME / 12) + noise
    detector = BreakDetector(season=12, changing=["season"]).fit(series)
    assert_changes(detector, 300, {"level": 0.0, "season": 3 / np.sqrt(2)})
    assert "the seasonal pattern changed" in detector.summary()


@pytest.mark.parametrize("options", [{}, {"season": 7}])
def test_two_trending_series_with_outliers(options):
    series = np.column_stack([0.01 * TIME + 3 * (TIME >= 400), -0.02 * TIME])
    series += np.random.default_rng(0).normal(size=(600, 2))
    series[[50, 200], 0] += 30
    detector = BreakDetector(trend=True, **options).fit(series)
    assert_changes(detector, 400, {"x0": 3.0, "trend of x0": 0.0, "trend of x1": 0.0})
    assert {50, 200} <= set(detector.outliers_["position"])


@pytest.mark.parametrize("options", [{"trend": True}, {"season": 4}])
def test_a_slope_in_a_short_panel(options):
    def mean(periods, x):
        calendar = {"trend": 0.3 * periods, "season": 2.0 * (periods % 4 == 0)}
        return calendar[next(iter(options))] + x * (1 + (periods >= 12))

    X, y = panel(np.random.default_rng(0), 24, 80, mean)
    detector = BreakDetector(unit="unit", time="period", **options).fit(X, y)
    assert_changes(detector, 12, {"x": 1.0, "intercept": 0.0})


def test_two_weighted_series_in_a_panel():
    rng = np.random.default_rng(0)
    X, y = panel(rng, 80, 10, lambda periods, x: 2.0 * (periods >= 50))
    detector = BreakDetector(unit="unit", time="period")
    detector.fit(X.assign(y=y), sample_weight=rng.uniform(0.5, 2, len(X)))
    assert_changes(detector, 50, {"x": 0.0, "y": 2.0})


def test_a_share_of_a_regression_target():
    x, noise = np.random.default_rng(0).normal(size=(2, 600))
    y = 100 + x + 2 * (TIME >= 200) + 10 * (TIME >= 400) + noise
    assert BreakDetector(min_change="1%").fit(x[:, None], y).n_breaks_ == 2
    assert_changes(BreakDetector(min_change="5%").fit(x[:, None], y), 400, {"intercept": 11.0})
