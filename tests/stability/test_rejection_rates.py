"""Small seeded versions of the studies under benchmarks/."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import stability_designs as designs
from sklearn_breaks import HAC, GMMRegressor, diagnose, sowell_test, stability_test
from sklearn_breaks._stability.one_break import OneBreakTest
from sklearn_breaks._stability.statistics.base import HYPOTHESES

STATISTICS = ["wald", "lm", "lr", "lr-restricted", "implied", "implied-m1", "implied-m2"]


def samples(design, n_rows, n_samples):
    for seed in range(n_samples):
        yield designs.hall_li_orme_sinko(design, n_rows, np.random.default_rng(seed))


@pytest.mark.parametrize("name", ["GMMk", "ELk"])
def test_pvalues_are_uniform_under_serial_correlation(name):
    """A wrong scale or dimension moves the whole distribution, which few samples can show."""
    found, splits = {}, np.array([300])
    for X, y in samples("DGP2", 600, 100):
        study = designs.read(designs.ESTIMATORS[name], X, y)
        for key, path in designs.scan_once(study, splits, STATISTICS).items():
            law = OneBreakTest(study.method, *key).law(path, splits, len(y))
            found.setdefault(key, []).append(law.sf(path.values[0]))
    assert len(found) >= 15
    for key, pvalues in found.items():
        assert stats.kstest(pvalues, "uniform").pvalue > 0.001, key


def test_the_studies_scan_gives_the_public_paths():
    X, y = next(samples("DGP5", 100, 1))
    for estimator in (designs.ESTIMATORS["GMMk"], designs.ESTIMATORS["EL"]):
        found = designs.scan_once(designs.read(estimator, X, y), np.arange(48, 53), STATISTICS)
        for (hypothesis, statistic), path in found.items():
            options = {"hypothesis": hypothesis, "statistic": statistic, "trim": 0.48}
            result = stability_test(estimator, X, y, **options)
            np.testing.assert_allclose(path.values, result.path, rtol=1e-4, atol=1e-8)
            assert path.df + path.extra_df == result.df


@pytest.mark.parametrize("hypothesis", HYPOTHESES)
def test_size_over_unknown_dates(hypothesis):
    estimator, found = designs.ESTIMATORS["GMMk"], []
    for X, y in samples("DGP2", 400, 120):
        tests = (stability_test, sowell_test)
        found.append([test(estimator, X, y, hypothesis=hypothesis).pvalue for test in tests])
    for pvalues in np.transpose(found):
        assert stats.binomtest(int((pvalues < 0.2).sum()), len(pvalues), 0.2).pvalue > 0.001


def test_prewhitening_does_not_change_implied_probability_tests():
    X, y = next(samples("DGP2", 100, 1))
    plain, prewhitened = (
        stability_test(GMMRegressor(cov=cov, **designs.COLUMNS), X, y, statistic="implied", at=50)
        for cov in (HAC(), HAC(prewhiten=True))
    )
    assert plain.statistic == prewhitened.statistic


def test_each_test_sees_its_own_kind_of_fault():
    estimator = designs.ESTIMATORS["GMM"]
    moved, invalid = (
        designs.guay_lamarche(design, 600, np.random.default_rng(0)) for design in ("DGP4", "DGP10")
    )
    for test in (stability_test, sowell_test):
        assert test(estimator, *moved).pvalue < 0.01
        assert test(estimator, *moved, hypothesis="overidentifying").pvalue > 0.01
        assert test(estimator, *invalid, hypothesis="overidentifying").pvalue < 0.01


@pytest.mark.parametrize(
    ("design", "verdict"),
    [("DGP2", "stable"), ("DGP5", "parameter change"), ("DGP7", "misspecified")],
)
@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DriftWarning")  # of a missed break
def test_diagnose(design, verdict):
    found = [diagnose(designs.ESTIMATORS["GMM"], *data) for data in samples(design, 800, 30)]
    right = [each for each in found if each.verdict == verdict]
    assert len(right) >= 0.85 * len(found)
    assert verdict in right[0].summary()
    if design == "DGP5":
        assert abs(np.median([each.breakpoints[0] for each in right]) - 400) < 30
        assert "estimated breaks" in right[0].overidentifying.name


def test_diagnose_does_not_call_two_large_shifts_misspecification():
    X, y = next(samples("DGP2", 600, 1))
    y = y + 5 * X[:, 0] * (np.arange(600) // 200 == 1)
    found = diagnose(designs.ESTIMATORS["EL"], X, y)
    assert (found.verdict, len(found.breakpoints)) == ("parameter change", 2)
