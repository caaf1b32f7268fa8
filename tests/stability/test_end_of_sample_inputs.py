"""Data as people have it, bad input, and the behaviour of the end-of-sample test."""

import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge

from sklearn_breaks import GEL, GMM, GMMRegressor, ResidualMoments, end_of_sample_test
from sklearn_breaks._stability import work_limit
from sklearn_breaks.exceptions import FailedCandidatesWarning, RankWarning, ShortSampleWarning

N = 100
DATES = pd.date_range("2020-01-01", periods=N)
COUNTS = ResidualMoments(
    lambda theta, X, y: y - np.exp(theta[0] + theta[1] * X[:, 0]),
    lambda theta, X, y: np.column_stack([np.ones(len(X)), X]),
)


def normal_equations(theta, X, y):
    x = np.column_stack([np.ones(len(X)), X])
    return x * (y - x @ theta)[:, None]


def run(X, y, window=8, model=None, **options):
    return end_of_sample_test(model or GMMRegressor(), X, y, window=window, **options)


def assert_same(result, expected, rtol=1e-6):
    assert_allclose(result.statistic, expected.statistic, rtol=rtol)
    assert_allclose(result.reference, expected.reference, rtol=rtol, atol=rtol)
    assert (result.pvalue, result.df) == (expected.pvalue, expected.df)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, 2))
    return X, 1 + X @ [1.0, -1.0] + rng.normal(size=N)


@pytest.fixture
def counts():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (50, 2))
    return X, rng.poisson(np.exp(2 + X[:, 0])).astype(float)


@pytest.mark.parametrize("clock", [lambda t: 1.7e9 + t, lambda t: 1.7e18 + 1e9 * t])
@pytest.mark.parametrize("variant", "ad")
def test_trend_in_unix_time(data, clock, variant):
    X, y = data
    t = np.arange(N)
    expected = run(np.column_stack([X, t]), y, variant=variant)
    assert_same(run(np.column_stack([X, clock(t)]), y, variant=variant), expected)


def test_trend_keeps_its_rank_in_a_long_sample():
    t = np.arange(30_000.0)
    y = np.random.default_rng(0).normal(size=len(t))
    X = np.column_stack([t, t > 9_000])
    fit = GMMRegressor().fit(X, y)
    residuals = (y - fit.predict(X))[-4:]
    line = np.polyval(np.polyfit(np.arange(4), residuals, 1), np.arange(4))
    assert_allclose(run(X, y, 4, variant="b").statistic, line @ line, rtol=1e-8)


def test_extreme_units(data):
    X, y = data
    assert_same(run(X * [1e-9, 1e12], y + 1e9), run(X, y), rtol=1e-5)
    assert_same(run(X, y * 1e-12), run(X, y))


@pytest.mark.parametrize("window", [1, 4, 8])
def test_redundant_columns(data, window):
    X, y = data
    seasons = np.eye(3)[np.arange(N) % 3]
    assert_same(run(np.column_stack([X, 1e6 * X[:, 0]]), y, window), run(X, y, window))
    expected = run(np.column_stack([X, seasons[:, 1:]]), y, window)
    assert_same(run(np.column_stack([X, seasons]), y, window), expected)


@pytest.mark.filterwarnings("ignore:Variant . has little or no power")
@pytest.mark.parametrize("variant", "abcd")
@pytest.mark.parametrize("rows", [slice(50, None), slice(-8, None), slice(30, 31), slice(-1, None)])
def test_a_dummy_absorbs_its_own_effect(data, variant, rows):
    X, y = data
    dummy = np.zeros(N)
    dummy[rows] = 1
    expected = run(np.column_stack([X, dummy]), y, variant=variant)
    assert_same(run(np.column_stack([dummy, X]), y + 1e3 * dummy, variant=variant), expected)
    assert not expected.alarm


@pytest.mark.parametrize("variant", "ab")
def test_a_moment_that_is_zero_in_the_history_raises_no_alarm(data, variant):
    X, y = data
    new = np.arange(N) >= N - 4
    model = GMM(lambda theta, X, y: X * (y - X[:, :3] @ theta)[:, None], np.zeros(3))
    y[new] += 1
    X = np.column_stack([np.ones(N), X, new])
    with pytest.warns(RankWarning, match="little or no power"):
        assert not run(X, y, model=model, variant=variant).alarm


def test_the_only_regressor_is_absent_from_the_history(data):
    only_new = (np.arange(N) >= N - 3)[:, None]
    result = run(only_new, data[1], 3, GMMRegressor(fit_intercept=False))
    assert not result.reference.any()


