"""Fitted objects survive skops, which cannot save pandas' objects by itself."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

from sklearn_breaks import (
    BreakDetector,
    BreakWeighted,
    DriftMonitor,
    GMMRegressor,
    GroupedBreakDetector,
    LoggedRegressor,
    OnlineMonitor,
    SegmentedClassifier,
    SegmentedRegressor,
)
from sklearn_breaks._utils.portable import portable

skops = pytest.importorskip("skops.io")

N = 300
DAYS = pd.date_range("2024-01-01", periods=N, tz="Europe/Paris", name="day")
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(N, 2)), DAYS, ["a", "b"])
Y = X["a"] + 4 * (np.arange(N) >= 200) + RNG.normal(size=N)


def reloaded(value):
    saved = skops.dumps(value)
    return skops.loads(saved, trusted=skops.get_untrusted_types(data=saved))


@pytest.mark.parametrize(
    "index",
    [
        DAYS[:3],
        pd.DatetimeIndex(["2024-01-01", None, "2024-01-05"]).as_unit("s"),
        pd.bdate_range("2024-01-01", periods=3, freq="C", holidays=["2024-01-02"]),
        pd.period_range("2024Q1", periods=3, freq="Q"),
        pd.to_timedelta([1, 2, 4], unit="h"),
        pd.RangeIndex(2, 8, 2, name="row"),
        pd.Index(["p", None, "r"]),
        pd.Index([1, "q", pd.Timestamp("2024-01-01")]),
        pd.Index([1, None, 2**60 + 1], dtype="Int64"),
        pd.CategoricalIndex(["q", "p", "q"], ["q", "p"], ordered=True),
        pd.interval_range(0, 3),
        pd.MultiIndex.from_arrays([["p", "p", "q"], DAYS[:3]], names=["shop", "day"]),
    ],
    ids=lambda index: f"{type(index).__name__} of {index.dtype}",
)
def test_a_frame_comes_back_the_same(index):
    frame = pd.DataFrame({"copy": index.to_flat_index(), "number": [0.5, np.nan, 2.0]}, index)
    pd.testing.assert_frame_equal(reloaded(portable(frame)), frame, check_exact=True)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (GMMRegressor(), Y),
        (BreakDetector(LoggedRegressor("a")), Y),
        (BreakWeighted(Ridge()), Y),
        (SegmentedRegressor(detector=BreakDetector(trend=True, season=7)), Y + np.arange(N) / 9),
        (SegmentedClassifier(LogisticRegression()), np.where(Y > 1, "up", "down")),
    ],
    ids=["moments", "logged", "weighted", "with a trend", "classes"],
)
def test_a_loaded_model_answers_the_same(model, y):
    loaded = reloaded(model.fit(X, y))
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))
    assert str(loaded.summary()) == str(model.summary())


def test_groups_with_several_keys():
    frame = pd.DataFrame({"shop": np.tile(["p", "q"], N // 2), "town": 1, "sales": Y})
    grouped = GroupedBreakDetector(by=["shop", "town"]).fit(frame)
    loaded = reloaded(grouped)
    pd.testing.assert_frame_equal(loaded.breaks_, grouped.breaks_)
    np.testing.assert_array_equal(loaded.predict(frame), grouped.predict(frame))


def test_a_loaded_monitor_goes_on():
    online = OnlineMonitor(Ridge()).fit(X[:180], Y[:180]).update(X[180:190], Y[180:190])
    loaded = reloaded(online).update(X[190:], Y[190:])
    assert loaded.alarm_
    assert str(loaded.summary()) == str(online.update(X[190:], Y[190:]).summary())
    batches = DriftMonitor(Ridge()).fit(X[:180], Y[:180])
    batch = X[180:200], Y[180:200]
    assert reloaded(batches).test(*batch).pvalue == batches.test(*batch).pvalue
