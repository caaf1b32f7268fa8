"""Bai and Perron's tests, and intervals for the dates."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from sklearn_breaks import HAC, BreakDetector, GELRegressor, GMMRegressor, multiple_break_test
from sklearn_breaks.datasets import make_iv_breaks
from sklearn_breaks.distributions import break_date
from sklearn_breaks.exceptions import ShortSampleWarning
from tests.detectors.helpers import IV, iv_model, regression
from tests.stability.rates import assert_uniform

PREWHITENED = GMMRegressor(cov=HAC("quadratic-spectral", prewhiten=True))


def squares(x, y, edges):
    return sum(np.linalg.lstsq(x[a:b], y[a:b])[1][0] for a, b in pairwise(edges))


def test_homoskedastic_statistics_are_the_f_statistics():
    X, y, _ = regression(120, breaks=(40, 80), noise=8.0)
    x, y = np.column_stack([np.ones(120), X]), y.to_numpy()
    result = multiple_break_test(GMMRegressor(cov="homoskedastic"), X, y, max_breaks=3)
    for k, test in result.sup_f.items():
        edges = [0, *result.breakpoints[k], 120]
        free = squares(x, y, edges)
        expected = (squares(x, y, [0, 120]) - free) / k / (free / (120 - 3 * (k + 1)))
        assert test.statistic == pytest.approx(expected)
    values = []
    for a, b in pairwise([0, *result.breakpoints[1], 120]):
        free = min((squares(x, y, [a, k, b]) for k in range(a + 18, b - 17)), default=np.nan)
        values.append((squares(x, y, [a, b]) - free) / (free / (b - a - 6)))
    assert result.sup_f_next[1].statistic == pytest.approx(np.nanmax(values))

    tests = result.sup_f.values()
    assert result.statistic == result.ud_max.statistic == max(test.statistic for test in tests)
    first = result.sup_f[1].critical_value()
    weighted = max(test.statistic * first / test.critical_value() for test in tests)
    assert result.wd_max.statistic == pytest.approx(weighted)
    assert "supF(2|1)" in repr(result)


def test_robust_statistic_is_the_wald_statistic():
    X, y, _ = make_iv_breaks("two-equal", 300, break_scale=0.4, random_state=0)
    result = multiple_break_test(iv_model(), X, y, max_breaks=2)
    fits = [iv_model().fit(X[a:b], y[a:b]) for a, b in pairwise([0, *result.breakpoints[2], 300])]
    contrast = np.kron([[1, -1, 0], [0, 1, -1]], np.eye(2))
    gaps = contrast @ np.concatenate([fit.params_ for fit in fits])
    variance = sum(
        c @ fit.cov_params_ @ c.T for c, fit in zip(np.hsplit(contrast, 3), fits, strict=True)
    )
    wald = gaps @ np.linalg.solve(variance, gaps)
    # The estimator's sandwich and the test's efficient variance differ at second order.
    assert result.sup_f[2].statistic == pytest.approx(wald / 2 * (300 - 6) / 300, rel=0.01)


def test_size():
    rng = np.random.default_rng(0)
    samples = ((rng.normal(size=(200, 1)), rng.normal(size=200)) for _ in range(200))
    results = [
        multiple_break_test(GMMRegressor(cov="homoskedastic"), *data, max_breaks=2)
        for data in samples
    ]
    for pvalues in zip(
        *((r.sup_f[2].pvalue, r.ud_max.pvalue, r.wd_max.pvalue) for r in results), strict=True
    ):
        assert 0.01 <= np.mean(np.less(pvalues, 0.05)) <= 0.1
        assert_uniform(pvalues)


@pytest.mark.parametrize(
    ("estimator", "changing"), [(GELRegressor(**IV), None), (iv_model(), "intercept")]
)
def test_other_estimators_and_partial_change(estimator, changing):
    X, y, truth = make_iv_breaks("two-equal", 300, random_state=0)
    result = multiple_break_test(estimator, X, y, max_breaks=3, changing=changing)
    assert result.df == (1 if changing else 2)
    assert list(result.breakpoints[2]) == pytest.approx(truth, abs=2)
    assert result.sup_f_next[1].pvalue < 0.001 < result.sup_f_next[2].pvalue


def test_more_breaks_than_fit():
    with pytest.raises(ValueError, match="at most 5 breaks"):
        multiple_break_test(GMMRegressor(), *regression()[:2], max_breaks=6)


def test_warns_when_regimes_are_too_short_for_their_variances():
    with pytest.warns(ShortSampleWarning, match="far too small"):
        multiple_break_test(GMMRegressor(), *regression(60)[:2], max_breaks=1)


def mean_variance(y, as_mbreaks):
    """Return the prewhitened HAC variance of a mean.

    The mbreaks package divides by two rows fewer, and fits the bandwidth's AR(1) with no constant.
    """
    u = y - y.mean()
    slope = u[1:] @ u[:-1] / (u[:-1] @ u[:-1])
    e = u[1:] - slope * u[:-1]
    rho = e[1:] @ e[:-1] / (e[:-1] @ e[:-1]) if as_mbreaks else np.polyfit(e[:-1], e[1:], 1)[0]
    bandwidth = 1.3221 * (4 * rho**2 / (1 - rho) ** 4 * len(e)) ** 0.2
    angle = 1.2 * np.pi * np.arange(1, len(e)) / bandwidth
    weights = 3 * (np.sin(angle) / angle - np.cos(angle)) / angle**2
    total = e @ e + 2 * sum(w * (e[j:] @ e[:-j]) for j, w in enumerate(weights, start=1))
    return total / (len(y) - 2 * as_mbreaks) / (1 - slope) ** 2 / len(y)


def test_real_rate_against_the_mbreaks_vignette(shared_data):
    data = pd.read_csv(shared_data / "real_interest_rate.csv")
    X, y = data[["quarter"]], data["rate"].to_numpy()
    result = multiple_break_test(PREWHITENED, X, y, time="quarter")
    for k, printed in enumerate([57.906, 43.014, 33.323, 24.771, 18.326], start=1):
        regimes = np.split(y, result.breakpoints[k])
        means = np.array([regime.mean() for regime in regimes])

        def sup_f(variances, k=k, means=means):
            common = np.average(means, weights=1 / variances)
            return np.sum((means - common) ** 2 / variances) * (103 - k - 1) / 103 / k

        theirs, ours = (np.array([mean_variance(r, flag) for r in regimes]) for flag in (1, 0))
        assert sup_f(theirs) == pytest.approx(printed, abs=1e-3)
        assert result.sup_f[k].statistic == pytest.approx(sup_f(ours))


def test_real_rate_intervals_and_further_breaks(shared_data):
    data = pd.read_csv(shared_data / "real_interest_rate.csv")
    X, y = data[["quarter"]], data["rate"].to_numpy()
    result = multiple_break_test(PREWHITENED, X, y, time="quarter")
    for k, (a, split, b), printed in [(1, (0, 47, 79), 33.927), (2, (0, 24, 47), 14.725)]:
        gap = (y[a:split].mean() - y[split:b].mean()) ** 2 * (1 - 2 / (b - a))
        theirs, ours = (
            gap / (mean_variance(y[a:split], flag) + mean_variance(y[split:b], flag))
            for flag in (1, 0)
        )
        assert theirs == pytest.approx(printed, abs=1e-3)
        assert result.sup_f_next[k].statistic == pytest.approx(ours)
    # mbreaks prints (37, 50) and (77, 82): it adds one to each upper end for each break from it on.
    intervals = BreakDetector(PREWHITENED, time="quarter").fit(X, y).confidence_intervals()
    assert intervals.tolist() == [[37, 50 - 2], [77, 82 - 1]]


def test_interval_is_bais_formula():
    rng = np.random.default_rng(0)
    after = np.arange(400) >= 200
    X = rng.normal(size=(400, 1)) * np.where(after, 2, 1)[:, None]
    y = 0.6 * after * X[:, 0] + rng.normal(size=400) * np.where(after, 3, 1)
    detector = BreakDetector(GMMRegressor(cov="homoskedastic"), n_breaks=1).fit(X, y)
    k, (first, second) = detector.breakpoints_[0], detector.estimators_
    shift = np.column_stack([np.ones(400), X]) @ (second.params_ - first.params_)
    drifts = np.mean(shift[:k] ** 2), np.mean(shift[k:] ** 2)
    noises = np.var(y[:k] - first.predict(X[:k])), np.var(y[k:] - second.predict(X[k:]))
    xi = drifts[1] / drifts[0]
    law, unit = break_date(xi, xi * noises[1] / noises[0]), noises[0] / drifts[0]
    for level in (0.8, 0.95):
        tail = (1 - level) / 2
        expected = [np.floor(k - unit * law.ppf(1 - tail)), np.ceil(k - unit * law.ppf(tail))]
        assert list(detector.confidence_intervals(level)[0]) == expected


def test_intervals_cover():
    covered = []
    for seed in range(150):
        X, y, (truth,) = make_iv_breaks("one-break", 300, break_scale=0.5, random_state=seed)
        ((low, high),) = BreakDetector(iv_model(), n_breaks=1).fit(X, y).confidence_intervals()
        covered.append(low <= truth <= high and high - low < 60)
    assert np.mean(covered) >= 0.9


def test_intervals_of_spurious_breaks_stay_inside_the_sample():
    for y in (np.random.default_rng(0).normal(size=60), np.ones(60)):
        detector = BreakDetector(n_breaks=4).fit(y)
        low, high = detector.confidence_intervals(0.999).T
        assert np.all((low >= 1) & (low <= detector.breakpoints_))
        assert np.all((detector.breakpoints_ <= high) & (high <= 59))
