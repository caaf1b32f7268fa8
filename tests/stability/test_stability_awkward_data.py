"""Dummies, duplicates, extreme units, perfect fits and huge breaks."""

import warnings
from functools import partial

import numpy as np
import pytest

from sklearn_breaks import GELRegressor, GMMRegressor, diagnose, sowell_test, stability_test
from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._stability.dummy_steps import splits_near_dummy_steps
from sklearn_breaks.exceptions import FailedCandidatesWarning

N = 120
t = np.arange(N)
STEP = 1.0 * (t >= 60)
IV = {"endog": [0], "instruments": [1, 2]}
ESTIMATORS = pytest.mark.parametrize(
    "estimator",
    [GMMRegressor(**IV), GMMRegressor(cov="homoskedastic", **IV), GELRegressor(**IV)],
    ids=["robust", "homoskedastic", "el"],
)


def stable(seed=1):
    z1, z2, v, e, w = np.random.default_rng(seed).standard_normal((5, N))
    x = z1 + z2 + v + 0.5 * e
    return np.column_stack([x, z1, z2, w]), x + w + e


def battery(estimator, X, y, hypothesis, trim=0.45):
    scan = partial(stability_test, estimator, X, y, hypothesis=hypothesis, trim=trim)
    results = [scan(statistic=name) for name in ("auto", "wald", "lm", "lr", "implied")]
    return [*results, sowell_test(estimator, X, y, hypothesis=hypothesis)]


@ESTIMATORS
def test_units_offsets_and_duplicates_change_nothing(estimator):
    X, y = stable()
    expected = battery(estimator, np.column_stack([X, t]), y, "all")
    awkward = np.column_stack([X * [1e-9, 1e12, 1, 1e6], 1.7e9 + t, X[:, 3]])
    for found, clean in zip(battery(estimator, awkward, y + 1e9, "all"), expected, strict=True):
        assert found.statistic == pytest.approx(clean.statistic, rel=1e-3), found.name
        assert found.df == clean.df


@ESTIMATORS
@pytest.mark.parametrize("kind", ["step", "full set", "interaction"])
def test_dummies_create_no_rejection_and_no_degree_of_freedom(estimator, kind):
    X, y = stable()
    extra = {"step": [STEP], "full set": [STEP, 1 - STEP], "interaction": [STEP, STEP * X[:, 3]]}
    X, y = np.column_stack([X, *extra[kind]]), y + 5 * STEP
    for hypothesis, dfs in [("parameters", [3] * 6), ("overidentifying", [2] * 5 + [1])]:
        results = battery(estimator, X, y, hypothesis)
        assert [each.df for each in results] == dfs
        assert min(each.pvalue for each in results) > 0.01
    assert diagnose(estimator, X, y).verdict == "stable"


@ESTIMATORS
def test_a_dummy_for_one_row_takes_no_restriction_away(estimator):
    X, y = stable()
    results = battery(estimator, np.column_stack([X, t == 30]), y, "overidentifying")
    assert [each.df for each in results] == [2] * 5 + [1]
    assert min(each.pvalue for each in results) > 0.01


def test_a_break_beside_a_step_dummy_is_still_found():
    X, y = stable()
    X, y = np.column_stack([X, STEP]), y + 3 * X[:, 3] * (t >= 65)
    assert stability_test(GMMRegressor(**IV), X, y, statistic="wald", at=65).pvalue < 1e-4


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (STEP, [*range(41, 60), *range(61, 80)]),
        (t == 30, []),
        (t % 2, []),
        (1.7e9 + t, []),
    ],
    ids=["step", "one row", "season", "trend"],
)
def test_which_splits_are_thin(column, expected):
    X, y = stable()
    X, splits = np.column_stack([X, column]), np.arange(12, 109)
    model = BreakProblem.bind(*read_for(GMMRegressor(), X, y)).model
    assert list(splits[splits_near_dummy_steps(model, splits)]) == expected


@ESTIMATORS
@pytest.mark.parametrize("slope", [0.0, 2.0], ids=["constant", "linear"])
def test_a_perfect_fit_is_stable(estimator, slope):
    X, _ = stable()
    y = 3 + slope * X[:, 0]
    assert {(each.statistic, each.pvalue) for each in battery(estimator, X, y, "all")} == {(0, 1)}
    assert diagnose(estimator, X, y).verdict == "stable"


@ESTIMATORS
def test_a_noiseless_step_is_found_exactly(estimator):
    X, _ = stable()
    found = diagnose(estimator, X, STEP)
    assert (found.verdict, list(found.breakpoints)) == ("parameter change", [60])
    assert sowell_test(estimator, X, STEP).pvalue < 1e-10
    if isinstance(estimator, GMMRegressor):
        result = stability_test(estimator, X, STEP, statistic="wald")
        assert (result.breakpoint, result.pvalue < 1e-10) == (60, True)


@ESTIMATORS
def test_a_break_of_a_thousand_standard_deviations(estimator):
    X, y = stable()
    y = y + 1000 * STEP
    with warnings.catch_warnings():
        # At the true date no common parameters are inside both sides' hulls.
        warnings.simplefilter("ignore", FailedCandidatesWarning)
        results = battery(estimator, X, y, "parameters", trim=0.3)
    results += [stability_test(estimator, X, y, functional=name) for name in ("ave", "exp")]
    results.append(sowell_test(estimator, X, y, statistic="E"))
    for each in results:
        assert np.isfinite(each.statistic), each.name
        assert 0 <= each.pvalue < 1e-6, each.name
    assert diagnose(estimator, X, y).verdict == "parameter change"


@pytest.mark.parametrize("kind", ["outlier", "flat start"])
def test_an_outlier_or_a_flat_start_is_no_break(kind):
    X, y = stable()
    errors = y - X[:, 0] - X[:, 3]
    y = errors + 100 * (t == 25) if kind == "outlier" else errors * (t >= 30)
    assert diagnose(GMMRegressor(), X[:, 1:], y).verdict == "stable"
    assert sowell_test(GMMRegressor(), X[:, 1:], y).pvalue > 0.05
