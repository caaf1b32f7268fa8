"""Small seeded versions of the studies under benchmarks/."""

from itertools import cycle, product

import numpy as np
import pytest
from scipy import stats

from benchmarks import stability_designs as designs
from sklearn_breaks import HAC, GMMRegressor, diagnose, sowell_test, stability_test
from sklearn_breaks._stability.one_break import OneBreakTest
from sklearn_breaks._stability.statistics.base import HYPOTHESES
from sklearn_breaks.datasets import make_iv_breaks
from tests.stability.rates import assert_uniform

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
            law = OneBreakTest(study, *key).law(path, splits, len(y))
            found.setdefault(key, []).append(law.sf(path.values[0]))
    assert len(found) >= 15
    for key, pvalues in found.items():
        assert stats.kstest(pvalues, "uniform").pvalue > 0.001, key
        assert_uniform(pvalues, key)


def test_the_studies_scan_gives_the_public_paths():
    X, y = next(samples("DGP5", 100, 1))
    for estimator in (designs.ESTIMATORS["GMMk"], designs.ESTIMATORS["EL"]):
        found = designs.scan_once(designs.read(estimator, X, y), np.arange(48, 53), STATISTICS)
        for (hypothesis, statistic), path in found.items():
            options = {"hypothesis": hypothesis, "statistic": statistic, "trim": 0.48}
            result = stability_test(estimator, X, y, **options)
            np.testing.assert_allclose(path.values, result.path, rtol=1e-4, atol=1e-8)
            assert path.df + path.extra_df == result.df


def test_the_check_of_uniformity_has_power():
    pvalues = np.random.default_rng(0).uniform(size=100)
    assert_uniform(pvalues)
    for wrong in (pvalues / 2, np.minimum(2 * pvalues, 1)):
        with pytest.raises(AssertionError):
            assert_uniform(wrong)


def test_size_over_unknown_dates():
    """Each hypothesis has its own samples, so that their p-values can be pooled."""
    tests = (stability_test, sowell_test)
    found = [
        [test(designs.ESTIMATORS["GMMk"], *data, hypothesis=hypothesis).pvalue for test in tests]
        for data, hypothesis in zip(samples("DGP2", 400, 330), cycle(HYPOTHESES))
    ]
    for test, pvalues in zip(tests, np.transpose(found), strict=True):
        assert stats.binomtest(int((pvalues < 0.2).sum()), len(pvalues), 0.2).pvalue > 0.001, test
        for index, hypothesis in enumerate(HYPOTHESES):
            assert_uniform(pvalues[index::3], (test, hypothesis))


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


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DriftWarning")  # of a missed break
def test_diagnose():
    right = {}
    verdicts = {"DGP2": "stable", "DGP5": "parameter change", "DGP7": "misspecified"}
    for design, verdict in verdicts.items():
        found = (diagnose(designs.ESTIMATORS["GMM"], *data) for data in samples(design, 800, 30))
        right[design] = [each for each in found if each.verdict == verdict]
        assert len(right[design]) >= 26
        assert verdict in right[design][0].summary()
    # If only 80% of the verdicts were right, 81 of 90 would be one time in a hundred.
    assert sum(map(len, right.values())) >= 81
    assert abs(np.median([each.breakpoints[0] for each in right["DGP5"]]) - 400) < 30
    assert "estimated breaks" in right["DGP5"][0].overidentifying.name


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DriftWarning")
@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.BreakLimitWarning")
def test_diagnose_explains_each_printed_test_that_contradicts_its_verdict():
    """The breaks are so small that the search and the tests often disagree."""
    model = GMMRegressor(["x"], ["z1", "z2", "z3", "z4"])
    level = 1 - 0.95**0.5
    n_explained = 0
    for seed, (design, scale) in product(range(20, 36), [("one-break", 0.2), ("two-equal", 0.35)]):
        X, y, _ = make_iv_breaks(design, 200, break_scale=scale, random_state=seed)
        found = diagnose(model, X, y)
        pvalue = found.parameters.pvalue
        disagrees = pvalue >= level if len(found.breakpoints) else pvalue < 0.05
        assert ("test of constant parameters" in found.explanation) == disagrees
        assert not (disagrees and "no evidence" in found.explanation)
        has_failing_regime = found.regimes is not None and found.regimes["fails"].any()
        if has_failing_regime or found.overidentifying.pvalue < 0.05:
            assert "no other fault" not in found.explanation
        n_explained += disagrees
    assert n_explained >= 3


def test_diagnose_does_not_call_two_large_shifts_misspecification():
    X, y = next(samples("DGP2", 600, 1))
    y = y + 5 * X[:, 0] * (np.arange(600) // 200 == 1)
    found = diagnose(designs.ESTIMATORS["EL"], X, y)
    assert (found.verdict, len(found.breakpoints)) == ("parameter change", 2)
