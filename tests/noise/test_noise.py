"""The model of the noise, against dense matrices and known processes."""

import numpy as np
import pytest
from scipy import linalg, signal

from sklearn_breaks._gmm.moments import mean_model
from sklearn_breaks._noise.dependence import autocovariances, fit_dependence, periodogram
from sklearn_breaks._noise.outliers import outlying_excess
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.whitener import Whitener, sum_of_lags
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.noise_model import NoiseModel
from sklearn_breaks._search.pilot import PilotChooser
from sklearn_breaks._search.window_sums import WindowSums
from sklearn_breaks._utils.order_statistics import quantile

FILTERS = {
    "AR(1)": np.array([1, -0.8]),
    "seasonal": np.convolve([1, -0.5], [1, 0, 0, 0, 0, 0, 0, -0.6]),
    "long": np.convolve([1, -0.9], 0.6 ** np.arange(15)),
}


def covariance_matrix(weights, n):
    impulse = signal.lfilter([1], weights, np.eye(1, 3000)[0])
    return linalg.toeplitz([impulse[lag:] @ impulse[: 3000 - lag] for lag in range(n)])


def noise_of(y, independent=False):
    n = len(y)
    cuts = AllowedBreaks(n, 3, np.arange(n + 1))
    return NoiseModel(mean_model(y[None], np.ones(1, dtype=bool)), cuts, "robust", independent)


@pytest.mark.parametrize("n", [5, 12, 40])
@pytest.mark.parametrize("name", FILTERS)
def test_whitening_is_exact_from_the_first_row(name, n):
    whitener = Whitener(FILTERS[name])
    covariance = covariance_matrix(FILTERS[name], n)
    root = whitener(np.eye(n)).T
    np.testing.assert_allclose(root @ covariance @ root.T, np.eye(n), atol=1e-9)
    half = whitener.times_precision(np.eye(n), past_half=True).T
    np.testing.assert_allclose(half + half.T, np.linalg.inv(covariance), atol=1e-9)
    np.testing.assert_allclose(np.triu(half, 1), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("poles", "zeros"),
    [
        ([1], [1]),
        ([1, -0.3, -0.5], [1]),
        ([1, -0.95], [1, -0.75]),
        (FILTERS["seasonal"], [1]),
        (np.r_[1, np.zeros(51), -0.6], [1]),
    ],
)
def test_the_fit_recovers_the_innovations(poles, zeros):
    shocks = np.random.default_rng(0).normal(size=6000)
    series = signal.lfilter(zeros, poles, shocks)[1000:]
    fit = fit_dependence(periodogram(series - series.mean()), len(series))
    assert (fit.penalty > 0) == (len(poles) > 1)
    assert fit.variance == pytest.approx(shocks[1000:].var(), rel=0.01)
    assert np.corrcoef(fit.whitener(len(series))(series), shocks[1000:])[0, 1] > 0.99


def test_a_random_walk_has_the_variance_of_its_steps():
    shocks = np.random.default_rng(0).normal(size=300)
    walk = shocks.cumsum()
    fit = fit_dependence(periodogram(walk - walk.mean()), 300)
    assert fit.variance == pytest.approx(shocks.var(), rel=0.05)
    assert fit.whitener(300).level_share < 0.002


