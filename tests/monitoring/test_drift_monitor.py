import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from sklearn_breaks import GMM, DriftMonitor, GMMRegressor, end_of_sample_test
from sklearn_breaks.exceptions import RankWarning, ShortSampleWarning
from sklearn_breaks.metrics import moment_scorer

IV = GMMRegressor(endog=["x"], instruments=["z1", "z2"])


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    z, error = rng.normal(size=(2, 110)), rng.normal(size=110)
    x = z.sum(0) + error / 2 + rng.normal(size=110)
    X = pd.DataFrame({"x": x, "z1": z[0], "z2": z[1]}, pd.date_range("2020-01-01", periods=110))
    return X, 1 + X["x"] + error


def assert_same(result, expected):
    assert_allclose(result.statistic, expected.statistic, rtol=1e-6)
    assert_allclose(result.reference, expected.reference, rtol=1e-6, atol=1e-6)
    assert result.pvalue == pytest.approx(expected.pvalue)
    assert result.start == expected.start


@parametrize_with_checks([DriftMonitor()])
def test_scikit_learn_contract(estimator, check):
    check(estimator)


def test_column_names_contract():
    check_dataframe_column_names_consistency("DriftMonitor", DriftMonitor())


@pytest.mark.parametrize("model", [None, IV])
@pytest.mark.parametrize("m", [1, 10])
def test_is_the_end_of_sample_test(data, model, m):
    X, y = data
    result = DriftMonitor(model).fit(X[:-m], y[:-m]).test(X[-m:], y[-m:])
    assert_same(result, end_of_sample_test(model or GMMRegressor(), X, y, window=m))
    assert result.dates.equals(X.index[-m:])
    assert not hasattr(model, "params_")


def test_unlabelled_rows_continue_the_positions(data):
    X, y = (part.to_numpy() for part in data)
    result = DriftMonitor().fit(X[:107], y[:107]).test(X[107:].tolist(), y[107:].tolist())
    assert list(result.dates) == [107, 108, 109]


def test_alarm_follows_alpha(data):
    X, y = data
    monitor = DriftMonitor().fit(X[:100], y[:100])
    quiet = monitor.test(X[100:], y[100:])
    assert quiet.alarm is False
    assert "no, at alpha=0.05" in repr(quiet)
    assert monitor.test(X[100:], y[100:] + 1000).alarm is True
    assert monitor.set_params(alpha=quiet.pvalue).test(X[100:], y[100:]).alarm
    with pytest.warns(ShortSampleWarning, match="alpha=0.001") as caught:
        monitor.set_params(alpha=0.001).test(X[100:], y[100:])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("arrays", [False, True])
def test_history_is_copied_and_left_alone(data, arrays):
    X, y = (part.to_numpy(copy=True) for part in data) if arrays else data
    old_X, old_y = X[:100].copy(), y[:100].copy()
    monitor = DriftMonitor().fit(old_X, old_y)
    expected = monitor.test(X[100:], y[100:])
    old_X[:], old_y[:] = 0.0, 0.0
    state = joblib.hash(monitor)
    monitor.test(X[105:], y[105:] + 9)
    assert joblib.hash(monitor) == state
    assert_same(monitor.test(X[100:], y[100:]), expected)


def test_predict_and_scores_are_the_history_models(data):
    X, y = data
    model = GMMRegressor(**IV.get_params()).fit(X[:100], y[:100])
    timed = X.reset_index(names="when")
    monitor = DriftMonitor(IV, time="when").fit(timed[:100], y.to_numpy()[:100])
    new, target = timed[:99:-1], y.to_numpy()[:99:-1]
    weights = np.arange(10.0)
    assert_allclose(monitor.predict(new), model.predict(X[:99:-1]))
    assert_allclose(monitor.score(new, target, weights), model.score(X[:99:-1], target, weights))
    assert_allclose(moment_scorer(monitor, new, target), moment_scorer(model, X[100:], y[100:]))


def test_moments_with_no_target(data):
    X = data[0][["z1"]]
    model = GMM(lambda theta, X, y: np.hstack([X - theta[0], X**2 - theta[1]]), [0.0, 1.0])
    monitor = DriftMonitor(model).fit(X[:109])
    assert not hasattr(monitor, "predict")
    assert monitor.score(X[100:]) == monitor.estimator_.score(X[100:])
    assert_same(monitor.test(X[109:]), end_of_sample_test(model, X, window=1))
    assert monitor.test(X[109:] + 10).alarm
    with pytest.raises(ValueError, match="history was given no y"):
        monitor.test(X[109:], [1.0])