def test_column_types(data):
    X, y = np.round(data[0] * 4), data[1]
    X[:, 1] = X[:, 1] > 0
    expected, frame = run(X, y), pd.DataFrame(X, columns=["a", "b"])
    X.flags.writeable = y.flags.writeable = False
    assert_same(run(X, y), expected)
    assert_same(run(X.astype("float32"), y), expected)
    assert_same(run(frame.astype({"a": "Int64", "b": "boolean"}), pd.DataFrame(y)), expected)
    assert_same(run(pl.DataFrame({"a": X[:, 0], "b": X[:, 1] > 0}), pl.Series(y)), expected)


@pytest.mark.parametrize("variant", "abcd")
@pytest.mark.parametrize("slope", [0.0, 3.0], ids=["constant", "linear"])
def test_no_noise(data, variant, slope):
    X = data[0]
    y = 0.1 + slope * X[:, 0]
    assert run(X, y, variant=variant).pvalue == 1
    assert run(X, y, model=GMM(normal_equations, np.zeros(3)), variant=variant).pvalue == 1
    y[-8:] += 1
    assert run(X, y, variant=variant).pvalue == 0
    assert run(X, y, model=GMM(normal_equations, np.zeros(3)), variant=variant).pvalue == 0


def test_flat_stretch_and_old_outlier_raise_no_alarm(data):
    X, y = data
    assert not run(X, np.where(np.arange(N) < 30, 1.0, y)).alarm
    assert not run(X, y + 1e3 * (np.arange(N) == 40)).alarm


@pytest.mark.parametrize("window", [1, 3, 10])
@pytest.mark.parametrize("variant", "abcd")
@pytest.mark.parametrize("plain", [False, True])
def test_huge_break(data, window, variant, plain):
    X, y = data
    model = GMM(normal_equations, np.zeros(3)) if plain else None
    for change in (1e3, 1e3 * X[:, 0], 1e9):
        broken = y + change * (np.arange(N) >= N - window)
        result = run(X, broken, window, model, variant=variant)
        assert result.pvalue == 0
        assert np.isfinite(result.statistic)


@pytest.mark.parametrize("moments", [COUNTS, lambda *data: COUNTS(*data)], ids=["form", "plain"])
@pytest.mark.parametrize("window", [1, 5])
def test_huge_break_in_a_nonlinear_model(counts, moments, window):
    X, y = counts
    y[-window:] += 3000
    assert run(X, y, window, GMM(moments, [1.0, 0.0])).pvalue == 0


@pytest.mark.parametrize(
    "index",
    [
        DATES,
        DATES.tz_localize("Asia/Tokyo"),
        DATES.to_period(),
        DATES[0] + pd.to_timedelta(np.arange(N) ** 2, "h"),
    ],
    ids=["naive", "aware", "periods", "irregular"],
)
def test_clocks_order_the_rows_and_date_the_window(data, index):
    X, y = data
    for order in (np.arange(N)[::-1], np.random.default_rng(0).permutation(N)):
        result = run(pd.DataFrame(X, index=index).iloc[order], y[order], start=index[40])
        assert_same(result, run(X, y, start=40))
        assert result.start == 40
        assert result.dates.equals(index[40:48])


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (DATES.strftime("%Y-%m-%d"), "2020-02-10"),
        (1900 + np.arange(N), 1940),
    ],
    ids=["text", "years"],
)
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_time_column(data, times, start, frame):
    X, y = data
    table = frame({"when": times.tolist(), "a": X[:, 0], "b": X[:, 1]})
    assert_same(run(table, y, time="when", start=start), run(X, y, start=40))


def test_windows_start_with_a_period(data):
    X, y = data
    result = run(pd.DataFrame(X, DATES[:50].repeat(2)), y, start="2020-01-21")
    by_row = run(X, y, start=40)
    assert_allclose(result.statistic, by_row.statistic)
    assert_allclose(result.reference, np.r_[by_row.reference[:33:2], by_row.reference[33::2]])


def test_dropped_rows_keep_the_callers_positions(data):
    X, y = data
    frame = pd.DataFrame(X, index=DATES, columns=["a", "lag"], copy=True)
    frame.iloc[[0, 1, 96], 1] = np.nan
    with pytest.raises(ValueError, match=r"'lag' \(rows 0, 1, 96\)"):
        run(frame, y)
    result, kept = run(frame, y, missing="drop"), frame.notna().all(axis=1).to_numpy()
    assert_same(result, run(X[kept], y[kept]))
    assert result.start == 91
    assert result.dates.equals(DATES[kept][-8:])
    assert run(frame, y, missing="drop", start=10).dates[0] == DATES[10]


