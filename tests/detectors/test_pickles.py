"""What a fitted detector keeps: enough to work, and not its data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import sklearn_breaks
from sklearn_breaks import (
    GMM,
    BreakDetector,
    DriftMonitor,
    GELRegressor,
    GMMRegressor,
    SegmentedRegressor,
)
from sklearn_breaks._detectors.regimes import regimes_of
from sklearn_breaks._detectors.sampled_labels import SampledLabels
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks.datasets import make_iv_breaks
from sklearn_breaks.exceptions import UntimedRowsWarning, VersionWarning
from tests.detectors.helpers import iv_model, regression

N = 100_000
START = pd.Timestamp("2020-01-01")
GAPS = np.random.default_rng(0).exponential(60, N)
CLOCKS = {
    "regular": lambda: pd.date_range(START, periods=N, freq="min", tz="Europe/Paris"),
    "periods": lambda: pd.period_range(START, periods=N, freq="min"),
    "irregular": lambda: START + pd.to_timedelta(GAPS.cumsum(), unit="s"),
    "tied": lambda: START + pd.to_timedelta((GAPS > 40).cumsum(), unit="D") / 24,
}


def reloaded(estimator):
    return pickle.loads(pickle.dumps(estimator))


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_detector_with_a_clock_is_small_and_whole(clock):
    X, y, _ = regression(N, breaks=(30_001, 70_003), noise=60)
    X.index = dates = CLOCKS[clock]()
    y = np.where(np.random.default_rng(1).random(N) < 0.3, np.nan, y)
    detector = BreakDetector(missing="drop", n_breaks=2).fit(X, y)
    assert len(pickle.dumps(detector)) < 100_000

    loaded = reloaded(detector)
    regimes = detector.breakpoints_.searchsorted(np.arange(N), side="right")
    np.testing.assert_array_equal(loaded.predict(X), regimes)
    narrow, wide = loaded.confidence_intervals(0.95), loaded.confidence_intervals(0.999)
    assert (np.diff(wide) > np.diff(narrow)).all()
    for position in [0, N - 1, *narrow.ravel(), *detector.breakpoints_ - 1]:
        assert format_label(dates[position]) in loaded.summary()
    first = loaded.estimators_[0]
    np.testing.assert_array_equal(
        first.implied_probabilities_, [1 / first.n_samples_] * first.n_samples_
    )


@pytest.mark.parametrize(
    "estimator",
    [BreakDetector(iv_model()), SegmentedRegressor(iv_model(), detector=BreakDetector())],
)
def test_regimes_leave_their_probabilities_out_of_the_pickle(estimator):
    X, y, _ = make_iv_breaks("one-break", N, random_state=0)
    estimator.fit(X.set_axis(CLOCKS["irregular"]()), y.to_numpy())
    assert len(pickle.dumps(estimator)) < 100_000
    assert estimator.estimators_[0].implied_probabilities_.std() > 0
    with pytest.raises(AttributeError, match="not saved"):
        _ = reloaded(estimator).estimators_[0].implied_probabilities_


def test_an_estimator_of_its_own_keeps_its_probabilities():
    X, y, _ = make_iv_breaks("no-break", 200, random_state=0)
    model = iv_model().fit(X, y)
    np.testing.assert_array_equal(
        reloaded(model).implied_probabilities_, model.implied_probabilities_
    )
    assert not hasattr(iv_model(), "implied_probabilities_")


def test_a_series_without_a_clock_is_recognised_but_not_kept():
    rng = np.random.default_rng(0)
    series = rng.normal(size=2000) + 9 * (np.arange(2000) >= 800)
    detector = reloaded(BreakDetector(n_breaks=1).fit(series))
    rows = rng.permutation(2000)[:500]
    np.testing.assert_array_equal(detector.predict(series[rows]), rows >= 800)

    # Nothing with an entry for each row depends on the rows' order, or follows their values.
    shuffled = np.r_[rng.permutation(series[:800]), rng.permutation(series[800:])]
    kept = vars(regimes_of(detector).assigner)
    other = vars(regimes_of(BreakDetector(n_breaks=1).fit(shuffled)).assigner)
    long = [name for name, value in kept.items() if np.size(value) > 2]
    assert long == ["prints", "regimes"]
    for name in long:
        np.testing.assert_array_equal(kept[name], other[name])
    assert kept["prints"].max() < 2**48
    saved = pickle.dumps(detector)
    assert not any(value.tobytes() in saved for value in series)


def test_the_training_matrix_is_told_from_a_slight_change_of_it():
    flags = (np.arange(2000.0) % 2)[:, None]
    y = 5.0 * (np.arange(2000) >= 800) + np.random.default_rng(0).normal(size=2000)
    detector = BreakDetector(n_breaks=1).fit(flags, y)
    assert detector.predict(flags + 1e-13)[0] == 0
    swapped = flags[[1, 0, *range(2, 2000)]]
    with pytest.warns(UntimedRowsWarning):
        assert detector.predict(swapped)[0] == 1


@pytest.mark.parametrize(
    "labels",
    [
        pd.RangeIndex(5, 5005, name="row"),
        pd.date_range(START, periods=5000, freq="B", tz="Europe/Paris", name="day"),
        pd.Index([f"row {i}" for i in range(1201)]),
    ],
)
def test_regular_labels_and_short_ones_are_all_kept(labels):
    pd.testing.assert_index_equal(SampledLabels(labels, lambda: [7]).every_row(), labels)


def deviations(theta, X, y):
    return X - theta


@pytest.mark.parametrize(
    "estimator",
    [
        GMMRegressor(),
        GELRegressor(),
        GMM(deviations, [0, 0]),
        BreakDetector(),
        SegmentedRegressor(Ridge()),
        DriftMonitor(),
    ],
    ids=lambda each: type(each).__name__,
)
def test_another_version_warns_on_loading(estimator, monkeypatch):
    X, y, _ = regression()
    saved = pickle.dumps(estimator.fit(X, y))
    assert vars(pickle.loads(saved)).keys() == vars(estimator).keys()
    message = f"saved by sklearn_breaks version {sklearn_breaks.__version__} .* version 99"
    monkeypatch.setattr(sklearn_breaks, "__version__", "99")
    with pytest.warns(UserWarning, match=message):
        assert pickle.loads(saved).score(X, y) == estimator.score(X, y)


def test_the_versions_are_named_before_a_moved_class_is_missed(monkeypatch):
    saved = pickle.dumps(BreakDetector().fit(*regression()[:2]), protocol=0)
    moved = saved.replace(b"sklearn_breaks._detectors", b"sklearn_breaks._elsewhere")
    monkeypatch.setattr(sklearn_breaks, "__version__", "99")
    with pytest.raises(VersionWarning, match="loaded by version 99"):
        pickle.loads(moved)
