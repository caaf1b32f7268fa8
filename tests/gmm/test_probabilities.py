"""Implied probabilities, and what rescaling a moment leaves unchanged."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_breaks import GEL, GMM, HAC, GMMRegressor
from tests.gmm.problems import (
    BUILDERS,
    ROLES,
    count_moments,
    count_sample,
    linear_moments,
    linear_sample,
)

X, y = linear_sample()
CASES = [("GMMRegressor", {"method": method}) for method in ("2sls", "two-step", "cue")]
CASES += [("GMM-general", {"cov": "hac"}), ("GEL-general", {})]
CASES += [("GELRegressor", {"divergence": d}) for d in ("el", "et", "cue", "etel", -2, 2)]


def moments_of(found, y=y):
    return linear_moments(found.params_, X.to_numpy(), y.to_numpy())


@pytest.mark.parametrize(("name", "options"), CASES)
def test_probabilities_sum_to_one_and_satisfy_the_moments(name, options):
    found = BUILDERS[name](**options).fit(X, y)
    g, probabilities = moments_of(found), found.implied_probabilities_
    assert probabilities.sum() == pytest.approx(1, abs=1e-12)
    assert probabilities.min() > 0
    assert np.abs(g.mean(0)).max() > 1e-3
    assert_allclose(probabilities @ g, 0, atol=1e-9)


def back_brown(g, bandwidth):
    lags = np.abs(np.subtract.outer(np.arange(len(g)), np.arange(len(g))))
    local = np.maximum(1 - lags / bandwidth, 0) @ g
    local -= local.mean(0)
    return (1 - local @ np.linalg.solve(g.T @ local, g.sum(0))) / len(g)


@pytest.mark.parametrize("bandwidth", [1, 4])
def test_back_and_brown(bandwidth):
    found = GMMRegressor(**ROLES, cov=HAC(bandwidth=bandwidth)).fit(X, y)
    assert_allclose(found.implied_probabilities_, back_brown(moments_of(found), bandwidth))


def test_negative_probabilities_are_shrunk_to_zero():
    invalid = y + 2 * X.z2
    found = GMMRegressor(**ROLES).fit(X, invalid)
    raw = back_brown(moments_of(found, invalid), 1)
    shrinkage = -len(raw) * raw.min()
    assert shrinkage > 0
    expected = (raw + shrinkage / len(raw)) / (1 + shrinkage)
    assert_allclose(found.implied_probabilities_, expected, atol=1e-14)
    assert found.implied_probabilities_.min() == 0


def rescaled(theta, X, y):
    return count_moments(theta, X, y) * [1e-9, 1, 1e12, -3]


@pytest.mark.parametrize(
    "estimator",
    [
        GMM(count_moments, [0, 0], method="iterated"),
        GMM(count_moments, [0, 0], method="cue", cov="hac"),
        GEL(count_moments, [0, 0]),
        GEL(count_moments, [0, 0], divergence="etel", smoothing="bartlett"),
    ],
)
def test_rescaling_a_moment_changes_nothing(estimator):
    def results(moments):
        found = estimator.set_params(moments=moments).fit(*count_sample())
        j = found.j_test_.statistic
        return np.r_[found.params_, found.std_errors_, j, found.implied_probabilities_]

    assert_allclose(results(rescaled), results(count_moments), rtol=1e-5)


def test_two_steps_in_any_units_stay_near_the_iterated_estimate():
    found = GMM(rescaled, [0, 0]).fit(*count_sample())
    expected = GMM(count_moments, [0, 0], method="iterated").fit(*count_sample())
    assert np.all(np.abs(found.params_ - expected.params_) < 0.1 * expected.std_errors_)
