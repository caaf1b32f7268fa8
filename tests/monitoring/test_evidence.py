"""The e-process against literal loops, and the inequality that bounds false alarms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_breaks._monitoring import evidence
from sklearn_breaks._monitoring.evidence import Evidence, e_values, prior_cdf
from sklearn_breaks._noise.cautious_filter import fit_filter


def literal_evidence(scores, variances, priors, scale=0):
    """The manual's formulas for one channel, a step at a time."""
    statistics = {1: 0.0, -1: 0.0}
    volatility = 1.0
    last = 0.0
    path = []
    for x, v, prior in zip(scores, variances, priors, strict=True):
        volatility += (min((x / v**0.5 - last) ** 2 / 2, 100) - volatility) / 16
        last = x / v**0.5
        for sign in statistics:
            catoni = (1 + abs(x) + x**2 / 2) ** np.sign(sign * x)
            factor = min(catoni / (1 + v * max(volatility, 1) / 2), 20)
            statistics[sign] = (statistics[sign] + prior) * factor
        path.append(evidence.SCALE_SHARES[scale] * sum(statistics.values()) / 2)
    n_sums = len(scores) // 8
    if n_sums:
        sums = [
            values[: 8 * n_sums].reshape(-1, 8).sum(1) for values in (scores, variances, priors)
        ]
        unreliability = 1 + np.sqrt(2 / np.arange(1, n_sums + 1))
        slower = literal_evidence(sums[0] / 8**0.5, sums[1] * unreliability / 8, sums[2], scale + 1)
        for step in range(7, len(path)):
            path[step] += slower[(step + 1) // 8 - 1]
    return np.array(path)


@pytest.mark.parametrize("size", [1, 3, 17, 700])
def test_evidence_is_the_literal_recursion(size):
    rng = np.random.default_rng(0)
    scores = rng.standard_t(3, 700) + 0.2
    variances = rng.uniform(0.5, 2, 700)
    priors = np.diff(prior_cdf(np.arange(701), None))
    mixture = Evidence(np.full((2, 1), 0.5))
    parts = [slice(first, first + size) for first in range(0, 700, size)]
    found = [mixture.advance(scores[None, at], variances[None, at], priors[at]) for at in parts]
    assert_allclose(np.concatenate(found), literal_evidence(scores, variances, priors), rtol=1e-9)


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.t(3), stats.lognorm(1), stats.bernoulli(0.01), stats.poisson(0.3)]
)
@pytest.mark.parametrize("variance", [0.1, 1, 10])
def test_no_e_value_has_a_mean_above_one(law, variance):
    draws = law.ppf((np.arange(20_000) + 0.5) / 20_000)
    scores = (draws - draws.mean()) / draws.std() * variance**0.5
    assert e_values(scores[None], np.full((1, 1), variance)).mean(axis=-1).max() <= 1


def test_the_prior_and_the_shares_add_up_to_one():
    assert sum(evidence.SCALE_SHARES) == pytest.approx(1)
    assert prior_cdf(1000, 1000) == 1
    assert 0.9999 < prior_cdf(10**15, None) < 1


@pytest.mark.parametrize("n_before", [1, 5, 7, 61, 63])
def test_the_ceiling_holds_for_the_worst_scores(n_before):
    for n_steps in (1, 2, 4, 9):
        mixture = Evidence(np.array([[1.0], [0.0]]))
        ones = np.ones((1, n_before))
        mixture.advance(ones, ones, np.full(n_before, 1e-3))
        ceiling = mixture.ceiling(n_steps, 1e-3 * n_steps)
        ones = np.ones((1, n_steps))
        reached = mixture.advance(1e6 * ones, ones, np.full(n_steps, 1e-3)).max()
        assert ceiling / 20 < reached <= ceiling * (1 + 1e-12)


@pytest.mark.parametrize("lags", [{1: 0.5}, {1: 0.3, 2: 0.5}, {7: 0.7}, {1: 0.4, 24: 0.4}])
def test_the_filter_finds_the_autoregression(lags):
    series = np.random.default_rng(0).normal(size=3000)
    for t in range(24, 3000):
        series[t] += sum(slope * series[t - lag] for lag, slope in lags.items())
    fitted = fit_filter((series - series.mean()) / series.std())
    assert_allclose(-fitted.taps[list(lags)], list(lags.values()), atol=0.06)
    assert fitted.gain == pytest.approx(1 - sum(lags.values()), abs=0.08)
    assert fitted.variance * series.var() == pytest.approx(1, abs=0.1)


def test_errors_that_cancel_get_no_credit():
    series = np.diff(np.random.default_rng(0).normal(size=500))
    assert fit_filter(series / series.std()).gain == pytest.approx(1)


def test_a_move_that_is_not_watched_cannot_blind_the_others():
    mixture = Evidence(np.array([[1.0], [0.0]]))
    ones = np.ones((1, 2000))
    mixture.advance(-3 * ones, ones, np.full(2000, 1e-4))
    assert mixture.advance(3 * ones[:, :20], ones[:, :20], np.full(20, 1e-4))[-1] > 20
