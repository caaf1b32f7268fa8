"""Shuffled rows warn wherever their order matters, and other untidy indexes do not."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import train_test_split

from sklearn_breaks import (
    BreakDetector,
    DriftMonitor,
    GMMRegressor,
    SegmentedRegressor,
    end_of_sample_test,
    stability_test,
)
from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._input.row_order import _is_shuffled

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=240)})
Y = X["x"] + RNG.normal(size=240) + 9 * (X.index >= 100)
X_TRAIN, _, Y_TRAIN, _ = train_test_split(X, Y, random_state=0)


@pytest.mark.parametrize(
    "call",
    [
        BreakDetector().fit,
        SegmentedRegressor().fit,
        DriftMonitor(GMMRegressor()).fit,
        GMMRegressor(cov="hac").fit,
        lambda X, y: BreakDetector().fit(y),
        lambda X, y: BreakDetector().fit(X.to_numpy(), y),
        lambda X, y: stability_test(GMMRegressor(), X, y),
        lambda X, y: end_of_sample_test(GMMRegressor(), X, y, window=5),
    ],
)
def test_a_shuffled_split_warns(call):
    with pytest.warns(UserWarning, match=r"shuffled.*sort_index.*time='index'"):
        call(X_TRAIN, Y_TRAIN)


def test_the_remedies_find_the_break():
    first = Y_TRAIN.index[Y_TRAIN.index >= 100].min()
    by_sorting = BreakDetector().fit(X_TRAIN.sort_index(), Y_TRAIN.sort_index())
    by_clock = BreakDetector(time="index").fit(X_TRAIN, Y_TRAIN)
    assert list(by_sorting.break_dates_) == list(by_clock.break_dates_) == [first]


@pytest.mark.filterwarnings("error")
def test_no_warning_where_order_is_idle_or_set_by_a_clock():
    GMMRegressor(cov="robust").fit(X_TRAIN, Y_TRAIN).score(X_TRAIN, Y_TRAIN)
    BreakDetector(time="t").fit(X_TRAIN.assign(t=X_TRAIN.index), Y_TRAIN)
    SegmentedRegressor().fit(X, Y).score(X_TRAIN, Y_TRAIN)
    BreakDetector().fit(X, Y).predict(X_TRAIN)


def sorted_by_date(dates):
    """Return the index that is left when a frame is sorted by dates, with ties in any order."""
    return np.lexsort([RNG.random(len(dates)), dates])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "index",
    [
        pytest.param(np.sort(X_TRAIN.index), id="sorted subset"),
        pytest.param(np.r_[0:100, 0:50, 0:90], id="concatenated"),
        pytest.param(np.tile([0, 1], 100), id="concatenated pairs"),
        pytest.param(np.tile(np.arange(6), 5), id="few short frames"),
        pytest.param(np.r_[100:200, 0:100], id="halves swapped"),
        pytest.param(sorted_by_date(-np.arange(200)), id="was newest first"),
        pytest.param(sorted_by_date(np.tile(np.arange(50), 8)), id="was stacked by store"),
        pytest.param(sorted_by_date(np.repeat(np.arange(20), 10)), id="tied dates"),
        pytest.param(sorted_by_date(np.arange(200) + RNG.normal(0, 5, 200)), id="late arrivals"),
        pytest.param(RNG.integers(10, size=200), id="store numbers"),
    ],
)
def test_other_untidy_indexes_do_not_warn(index):
    sample = read_for(None, pd.DataFrame({"x": 0.0}, index=index), None)[1]
    assert list(sample.labels) == list(index)


@pytest.mark.parametrize(("n_rows", "share"), [(30, 0.85), (60, 0.98), (200, 1)])
def test_nearly_every_shuffle_is_caught(n_rows, share):
    rng = np.random.default_rng(0)
    assert np.mean([_is_shuffled(rng.permutation(n_rows)) for _ in range(500)]) >= share
