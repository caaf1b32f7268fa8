"""How rows reach the online monitor must not matter, and bad batches must change nothing."""

import pickle
from itertools import pairwise

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.exceptions import NotFittedError

from sklearn_breaks import GMM, OnlineMonitor

N_HISTORY = 400


def make(rows_a_day=1, n_days=None, seed=0):
    """Return a regression with a shock common to each day, and a break after 3/4 of the days."""
    rng = np.random.default_rng(seed)
    n_days = n_days or 800 // rows_a_day
    day = np.arange(n_days).repeat(rows_a_day)
    dates = pd.date_range("2024-01-01", periods=n_days)[day]
    X = pd.DataFrame(rng.normal(size=(len(day), 2)), dates, ["a", "b"])
    noise = rng.normal(size=len(day)) + rng.normal(size=n_days)[day]
    return X, X["a"] + noise + 3 * (day >= 0.75 * n_days)


def fitted(X, y, **options):
    return OnlineMonitor(**options).fit(X[:N_HISTORY], y[:N_HISTORY])


def outcome(monitor):
    names = ["alarm_position_", "break_position_", "alarm_date_", "break_date_", "n_samples_seen_"]
    return [getattr(monitor, name) for name in names]


@pytest.mark.parametrize("form", ["arrays", "dated", "panel", "gaps"])
@pytest.mark.parametrize("sizes", [[1], [7], [2, 1, 90, 13]])
def test_batches_and_pickles_change_nothing(form, sizes):
    X, y = make(4 if form in ("panel", "gaps") else 1)
    if form == "arrays":
        X, y = X.to_numpy(), y.to_numpy()
    if form == "gaps":
        y.iloc[[3, 401, 403, 500, 501, 502, 503, 600, 611]] = np.nan
    expected = fitted(X, y, missing="drop").update(X[N_HISTORY:], y[N_HISTORY:])
    assert abs(expected.break_position_ - 200) <= 4

    monitor = fitted(X, y, missing="drop")
    edges = np.unique(np.minimum(np.cumsum([N_HISTORY, *sizes * 400]), 800))
    for count, (first, stop) in enumerate(pairwise(edges)):
        monitor.update(X[first:stop], y[first:stop])
        # Rows that share a date are counted when the next date comes.
        known = stop - N_HISTORY - (form in ("panel", "gaps"))
        assert monitor.alarm_ == (expected.alarm_position_ < known)
        if count % 50 == 2:
            monitor = pickle.loads(pickle.dumps(monitor))
    assert outcome(monitor) == outcome(expected)
    assert monitor.evidence_ == pytest.approx(expected.evidence_, rel=1e-8)


def test_other_forms_of_the_same_rows():
    X, y = make()
    expected = fitted(X, y).update(X[N_HISTORY:], y[N_HISTORY:])
    frame = pl.DataFrame({"when": X.index.to_numpy(), "a": X["a"].values, "b": X["b"].values})
    monitor = fitted(frame, y.to_numpy(), time="when")
    monitor.update(frame[N_HISTORY:].reverse(), y.to_numpy()[N_HISTORY:][::-1])
    assert outcome(monitor) == outcome(expected)

    series = (y - X["a"]).to_numpy()
    expected = OnlineMonitor().fit(series[:N_HISTORY]).update(series[N_HISTORY:])
    monitor = OnlineMonitor().fit(series[:N_HISTORY].tolist())
    for value in series[N_HISTORY:]:
        monitor.update(value)
    assert outcome(monitor) == outcome(expected)


def test_a_buffer_may_be_used_again():
    X, y = (part.to_numpy() for part in make(4))
    expected = fitted(X, y).update(X[400:450], y[400:450])
    monitor = fitted(X, y)
    row = np.empty((1, 2))
    for i in range(400, 450):
        row[:] = X[i]
        monitor.update(row, y[i])
    assert monitor.evidence_ == pytest.approx(expected.evidence_)


def test_the_state_grows_as_a_logarithm():
    series = pd.Series(np.random.default_rng(0).normal(size=256_400))
    series.index = pd.date_range("2024-01-01", periods=len(series), freq="min")
    monitor = OnlineMonitor().fit(series[:400])
    sizes = []
    for first, stop in pairwise([400, 1400, 16_400, 256_400]):
        sizes.append(len(pickle.dumps(monitor.update(series[first:stop]))))
    assert not monitor.alarm_
    assert sizes[2] - sizes[1] < 1.2 * (sizes[1] - sizes[0])
    assert sizes[2] < 100_000


def test_a_shock_common_to_a_day_is_no_break():
    X, y = make(50, n_days=400)
    X, y = X[:15_000], y[:15_000]
    monitor = OnlineMonitor().fit(X[:5000], y[:5000]).update(X[5000:], y[5000:])
    assert not monitor.alarm_
    order = 5000 + np.random.default_rng(0).permutation(10_000)
    shuffled = OnlineMonitor().fit(X[:5000], y[:5000]).update(X.iloc[order], y.iloc[order])
    assert shuffled.evidence_ == pytest.approx(monitor.evidence_)


def test_a_period_declared_complete_is_counted_at_once():
    X, y = make(4)
    stop = N_HISTORY + fitted(X, y).update(X[400:], y[400:]).alarm_position_ + 1
    waiting = fitted(X, y).update(X[400:stop], y[400:stop])
    assert not waiting.alarm_
    assert "not yet counted" in waiting.summary()
    monitor = fitted(X, y).update(X[400:stop], y[400:stop], complete=True)
    assert monitor.alarm_date_ == X.index[stop - 1]
    with pytest.raises(ValueError, match="was declared complete"):
        monitor.update(X[stop - 1 : stop], y[stop - 1 : stop] + 1)


