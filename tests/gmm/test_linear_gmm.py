"""GMMRegressor against linearmodels, R's sandwich and literal formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_selector

from sklearn_breaks import HAC, GMMRegressor
from tests.gmm.problems import ROLES, linear_moments, linear_sample, reference

X, y = linear_sample()
LINEARMODELS, SANDWICH = reference("linearmodels"), reference("r")["hac"]


@pytest.mark.parametrize("case", LINEARMODELS["fits"])
def test_against_linearmodels(case):
    method, variance = case.split()
    cov = variance if variance in ("homoskedastic", "robust") else HAC(variance, 5)
    if method == "ols":
        found = GMMRegressor(cov=cov).fit(X[["w", "x"]], y)
    else:
        found = GMMRegressor(**ROLES, method=method, cov=cov).fit(X, y)
    expected, rtol = LINEARMODELS["fits"][case], 1e-5 if method == "cue" else 1e-8
    assert_allclose(found.params_, expected["params"], rtol=rtol)
    assert_allclose(found.std_errors_, expected["std_errors"], rtol=rtol)
    if "j" in expected:
        assert_allclose(found.j_test_.statistic, expected["j"], rtol=rtol)


def test_robust_j_after_2sls_is_the_two_step_one():
    found = GMMRegressor(**ROLES, method="2sls").fit(X, y).j_test_.statistic
    assert found == pytest.approx(LINEARMODELS["fits"]["two-step robust"]["j"], rel=1e-8)


def test_first_stage_against_linearmodels():
    found = GMMRegressor(**ROLES).fit(X, y).first_stage_
    assert_allclose(
        found.loc["x", ["partial R2", "F", "p-value"]], LINEARMODELS["first_stage"], rtol=1e-8
    )


def test_conditional_first_stage_of_two_regressors():
    data = X.assign(w=X.w + 2 * X.z2)
    found = GMMRegressor(["w", "x"], ROLES["instruments"]).fit(data, y).first_stage_
    centred = data - data.mean()
    z = centred[ROLES["instruments"]].to_numpy()
    projection = z @ np.linalg.pinv(z)
    for name, other_name in (("w", "x"), ("x", "w")):
        own, other = centred[name].to_numpy(), centred[other_name].to_numpy()
        rest = own - other * (other @ projection @ own) / (other @ projection @ other)
        explained = rest @ projection @ rest
        f = explained / 2 / ((rest @ rest - explained) / (len(z) - 4))
        assert found.loc[name, "F"] == pytest.approx(f, rel=1e-9)


@pytest.mark.parametrize("rule", ["andrews", "newey-west"])
@pytest.mark.parametrize("case", SANDWICH)
def test_bandwidths_and_prewhitening_against_sandwich(case, rule):
    kernel, prewhiten = case.split()
    cov = HAC(kernel, rule, prewhiten == "1")
    if rule == "andrews":
        found = GMMRegressor(cov=cov).fit(X[["w", "x"]], y)
    else:  # the two Newey-West rules coincide for one moment
        found = GMMRegressor(fit_intercept=False, cov=cov).fit(np.ones((len(y), 1)), y)
    assert_allclose(found.bandwidth_, SANDWICH[case][rule]["bandwidth"], rtol=1e-8)
    assert_allclose(found.std_errors_, SANDWICH[case][rule]["std_errors"], rtol=1e-8)


def test_newey_west_rule_adds_the_autocovariances_of_whitened_moments():
    first = GMMRegressor(**ROLES, method="2sls").fit(X, y).params_
    g = linear_moments(first, X.to_numpy(), y.to_numpy())
    n, inverse = len(g), np.linalg.inv(g.T @ g)
    lags = np.arange(1, int(4 * (n / 100) ** (2 / 9)) + 1)
    traces = np.array([np.trace(inverse @ g[lag:].T @ g[:-lag]) for lag in lags])
    expected = 1.1447 * (n * (2 * lags @ traces / (5 + 2 * traces.sum())) ** 2) ** (1 / 3)
    found = GMMRegressor(**ROLES, cov=HAC(bandwidth="newey-west")).fit(X, y)
    assert found.bandwidth_ == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("endog", "instruments"),
    [
        (1, [2, 3, -1]),
        ("x", make_column_selector("^z")),
        (X.columns == "x", slice(2, None)),
    ],
)
def test_ways_to_choose_columns(endog, instruments):
    found = GMMRegressor(endog, instruments).fit(X, y)
    assert_allclose(found.params_, LINEARMODELS["fits"]["two-step robust"]["params"])


def test_coefficients_follow_the_order_of_the_columns():
    shuffled = X[["z3", "x", "z1", "w", "z2"]]
    found = GMMRegressor(**ROLES).fit(shuffled, y)
    intercept, w, x = LINEARMODELS["fits"]["two-step robust"]["params"]
    assert list(found.param_names_) == ["intercept", "x", "w"]
    assert_allclose([found.intercept_, *found.coef_], [intercept, x, w])
    assert_allclose(found.predict(shuffled), intercept + w * X.w + x * X.x)