@given(
    seed=st.integers(0, 10**6),
    window=st.integers(1, 12),
    scale=st.floats(1e-6, 1e6),
    variant=st.sampled_from("abcd"),
)
def test_equivariance_and_time_reversal(seed, window, scale, variant):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(70, 2)), rng.standard_t(3, 70)
    result = run(X, y, window, variant=variant)
    assert 0 <= result.pvalue <= 1
    assert result.alarm == (result.statistic > result.critical_value(0.05))
    moved = run(X * scale + 3, -scale * (y + X[:, 0] + 7), window, variant=variant)
    assert moved.pvalue == result.pvalue
    mirrored = run(X[::-1], y[::-1], window, variant=variant, start=0)
    assert_allclose(mirrored.statistic, result.statistic)
    if variant in "ac":  # b and d leave out each window's first half, which does not mirror
        assert_allclose(mirrored.reference[::-1], result.reference, atol=1e-12)


def test_size_with_instruments():
    rng = np.random.default_rng(0)
    model, alarms = GMMRegressor(endog=[0], instruments=[1, 2]), 0
    for _ in range(1000):
        z, error = rng.normal(size=(110, 2)), rng.chisquare(2, 110) - 2
        x = z.sum(1) + error / 4 + rng.normal(size=110)
        alarms += run(np.column_stack([x, z]), x + error, 10, model).alarm
    assert 30 <= alarms <= 80


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 0}, "window must be an integer >= 1"),
        ({"window": 0.1}, "window must be an integer"),
        ({"window": 49}, "too long for a history of 51.*at most 48 rows"),
        ({"window": 500}, "too long for a history of 0"),
        ({"window": 40, "start": 30}, "neither the 30 rows before it nor the 30 after"),
        ({"start": 95}, "leaves 5 rows, fewer than window=8"),
        ({"start": -8}, "not a position"),
        ({"start": "2020-01-01"}, "no clock"),
        ({"statistic": "s"}, "Did you mean 'S'"),
        ({"variant": "e"}, "variant must be one of"),
        ({"alpha": 5}, "alpha must be a number between"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"statistic": "P", "model": GMM(normal_equations, np.zeros(3))}, "ResidualMoments"),
    ],
)
def test_errors(data, options, message):
    with pytest.raises(ValueError, match=message):
        run(*data, **options)


def test_other_estimators_are_refused(data):
    with pytest.raises(TypeError, match="regressor or classifier"):
        run(*data, model=Ridge)


def test_history_too_short_for_alpha(data):
    X, y = data
    run(X[:21], y[:21], 1)
    with pytest.warns(ShortSampleWarning, match="takes 20 reference windows.*holds 19") as caught:
        run(X[:20], y[:20], 1)
    assert caught[0].filename == __file__
    with pytest.warns(ShortSampleWarning, match="alpha=0.01"):
        run(X, y, alpha=0.01)


def test_the_longest_window_that_the_error_offers_works(data):
    with pytest.warns(ShortSampleWarning):
        assert len(run(*data, 48).reference) == 5


def test_quadratic_work_is_refused(counts, monkeypatch):
    monkeypatch.setattr(work_limit, "MAX_WORK", 1.0)
    with pytest.raises(ValueError, match=r"limit on work.*shorter history"):
        run(*counts, 5, GMM(COUNTS, [1.0, 0.0]))


def test_failed_fits_are_reported():
    # Only row 10 is negative, so without it no weights give the second column a zero mean.
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=40), rng.uniform(0.5, 1, 40)])
    X[10, 1] = -25
    model = GEL(lambda theta, X, y: X - [theta[0], 0], [0.0])
    with pytest.warns(FailedCandidatesWarning, match="1 of 39"):
        result = run(X, None, 1, model)
    assert (result.n_failed, len(result.reference)) == (1, 38)
    with pytest.raises(ValueError, match=r"rows outside the window.*convex hull"):
        run(X, None, 1, model, start=10)


def test_workers_do_not_change_the_result(counts):
    model = GMM(COUNTS, [1.0, 0.0])
    with joblib.parallel_config(backend="threading"):
        shared = run(*counts, 5, model, n_jobs=2)
    assert_array_equal(shared.reference, run(*counts, 5, model).reference)
    assert not hasattr(model, "params_")


def test_report(data):
    X, y = data
    y[-2:] += 50
    result = run(pd.DataFrame(X, index=DATES), y, 2)
    for text in ("S_d", "2020-04-08 to 2020-04-09", "position 98", "above all 97", "yes, at alpha"):
        assert text in repr(result)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert "<b>" not in run(pd.DataFrame(X, index=["<b>"] * N), y)._repr_html_()
