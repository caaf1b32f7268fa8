"""The linear-time scans against the scan that refits row by row."""

from functools import partial

import numpy as np
import pytest

from sklearn_breaks import GMM, HAC, GMMRegressor, stability_test
from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._search import running_sums
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._stability.paths import BOTH_SIDES, j_of_side, sum_over
from sklearn_breaks._stability.prefix_windows import prefix_windows
from sklearn_breaks._stability.refits import Scan
from sklearn_breaks._stability.statistics import STATISTICS
from tests.stability.literal import iv_sample, with_ones

X, y = iv_sample(n=420)
IV = {"endog": [0], "instruments": [1, 2]}
hall_sen_o = partial(sum_over, BOTH_SIDES, j_of_side)
FORMULAS = [*(STATISTICS[name].parameters for name in ("wald", "lr", "lr-restricted")), hall_sen_o]
COVS = [
    "robust",
    "homoskedastic",
    HAC(),
    HAC(prewhiten=True),
    HAC(bandwidth=0, prewhiten=True),
    HAC("quadratic-spectral", 4.0, prewhiten=True),
]


def assert_scans_agree(estimator, changing, splits, n_blocks):
    study = BreakProblem.bind(*read_for(estimator, X, y), changing)
    assert len(list(prefix_windows(study.model.linearize(), study.method, splits))) == n_blocks
    (fast, status), (slow, _) = (
        Scan(study.model, study.method, splits).refit(FORMULAS, by_row=by_row)
        for by_row in (False, True)
    )
    assert not status.any()
    np.testing.assert_allclose(fast, slow, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("changing", [None, [0]])
@pytest.mark.parametrize("cov", COVS, ids=str)
def test_prefix_sums_in_one_block(cov, changing):
    assert_scans_agree(GMMRegressor(cov=cov, **IV), changing, np.arange(30, 391, 9), 1)


@pytest.mark.parametrize("cov", COVS, ids=str)
def test_prefix_sums_across_blocks(cov, monkeypatch):
    monkeypatch.setattr(running_sums, "_BLOCK_ELEMENTS", 1)  # blocks of 128 rows
    splits = np.r_[30, 126:131, 156:161, 254:259, 284:289, 383:387]
    assert_scans_agree(GMMRegressor(cov=cov, **IV), None, splits, 3)


@pytest.mark.parametrize("method", ["iterated", "cue"])
def test_prefix_sums_of_other_methods(method):
    assert_scans_agree(GMMRegressor(method=method, cov="hac", **IV), None, np.r_[100:320:40], 1)


def test_prefix_sums_of_a_moment_function():
    def moments(theta, X, y):
        return np.column_stack([X[:, 1] - theta[0], X[:, 2] - theta[0], y - theta[1]])

    assert_scans_agree(GMM(moments, [0.0, 0.0], cov="hac"), None, np.arange(30, 391, 9), 1)


@pytest.mark.parametrize("changing", [None, [0]])
@pytest.mark.parametrize("statistic", ["wald", "lr", "lr-restricted"])
def test_chow_shortcut(statistic, changing):
    estimator = GMMRegressor(cov="homoskedastic")
    result = stability_test(estimator, X, y, statistic=statistic, changing=changing)
    study = BreakProblem.bind(*read_for(estimator, X, y), changing)
    wanted = [STATISTICS[statistic].parameters]
    slow, _ = Scan(study.model, study.method, result.candidates).refit(wanted, by_row=True)
    np.testing.assert_allclose(result.path, slow[0], rtol=1e-8, atol=1e-11)


def test_moment_function_that_is_the_linear_model_gives_its_path():
    def moments(theta, X, y):
        return with_ones(X[:, 1:]) * (y - theta[0] - theta[1] * X[:, 0])[:, None]

    found, expected = (
        stability_test(estimator, X, y, statistic="wald", hypothesis="all").path
        for estimator in (GMM(moments, [0.0, 0.0]), GMMRegressor(**IV))
    )
    np.testing.assert_allclose(found, expected, rtol=1e-5)