def test_missing_values(data):
    X, y = data
    X.iloc[[0, 104], 0] = np.nan
    with pytest.raises(ValueError, match="missing values"):
        DriftMonitor().fit(X[1:100], y[1:100]).test(X[100:], y[100:])
    monitor = DriftMonitor(missing="drop").fit(X[:100], y[:100])
    result = monitor.test(X[100:], y[100:])
    assert_same(result, end_of_sample_test(GMMRegressor(), X, y, window=9, missing="drop"))
    assert result.dates.equals(X.index[100:].delete(4))
    assert_array_equal(np.isnan(monitor.predict(X[100:])), np.arange(10) == 4)
    assert np.isfinite(monitor.score(X[100:], y[100:]))


def test_polars_with_a_clock_newest_first(data):
    X, y = data
    frame = pl.DataFrame({"when": X.index.to_numpy(), **{name: X[name].to_numpy() for name in X}})
    target = pl.Series(y.to_numpy())
    monitor = DriftMonitor(IV, time="when").fit(frame[:100].reverse(), target[:100].reverse())
    result = monitor.test(frame[100:].reverse(), target[100:].reverse())
    assert_same(result, end_of_sample_test(IV, X, y, window=10))
    assert list(result.dates) == list(X.index[100:])


def test_awkward_columns(data):
    X, y = data
    clean = X.assign(t=np.arange(110.0), new=np.arange(110) >= 103)
    awkward = clean.assign(t=1.7e9 + clean["t"], x=1e12 * X["x"], copy=1e-9 * X["z1"])
    with pytest.warns(RankWarning, match="'new', 'copy'"):
        monitor = DriftMonitor().fit(awkward[:100], y[:100])
    with pytest.warns(RankWarning, match="'new'"):
        expected = DriftMonitor().fit(clean[:100], y[:100]).test(clean[100:], y[100:])
    assert_same(monitor.test(awkward[100:], y[100:]), expected)


def test_history_with_no_noise(data):
    X, y = data[0], 2 * data[0]["x"]
    monitor = DriftMonitor().fit(X[:100], y[:100])
    assert monitor.test(X[100:], y[100:]).pvalue == 1
    assert monitor.test(X[100:], y[100:] + 1e-3).pvalue == 0


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda X: X.shift(-5, freq="D"),
            "starts at 2020-04-05, before the history ends at 2020-04-09",
        ),
        (lambda X: X.reset_index(drop=True), "the batch has none"),
        (lambda X: X.tz_localize("UTC"), "same kind"),
        (lambda X: X[["z1", "x", "z2"]], "same order"),
        (lambda X: X[["x", "z1"]], "z2"),
        (lambda X: X.assign(extra=1.0), "extra"),
        (lambda X: X[:0], "0 samples"),
    ],
)
def test_bad_batches(data, spoil, message):
    X, y = data
    batch = spoil(X[100:])
    with pytest.raises(ValueError, match=message):
        DriftMonitor().fit(X[:100], y[:100]).test(batch, np.zeros(len(batch)))


def test_bad_use(data):
    X, y = data
    with pytest.raises(NotFittedError):
        DriftMonitor().test(X, y)
    with pytest.raises(TypeError, match="estimator must be"):
        DriftMonitor("ridge").fit(X, y)
    with pytest.raises(ValueError, match="refits the model for every window"):
        DriftMonitor(Ridge(), variant="d").fit(X, y)
    for option in ({"alpha": 0}, {"missing": "skip"}, {"n_jobs": 0}):
        with pytest.raises(ValueError, match=f"{next(iter(option))} must be"):
            DriftMonitor(**option).fit(X, y)
    monitor = DriftMonitor(variant="d").fit(X[:50], y[:50])
    with pytest.raises(ValueError, match="too long for a history of 50"):
        monitor.test(X[50:], y[50:])
    with pytest.raises(ValueError, match="requires y"):
        monitor.test(X[50:55])


