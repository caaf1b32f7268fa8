"""The test for short regimes, against literal generalised least squares and simulation."""

import numpy as np
import pytest
from scipy import signal, stats

from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.whitener import Whitener
from sklearn_breaks._search.coarse_to_fine import scan_coarse_to_fine
from sklearn_breaks._search.contrast import WhitenedSegment
from sklearn_breaks._search.running_sums import RunningSums
from sklearn_breaks._search.saddlepoint import tilted_evidence
from sklearn_breaks._search.scan_pvalues import log_chance_of_pulse, log_chance_of_split
from sklearn_breaks._search.transitions import Transition
from tests.noise.test_noise import FILTERS, covariance_matrix

N = 60


def regression_and_segment(weights, n_changing):
    rng = np.random.default_rng(0)
    design = np.vstack([np.ones(N), rng.normal(size=N), np.arange(N) / N])
    errors = signal.lfilter([1], weights, rng.normal(size=N)) + 2 * (np.arange(N) >= 45)
    regression = ErrorRegression(errors[None], design, n_changing)
    nothing = np.empty((1, 0))
    return regression, WhitenedSegment(regression, [Whitener(weights)], [], 0, nothing)


def squares_left(columns, errors, weights):
    root = np.linalg.inv(np.linalg.cholesky(covariance_matrix(weights, N)))
    return np.linalg.lstsq(root @ columns.T, root @ errors)[1][0]


@pytest.mark.parametrize("n_changing", [1, 3])
@pytest.mark.parametrize("weights", [np.ones(1), *FILTERS.values()], ids=["white", *FILTERS])
def test_path_and_statistic_are_those_of_generalised_least_squares(weights, n_changing):
    regression, segment = regression_and_segment(weights, n_changing)
    errors = regression.errors[0]
    whole = squares_left(regression.design, errors, weights)

    def left(start, stop):
        inside = (start <= np.arange(N)) & (np.arange(N) < stop)
        columns = np.vstack([regression.design, regression.changing * inside])
        return squares_left(columns, errors, weights)

    splits = np.arange(5, 56)
    expected = [whole - left(split, N) for split in splits]
    np.testing.assert_allclose(segment.path(np.ones(1))(splits), expected, rtol=1e-6, atol=1e-7)

    rows = N - 3 - n_changing
    wald = (whole - left(20, 30)) / left(20, 30) * rows
    plain = segment.evidence(Transition(20, 20), 30, worth=np.inf)
    assert (plain.wald, plain.df) == (pytest.approx(wald), n_changing)
    exact = stats.f(n_changing, rows).sf(wald / n_changing)
    assert stats.chi2(n_changing).sf(plain.statistic) == pytest.approx(exact, rel=0.02)
    assert segment.evidence(Transition(20, 20), 30).statistic <= plain.statistic


def test_tilting_binary_errors_gives_the_binomial_likelihood_ratio():
    events = np.arange(1000) < 20
    share = events.mean()
    expected = 2 * (4 * np.log(0.4 / share) + 6 * np.log(0.6 / (1 - share)))
    assert tilted_evidence(np.ones(10), 1.0 * events, 4 - 10 * share) == pytest.approx(
        expected, 1e-3
    )


def test_tilting_normal_errors_gives_the_squared_z():
    errors = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    weights = np.cos(np.arange(200))
    total = 4 * np.linalg.norm(weights)
    assert tilted_evidence(weights, errors, total) == pytest.approx(16, rel=0.01)


def test_overwhelming_evidence_is_not_overstated():
    signs = np.tile([-1.0, 1.0], 50)
    share = 0.6  # of 200,000 tosses
    exact = 2 * 200_000 * stats.entropy([share, 1 - share], [0.5, 0.5])
    assert 0.9 * exact < tilted_evidence(np.ones(200_000), signs, 200_000 * (2 * share - 1)) < exact


def test_one_row_is_no_rarer_than_one_in_the_sample():
    errors = np.append(np.random.default_rng(0).normal(size=999), 50.0)
    assert tilted_evidence(np.ones(1), errors, 50.0) == pytest.approx(2 * np.log(1000), rel=0.01)


def test_chance_of_a_split_is_that_of_the_scan():
    n = 200
    sums = np.random.default_rng(0).normal(size=(8000, n)).cumsum(1)
    splits = np.arange(3, n - 2)
    bridges = sums[:, splits - 1] - sums[:, -1:] * splits / n
    peaks = (bridges**2 / (splits * (1 - splits / n))).max(1)
    chance = np.exp(log_chance_of_split(np.quantile(peaks, 0.98), 1, n, 3, 1.0))
    assert 0.016 < chance < 0.028


def test_in_a_random_walk_every_split_is_a_separate_chance():
    expected = 1 - stats.chi2(1).cdf(16) ** 295
    assert np.exp(log_chance_of_split(16, 1, 300, 3, 0.0)) == pytest.approx(expected, rel=0.15)


def test_chance_of_a_pulse_holds_its_level_over_all_runs():
    n = 120
    sums = np.random.default_rng(0).normal(size=(2000, n)).cumsum(1)
    rejected = np.zeros(len(sums), dtype=bool)
    grid = np.linspace(8, 30, 45)
    for length in range(3, n - 5):
        inside = sums[:, 2 + length : n - 3] - sums[:, 2 : n - 3 - length]
        peaks = ((inside - sums[:, -1:] * length / n) ** 2).max(1) / (length * (1 - length / n))
        chances = [-log_chance_of_pulse(value, 1, n, length, 3, 1.0) for value in grid]
        rejected |= np.interp(peaks, grid, chances) > -np.log(0.05)
    assert 0.02 < rejected.mean() < 0.07


@pytest.mark.parametrize("place", [4, 31_415, 99_990])
def test_a_coarse_scan_finds_the_exact_peak(place):
    n = 100_000
    sums = np.cumsum(np.random.default_rng(0).normal(size=n) + 5 * (np.arange(n) >= place))

    def path(splits):
        return (sums[splits - 1] - sums[-1] * splits / n) ** 2 / (splits * (1 - splits / n))

    every = np.arange(3, n - 2)
    splits, values = scan_coarse_to_fine(path, every, 64, np.empty(0))
    assert len(splits) < 400
    assert splits[values.argmax()] == every[path(every).argmax()]


def test_running_sums_at_sparse_positions():
    series = np.random.default_rng(0).normal(size=(12, 20_000))
    sums = RunningSums.of_products(series, series)
    positions = np.array([3, 900, 901, 7000, 19_999])
    found = np.concatenate([sums.along(block) for block in sums.blocks(positions)], axis=-1)
    expected = [series[:, :k] @ series[:, :k].T for k in positions]
    np.testing.assert_allclose(np.moveaxis(found, -1, 0), expected, atol=1e-8)
