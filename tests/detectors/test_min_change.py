"""With `min_change`, regimes that differ by less are one."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_breaks import GMM, BreakDetector, GMMRegressor, GroupedBreakDetector, ResidualMoments


def steps(*levels, seed=0):
    return np.repeat(levels, 100) + np.random.default_rng(seed).normal(0, 0.1, 100 * len(levels))


def breaks(*data, **options):
    return list(BreakDetector(**options).fit(*data).breakpoints_)


def test_the_breaks_that_stay_keep_their_evidence():
    y = steps(50, 51, 80, 79, 60)
    every, large = BreakDetector().fit(y), BreakDetector(min_change=5).fit(y)
    pd.testing.assert_frame_equal(large.breaks_, every.breaks_.iloc[[1, 3]].reset_index(drop=True))
    assert list(large.detection_order_) == list(every.detection_order_[[1, 3]].argsort())
    assert len(large.estimators_) == 3
    np.testing.assert_allclose(large.changes_["change"], [29, -19.5], atol=0.1)
    np.testing.assert_array_equal(np.bincount(large.predict(y)), [200, 200, 100])


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DriftWarning")
def test_small_steps_that_add_up_are_reported():
    levels = [0, 2, 4, 6, 8, 10, 12]
    found = breaks(steps(*levels), min_change=5)
    assert 2 <= len(found) <= 3
    assert max(np.ptp(each) for each in np.split(np.repeat(levels, 100), found)) < 5


def test_a_share_is_of_the_level_before_the_change():
    y = steps(1000, 1020, 10, 12)
    assert breaks(y, min_change="5%") == [200, 300]
    assert breaks(y, min_change=5) == [100, 200]
    assert breaks(np.repeat([5.0, 0.0, 0.1], 100), min_change="5%") == [100, 200]


def test_a_change_of_exactly_the_least_is_reported():
    assert breaks(np.repeat([0.1, 0.3], 50), min_change=0.2) == [50]


def test_any_one_series_is_enough():
    frame = pd.DataFrame({"a": steps(100, 101, 102), "b": steps(5, 5, 7, seed=1)})
    assert breaks(frame, min_change="10%") == [200]


@pytest.mark.parametrize("option", [-1, "five", "5", np.nan])
def test_a_bad_value_is_refused(option):
    with pytest.raises(ValueError, match="min_change must be"):
        BreakDetector(min_change=option).fit(steps(1, 2))


def test_a_share_of_a_level_near_zero_is_refused():
    with pytest.raises(ValueError, match="near zero"):
        BreakDetector(min_change="5%").fit(steps(0, 0))


LINE = ResidualMoments(lambda theta, X, y: y - X @ theta, lambda theta, X, y: X)


@pytest.mark.parametrize(
    "model",
    [None, Ridge(), make_pipeline(StandardScaler(), GMMRegressor()), GMM(LINE, [0.0])],
    ids=["least squares", "scikit-learn", "pipeline", "residual"],
)
def test_a_model_changes_by_as_much_as_its_fitted_values(model):
    X = np.random.default_rng(1).normal(0, 10, (400, 1))
    y = X[:, 0] * np.repeat([1.0, 1.3], 200) + steps(0, 0, 0, 0)
    assert len(breaks(X, y, estimator=model, n_breaks=1, min_change=2.4)) == 1
    assert breaks(X, y, estimator=model, n_breaks=1, min_change=3.6) == []


def test_a_classifier_changes_by_as_much_as_its_probabilities():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(1000, 1)), rng.random(1000) < np.repeat([0.2, 0.6], 500)
    assert len(breaks(X, y, estimator=LogisticRegression(), min_change=0.3)) == 1
    assert breaks(X, y, estimator=LogisticRegression(), min_change=0.5) == []


def test_a_moment_function_changes_by_as_much_as_its_moments():
    model = GMM(lambda theta, X, y: 2 * (X - theta), [0.0])
    assert breaks(steps(10, 11, 15), estimator=model, min_change=6) == [200]
    with pytest.raises(ValueError, match="cannot be a share for a moment function"):
        breaks(steps(10, 11, 15), estimator=model, min_change="5%")


def test_a_bend_counts_by_how_far_the_old_line_would_miss():
    rows = np.arange(400)
    y = 0.05 * np.maximum(rows - 200, 0) + steps(0, 0, 0, 0)  # by 10 / sqrt(3)
    assert len(breaks(y, trend=True, min_change=5)) == 1
    assert breaks(y, trend=True, min_change=6.5, n_breaks=1) == []


def test_a_change_of_spread_counts_in_the_targets_units():
    y = steps(0, 0, 0, 0) * np.repeat([10, 50], 200)
    assert len(breaks(y, variance=True, min_change=3)) == 1
    assert breaks(y, variance=True, min_change=5) == []


def test_a_group_with_only_small_changes_is_no_discovery():
    y = np.r_[steps(10, 11), steps(10, 20, seed=1)]
    frame = pd.DataFrame({"shop": np.repeat(["a", "b"], 200), "y": y})
    grouped = GroupedBreakDetector(BreakDetector(min_change=5), by="shop").fit(frame)
    assert list(grouped.breaks_["shop"]) == ["b"]
    assert grouped.pvalues_["a"] == 1
    assert grouped.pvalues_["b"] < 1e-6


def test_an_outage_keeps_its_two_ends_and_the_last_jump(shared_data):
    load = pd.read_csv(shared_data / "series/cpu_outage.csv", index_col=0, parse_dates=True)
    dates = BreakDetector(min_change=10).fit(load).break_dates_
    assert list(dates.strftime("%d %H")) == ["04 01", "04 15", "15 00"]