def test_a_row_that_pulls_the_fit_to_itself():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 1))
    y = X[:, 0] + rng.normal(size=200)
    for variant in ("auto", "c"):
        assert DriftMonitor(variant=variant).fit(X, y).test([[1e4]], [0.0]).alarm
    with pytest.warns(RankWarning, match="Variant d has little or no power"):
        assert not DriftMonitor(variant="d").fit(X, y).test([[1e4]], [0.0]).alarm


@pytest.mark.parametrize("size", [5, 20, 21, 60, 150, 2000])
def test_power_does_not_fall_as_the_batch_grows(size):
    rng = np.random.default_rng(size)
    X = rng.normal(size=(200 + size, 3))
    y = X.sum(axis=1) + rng.normal(size=200 + size)
    monitor = DriftMonitor(alpha=0.01).fit(X[:200], y[:200])
    result = monitor.test(X[200:], y[200:] + 3)
    assert result.alarm
    assert result.variant == ("d" if size <= 20 else "history")
    assert (result.start, result.window, result.dates[-1]) == (200, size, 199 + size)
    assert result.statistic > result.critical_value(0.01)
    assert not monitor.test(X[200:], y[200:]).alarm


def normal_equations(theta, X, y):
    return X * (y - X @ theta)[:, None]


@pytest.mark.parametrize("model", [None, GMM(normal_equations, np.zeros(3))])
@pytest.mark.parametrize("size", [1, 30, 300])
def test_a_shift_that_comes_with_a_new_flag(model, size):
    rng = np.random.default_rng(0)
    flag = np.arange(500 + size) >= 500
    X = np.column_stack([np.ones(len(flag)), rng.normal(size=len(flag)), flag])
    y = X[:, 1] + rng.normal(size=len(flag))
    with pytest.warns(RankWarning):
        monitor = DriftMonitor(model, alpha=0.01).fit(X[:500], y[:500])
    assert monitor.test(X[500:], y[500:] + 10).alarm
    assert not monitor.test(X[500:], y[500:]).alarm


def test_the_history_variant_is_chows_test_with_a_margin():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2500, 2))
    X[2000:, 0] += 0.5
    y = rng.normal(size=2500) + 0.3 * X[:, 1] * (np.arange(2500) >= 2000)
    design = np.column_stack([np.ones(2500), X])
    whole, old, new = (
        np.linalg.lstsq(design[rows], y[rows])[1][0]
        for rows in (slice(None), slice(2000), slice(2000, None))
    )
    chow = (whole - old - new) / (old / 1997)
    result = DriftMonitor().fit(X[:2000], y[:2000]).test(X[2000:], y[2000:])
    assert 0.75 * chow < result.statistic < chow
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic, 3))
    assert "chi-square" in repr(result)


def test_a_shock_common_to_a_day_is_no_break():
    rng = np.random.default_rng(0)
    day = np.arange(121).repeat(20)
    stable, shifted = [], []
    for _ in range(40):
        values = rng.normal(size=len(day)) + rng.normal(size=121)[day]
        series = pd.Series(values, pd.Timestamp("2024") + pd.to_timedelta(day, "D"))
        monitor = DriftMonitor().fit(series[:2000])
        for batch in series[2000:2020], series[2020:]:
            stable.append(monitor.test(batch).alarm)
            shifted.append(monitor.test(batch + 6).alarm)
    assert np.mean(stable) <= 0.1
    assert all(shifted)


@pytest.mark.parametrize("size", [10, 100])
def test_a_series_with_no_target(size):
    series = np.random.default_rng(0).normal(size=500 + size)
    monitor = DriftMonitor().fit(series[:500])
    assert not monitor.test(series[500:]).alarm
    assert monitor.test(series[500:] + 3).alarm
    assert_allclose(monitor.predict(series[500:]), series[:500].mean())
    with pytest.raises(ValueError, match="given no y"):
        monitor.test(series[500:], series[500:])


def test_a_long_batch_after_no_noise_or_little_history():
    monitor = DriftMonitor().fit(np.full(100, 0.1))
    assert monitor.test(np.full(50, 0.1)).pvalue == 1
    assert monitor.test(np.full(50, 0.1001)).pvalue == 0
    series = np.random.default_rng(0).normal(size=60)
    with pytest.warns(ShortSampleWarning, match="has 20 rows"):
        DriftMonitor().fit(series[:20]).test(series[20:])
