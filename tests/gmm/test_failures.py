"""Whatever goes wrong is named, with a remedy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning

from sklearn_breaks import GEL, GMM, HAC, GELRegressor, GMMRegressor
from sklearn_breaks.exceptions import (
    ConvexHullError,
    RankWarning,
    ShortSampleWarning,
    WeakInstrumentWarning,
)
from tests.gmm.problems import (
    BUILDERS,
    ROLES,
    count_jacobian,
    count_moments,
    count_sample,
    linear_sample,
)

X, y = linear_sample()
COUNTS = count_sample()
functions = pytest.mark.parametrize("family", [GMM, GEL])
regressors = pytest.mark.parametrize("family", [GMMRegressor, GELRegressor])


@pytest.mark.parametrize("divergence", ["el", "et", "etel", -2, -0.5, 0.5, 2])
def test_zero_outside_the_convex_hull(divergence):
    apart = np.random.RandomState(0).uniform(size=(50, 2)) + np.array([0, 2])
    with pytest.raises(ConvexHullError, match="convex hull"):
        GEL(lambda theta, X, y: X - theta, [0.0], divergence=divergence).fit(apart)


@pytest.mark.parametrize(
    ("estimator", "data"),
    [
        (GMMRegressor(**ROLES, method="iterated", max_iter=1), (X, y)),
        (GMMRegressor(**ROLES, method="cue", max_iter=1), (X, y + X.z2)),
        (GELRegressor(**ROLES, max_iter=1), (X, y + X.z2)),
        (GMM(count_moments, [30, 0], max_iter=1), COUNTS),
        (GEL(count_moments, [0, 0], max_iter=1), COUNTS),
    ],
)
def test_too_few_iterations(estimator, data):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        estimator.fit(*data)
    assert not estimator.converged_
    assert "did not converge" in estimator.summary()


def test_one_step_weight_that_drowns_some_moments():
    estimator = GMM(lambda *data: count_moments(*data) * [1e9, 1, 1, 1], [0, 0], method="one-step")
    with pytest.warns(ConvergenceWarning, match="Rescale the moments"):
        assert not estimator.fit(*COUNTS).converged_


@functions
def test_exactly_identified_moments_with_no_root(family):
    with pytest.raises((ConvergenceWarning, ConvexHullError)):
        family(lambda theta, X, y: (X[:, :1] - theta) ** 2 + 1, [3.0]).fit(*COUNTS)


def with_nan(theta, X, y):
    g = count_moments(theta, X, y)
    g[4:, 2] = np.nan
    return g


@functions
@pytest.mark.parametrize(
    ("moments", "message"),
    [
        (lambda *data: count_moments(*data)[:, :1], r"fewer moments \(1\) than parameters \(2\)"),
        (lambda *data: count_moments(*data).T, r"returned shape \(4, 300\)"),
        (lambda *data: count_moments(*data).mean(0), r"must return shape \(300, n_moments\)"),
        (lambda *data: None, "returned shape"),
        (lambda *data: count_moments(*data) + 1j, "complex"),
        (with_nan, "non-finite values at theta0, first in row 4, moment 2"),
    ],
)
def test_faulty_moment_functions(family, moments, message):
    with pytest.raises(ValueError, match=message):
        family(moments, [0, 0]).fit(*COUNTS)


@functions
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jacobian": lambda *data: np.ones((4, 2))}, "jacobian function returned shape"),
        ({"jacobian": lambda *data: np.full((300, 4, 2), np.nan)}, "non-finite"),
        ({"bounds": [(0, 1)]}, "one .low, high. pair for each"),
        ({"bounds": [(1, 2), (0, 1)]}, "theta0 must lie within bounds"),
        ({"theta0": [0, np.nan]}, "finite numbers"),
        ({"max_iter": 0}, "max_iter"),
    ],
)
def test_faulty_options_of_a_function(family, options, message):
    with pytest.raises(ValueError, match=message):
        family(count_moments, [0, 0]).set_params(**options).fit(*COUNTS)


@functions
def test_search_backs_away_from_undefined_moments(family):
    def moments(theta, X, y):
        return np.log(theta) - X[:, :1]

    found = family(moments, [500.0]).fit(COUNTS[0])
    assert_allclose(found.params_, np.exp(COUNTS[0][:, 0].mean()))


@functions
def test_moment_function_cannot_change_the_data(family):
    def overwrites(theta, X, y):
        X -= theta
        return X

    data = COUNTS[0].copy()
    with pytest.raises(ValueError, match="read-only"):
        family(overwrites, [1.0]).fit(data)
    assert_array_equal(data, COUNTS[0])


@functions
@pytest.mark.parametrize("slope", [lambda t: t[1], lambda t: t[1] + t[2], lambda t: t[1] * t[2]])
def test_parameter_that_the_moments_do_not_identify(family, slope):
    with pytest.warns(RankWarning, match="theta2"):
        found = family(lambda t, X, y: count_moments([t[0], slope(t)], X, y), [0, 1, 1]).fit(
            *COUNTS
        )
    expected = family(count_moments, [0, 0]).fit(*COUNTS)
    assert_allclose([found.params_[0], slope(found.params_)], expected.params_, rtol=1e-5)
    assert found.j_test_.df == 2


@functions
def test_one_moment_without_noise_leaves_the_others_alone(family):
    data = np.column_stack([y, np.full(len(y), 0.1)])
    with pytest.warns(RankWarning):
        found = family(lambda theta, X, y: X - np.sinh(theta), [0.3, 0.7]).fit(data)
    assert_allclose(np.sinh(found.params_), [y.mean(), 0.1], rtol=1e-6)
    expected = y.std(ddof=0) / np.sqrt(len(y)) / np.cosh(found.params_[0])
    assert found.std_errors_[0] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["GMMRegressor", "GELRegressor", "GMM", "GEL"])
def test_weak_instruments(name):
    noise = np.random.RandomState(5).standard_normal((3, len(X)))
    with pytest.warns(WeakInstrumentWarning, match="weak for '(x|theta2)'"):
        BUILDERS[name]().fit(X.assign(z1=noise[0] + 0.1 * X.z1, z2=noise[1], z3=noise[2]), y)


@regressors
def test_instruments_that_cannot_identify(family):
    with pytest.raises(ValueError, match="2 endogenous regressors need at least as many"):
        family(["w", "x"], ["z1"]).fit(X, y)
    with pytest.raises(ValueError, match="cannot tell the endogenous regressors"):
        family(["w", "x"], ["z1", "z2"]).fit(X.assign(z2=3 * X.z1 + 1), y)
    z = np.column_stack([np.ones(len(X)), X[ROLES["instruments"]]])
    unexplained = X.w - z @ np.linalg.lstsq(z, X.w)[0]
    with pytest.raises(ValueError, match="cannot tell the endogenous regressors"):
        family(["w", "x"], ROLES["instruments"]).fit(X.assign(w=X.x + unexplained), y)


@regressors
def test_too_few_rows_for_standard_errors(family):
    with pytest.warns(ShortSampleWarning):
        assert np.isnan(family().fit(X[["w", "x"]][:3], y[:3]).std_errors_).all()


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (GMMRegressor(["x"], ["z11"]), "Did you mean 'z1'"),
        (GMMRegressor(["x"], ["x", "z1"]), "both endog and instruments"),
        (GMMRegressor(method="two_step"), "Did you mean 'two-step'"),
        (GMMRegressor(cov="HAC"), "Did you mean 'hac'"),
        (GELRegressor(divergence=np.nan), "divergence"),
        (GELRegressor(smoothing="flat"), "smoothing"),
        (GELRegressor(smoothing="parzen", bandwidth=-1), "bandwidth"),
    ],
)
def test_faulty_options(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(X, y)


def test_faulty_variance_and_weight():
    with pytest.raises(ValueError, match="kernel must be one of"):
        HAC("box")
    with pytest.raises(ValueError, match="ResidualMoments"):
        GMM(count_moments, [0, 0], cov="homoskedastic").fit(*COUNTS)
    with pytest.raises(ValueError, match="positive definite"):
        GMM(count_moments, [0, 0], weight=-np.eye(4)).fit(*COUNTS)


@functions
def test_moments_that_do_not_respond_to_the_parameters(family):
    def signs(theta, X, y):
        return (theta > X) - 0.5

    with pytest.warns(RankWarning), pytest.warns(ConvergenceWarning, match="smooth"):
        assert not family(signs, [0.3]).fit(COUNTS[0]).converged_


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.RankWarning")
@pytest.mark.parametrize("labels", [X.w > 0, X.w > 100], ids=["separated", "one class"])
def test_logit_with_no_finite_solution(labels):
    def score(theta, X, y):
        return X * (y - expit(X @ theta))[:, None]

    with pytest.warns(ConvergenceWarning):
        assert not GMM(score, [0, 0]).fit(X.assign(one=1)[["one", "w"]], labels).converged_


@functions
def test_wrong_jacobian(family):
    with pytest.warns(UserWarning, match="jacobian differs from the numerical derivative"):
        family(count_moments, [0, 0], jacobian=lambda *a: count_jacobian(*a) * [1, 2]).fit(*COUNTS)


@regressors
def test_nothing_to_estimate(family):
    with pytest.warns(RankWarning):
        assert not family(fit_intercept=False).fit(0 * X, y).coef_.any()


def test_bandwidth_longer_than_the_sample():
    with pytest.warns(ShortSampleWarning, match="exceeds the 250 rows"):
        GMMRegressor(cov=HAC(bandwidth=1000)).fit(X, y)