def assert_refused(monitor, message, *batch):
    before = joblib.hash(monitor)
    with pytest.raises(ValueError, match=message):
        monitor.update(*batch)
    assert joblib.hash(monitor) == before


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda X, y: (X[400:410], y[400:410]),
            "repeated or out of order: it starts at 2025-02-04",
        ),
        (lambda X, y: (X[409:420], y[409:420]), "repeated or out of order"),
        (lambda X, y: (X[:5], y[:5]), "repeated or out of order"),
        (lambda X, y: (X[410:].reset_index(drop=True), y.values[410:]), "the batch has none"),
        (lambda X, y: (X[410:].tz_localize("UTC"), y.values[410:]), "same kind"),
        (lambda X, y: (X[410:][["b", "a"]], y[410:]), "same order"),
        (lambda X, y: (X[410:].assign(a="text"), y[410:]), "'a' of X holds text"),
        (lambda X, y: (X[410:].assign(a=np.nan), y[410:]), "missing values"),
        (lambda X, y: (X[410:], y[410:] * np.inf), "infinite"),
        (lambda X, y: (X[410:], y.values[411:]), "inconsistent numbers"),
        (lambda X, y: (X[410:], None), "requires y"),
        (lambda X, y: (X[:0], y[410:]), "0 samples"),
    ],
)
def test_bad_frames_are_refused(spoil, message):
    X, y = make()
    assert_refused(fitted(X, y).update(X[400:410], y[400:410]), message, *spoil(X, y))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X, y: (X[400:410], y[400:410]), "is a repeat"),
        (lambda X, y: (X[400:430], y[400:430]), "is a repeat"),
        (lambda X, y: (X[:400], y[:400]), "is a repeat"),
        (lambda X, y: (X[415:425], y[415:425]), "partly a repeat: its row 4 ended"),
        (lambda X, y: (X[420:, :1], y[420:]), "1 features"),
        (lambda X, y: (X[420], y[420:421]), "2D array"),
        (lambda X, y: (X[420:421] * np.nan, y[420:421]), "missing values"),
        (lambda X, y: (X[420:], y[421:]), "inconsistent numbers"),
    ],
)
def test_bad_arrays_are_refused(spoil, message):
    X, y = (part.to_numpy() for part in make())
    monitor = fitted(X, y).update(X[400:410], y[400:410]).update(X[410:420], y[410:420])
    assert_refused(monitor, message, *spoil(X, y))


def test_an_empty_batch_does_nothing():
    X, y = make()
    monitor = fitted(X, y).update(X[400:410], y[400:410])
    before = joblib.hash(monitor)
    empties = [(X[:0], y[:0]), (X.values[:0], y.values[:0]), ([], []), (pl.DataFrame(), None)]
    for batch in empties:
        assert monitor.update(*batch) is monitor
    assert joblib.hash(monitor) == before


def test_the_rest_of_a_period_is_told_from_a_repeat():
    X, y = make(4)
    monitor = fitted(X, y)
    assert_refused(monitor, "is a repeat", X[396:400], y[396:400])
    monitor.update(X[400:406], y[400:406])
    assert_refused(monitor, "its rows for 2024-04-11 came before", X[404:406], y[404:406])
    assert_refused(monitor, "is a repeat", X[404:412], y[404:412])
    assert_refused(monitor, "out of order", X[400:406], y[400:406])
    assert monitor.update(X[406:412], y[406:412]).n_samples_seen_ == 12


def test_counts_may_repeat_by_chance():
    flips = (np.random.default_rng(0).random(600) < 0.3).astype(float)
    monitor = OnlineMonitor().fit(flips[:400])
    monitor.update([0, 1, 0]).update([0, 1, 0]).update(flips[400:])
    assert_refused(monitor, "is a repeat", flips[400:])
    assert_refused(monitor, "given no y", flips[:3], flips[:3])


def test_moments_that_are_not_finite_are_refused():
    X = np.random.default_rng(0).lognormal(size=(200, 1))
    monitor = OnlineMonitor(GMM(lambda theta, X, y: np.log(X) - theta, [0.0])).fit(X)
    with pytest.raises(ValueError, match="not finite in row 1 of the batch"):
        monitor.update(np.array([[1.0], [-1.0]]))
    assert monitor.n_samples_seen_ == 0


def test_use_before_fit():
    for use in (lambda m: m.update([1.0]), lambda m: m.summary(), lambda m: m.evidence_):
        with pytest.raises(NotFittedError):
            use(OnlineMonitor())


def test_single_rows_keep_their_place_among_batches():
    X, y = (part.to_numpy() for part in make())
    expected = fitted(X, y).update(X[400:], y[400:])
    monitor = fitted(X, y)
    for first in range(400, 800, 10):
        monitor.update(X[first : first + 1], y[first])
        if first == 400:
            assert_refused(monitor, "is a repeat", X[:400], y[:400])
        monitor.update(X[first + 1 : first + 10], y[first + 1 : first + 10])
    assert outcome(monitor) == outcome(expected)
    assert monitor.evidence_ == pytest.approx(expected.evidence_, rel=1e-8)