@pytest.mark.parametrize("coefficient", [0.0, 0.5, 0.8])
def test_inflation_is_the_long_run_variance_despite_breaks(coefficient):
    noise = signal.lfilter([1], [1, -coefficient], np.random.default_rng(0).normal(size=5000))
    found = noise_of(noise + 8 * (np.arange(5000) // 1000 % 2))
    assert set(range(0, 5001, 1000)) <= set(found.edges)
    expected = (1 + coefficient) / (1 - coefficient)
    assert found.persistence.inflation == pytest.approx([expected], rel=0.15)


def test_independent_errors_get_no_filter():
    found = noise_of(np.random.default_rng(0).normal(size=200).cumsum(), independent=True)
    assert found.whiteners[0].order == 0
    assert found.persistence.inflation == pytest.approx([1])


def test_only_runs_of_one_or_two_rows_are_outliers():
    errors = np.random.default_rng(0).normal(size=(1, 300))
    errors[0, [0, 50, 100, 101, 200, 201, 202]] += 30
    assert np.flatnonzero(outlying_excess(errors)).tolist() == [0, 50, 100, 101]


def test_rare_events_are_not_outliers():
    events = 1.0 * (np.random.default_rng(0).random(500) < 0.02)
    np.testing.assert_array_equal(noise_of(events).linear.series[0], events)


@pytest.mark.parametrize("n", [300, 1025, 32_768, 40_001])
def test_autocovariances_are_those_of_the_series_and_its_mirror_image(n):
    series = np.random.default_rng(0).normal(size=n).cumsum()
    circle = np.r_[series, series[::-1]]
    lags = [0, 1, 7, min(n, 1024)]
    expected = [circle @ np.roll(circle, lag) / (2 * n) for lag in lags]
    np.testing.assert_allclose(autocovariances(periodogram(series))[lags], expected, rtol=1e-9)


@pytest.mark.parametrize("n_columns", [1, 3, 20])
def test_windows_explain_what_least_squares_does(n_columns):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(n_columns, 400))
    errors = rng.normal(size=(1, 400))
    sums = WindowSums(ErrorRegression(errors, design, n_columns), np.arange(0, 401, 10))
    starts, stops = np.array([[0, 5, 5, 12], [40, 9, 9, 30]])
    for start, stop, found in zip(starts, stops, sums.explained(starts, stops), strict=True):
        rows = slice(10 * start, 10 * stop)
        left = np.linalg.lstsq(design[:, rows].T, errors[0, rows])[1][0]
        assert found == pytest.approx(errors[0, rows] @ errors[0, rows] - left)


def test_a_large_break_between_the_points_of_a_coarse_grid_is_one_break():
    rng = np.random.default_rng(0)
    n = 20_000
    design = np.vstack([np.ones(n), rng.normal(size=(11, n))])
    errors = rng.normal(size=(1, n)) + 30 * (np.arange(n) >= 12_346)
    regression = ErrorRegression(errors, design, len(design))
    assert 12_346 not in WindowSums(regression, np.arange(n + 1)).rows
    chooser = PilotChooser(AllowedBreaks(n, 13, np.arange(n + 1)), False, False, False)
    assert chooser.choose(regression).edges(n) == (0, 12_346, n)


@pytest.mark.parametrize("n", [1, 2, 7, 300])
@pytest.mark.parametrize("share", [0.0, 0.5, 0.85, 1.0])
def test_quantile_is_numpys(n, share):
    values = np.random.default_rng(0).normal(size=n)
    for each in (values, values.round()):
        assert quantile(each, share) == pytest.approx(np.quantile(each, share), abs=1e-14)


@pytest.mark.parametrize(("n", "n_lags"), [(30, 100), (300, 3), (30_000, 100)])
def test_lags_are_summed_as_a_filter_does(n, n_lags):
    rng = np.random.default_rng(0)
    series, weights = rng.normal(size=(2, n)), rng.normal(size=n_lags)
    expected = signal.lfilter(weights, [1.0], series)
    np.testing.assert_allclose(sum_of_lags(series, weights), expected, atol=1e-10)


def test_an_added_column_is_what_the_changing_ones_leave_of_it():
    rng = np.random.default_rng(0)
    design, regressors = rng.normal(size=(2, 4, 200))
    regression = ErrorRegression(rng.normal(size=(1, 200)), design, 3, regressors)
    assert regression.with_column(1e6 * design[0] - design[2]) is regression
    column = np.arange(200.0)
    effects = np.linalg.lstsq(design[:3].T, column)[0]
    left = column - effects @ design[:3]
    size = np.sqrt(np.mean(left**2))
    wider = regression.with_column(column)
    np.testing.assert_allclose(wider.changing[-1], left / size)
    np.testing.assert_allclose(wider.regressors[3], (column - effects @ regressors[:3]) / size)
