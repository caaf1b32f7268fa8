"""GMM on a user's function against SciPy, the linear classes and a published result."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from sklearn.base import clone

from sklearn_breaks import GEL, GMM, HAC, GELRegressor, GMMRegressor, ResidualMoments
from sklearn_breaks._adapters.kinds import kind_of
from sklearn_breaks._gmm.moments import recognize_linear
from tests.gmm import literal, problems
from tests.gmm.problems import COUNT, ROLES, count_jacobian, count_moments

X, y = problems.count_sample()


def sums(theta):
    return count_moments(theta, X, y).sum(0)


def efficient_weight(theta):
    g = count_moments(theta, X, y)
    return np.linalg.inv(g.T @ g)


def literal_fit(method, weight, bounds=(-np.inf, np.inf)):
    theta, j = literal.gmm_step(sums, weight, [0.1, 0.1], bounds)
    for _ in range({"one-step": 0, "iterated": 12}.get(method, 1)):
        weight = efficient_weight(theta)
        theta, j = literal.gmm_step(sums, weight, theta, bounds)
    if method == "cue":
        theta, j = literal.minimum(lambda t: sums(t) @ efficient_weight(t) @ sums(t), theta)
        weight = efficient_weight(theta)
    jacobian = count_jacobian(theta, X, y).sum(0)
    influence = np.linalg.solve(jacobian.T @ weight @ jacobian, jacobian.T @ weight)
    scores = count_moments(theta, X, y) @ influence.T
    return theta, scores.T @ scores, j


@pytest.mark.parametrize("jacobian", [None, count_jacobian])
@pytest.mark.parametrize("weight", [None, np.diag([1e4, 1, 1, 1e-2])])
@pytest.mark.parametrize("method", ["one-step", "two-step", "iterated", "cue"])
def test_against_scipy(method, weight, jacobian):
    found = GMM(count_moments, [0, 0], method=method, weight=weight, jacobian=jacobian).fit(X, y)
    theta, covariance, j = literal_fit(method, np.eye(4) if weight is None else weight)
    assert_allclose(found.params_, theta, rtol=1e-6)
    assert_allclose(found.cov_params_, covariance, rtol=1e-5)
    if method != "one-step":
        assert found.j_test_.statistic == pytest.approx(j, rel=1e-5)


@pytest.mark.parametrize(("method", "steps"), [("2sls", "one-step"), ("two-step", "two-step")])
def test_declared_residual_starts_from_nonlinear_2sls(method, steps):
    z = problems.count_instruments(None, X, y)
    theta, covariance, _ = literal_fit(steps, np.linalg.inv(z.T @ z))
    found = GMM(COUNT, [0, 0], method=method).fit(X, y)
    assert_allclose(found.params_, theta, rtol=1e-6)
    assert_allclose(found.cov_params_, covariance, rtol=1e-5)


@pytest.mark.parametrize("family", [GMM, GEL])
@pytest.mark.parametrize("start", [(5, 5), (-8, 0), (0, -6), (20, 0), (-3, 12), (-30, 1)])
def test_far_starts(family, start):
    expected = family(count_moments, [0.5, 0.8]).fit(X, y).params_
    assert_allclose(family(count_moments, start).fit(X, y).params_, expected, rtol=1e-5)


@pytest.mark.parametrize("high", [(9, 9), (9, 0.6), (0.3, 9), (0.3, 0.6)])
@pytest.mark.parametrize("method", ["one-step", "two-step"])
def test_bounds(method, high):
    def guarded(theta, X, y):
        assert np.all((theta >= 0) & (theta <= high))
        return count_moments(theta, X, y)

    found = GMM(guarded, [0, 0], method=method, bounds=optimize.Bounds(0, high)).fit(X, y)
    assert_allclose(found.params_, literal_fit(method, np.eye(4), (0, high))[0], rtol=1e-6)
    assert ("on a bound" in found.summary()) == (min(high) < 1)


def test_gel_on_a_bound():
    found = GEL(count_moments, [0, 0], bounds=[(None, None), (None, 0.7)]).fit(X, y)
    intercept, lr = literal.minimum(
        lambda t: literal.likelihood_ratio(count_moments([t[0], 0.7], X, y), -1), [0.5]
    )
    assert_allclose(found.params_, [*intercept, 0.7], rtol=1e-6)
    assert found.lr_test_.statistic == pytest.approx(lr)


@pytest.mark.parametrize("family", [GMM, GEL])
def test_logit_with_a_trend_in_unix_seconds(family):
    rng = np.random.RandomState(0)
    design = np.column_stack([np.ones(300), np.arange(300.0), rng.standard_normal(300)])
    labels = rng.uniform(size=300) < special.expit(design @ [-1, 0.01, 1])

    def score(theta, X, y):
        return X * (y - special.expit(X @ theta))[:, None]

    clean = family(score, np.zeros(3)).fit(design, labels)
    assert_allclose(score(clean.params_, design, labels).mean(0), 0, atol=1e-6)
    found = family(score, np.zeros(3)).fit(design + np.array([0, 1.7e9, 0]), labels)
    assert_allclose(found.params_[1:], clean.params_[1:], rtol=1e-5)
    assert_allclose(found.std_errors_[1:], clean.std_errors_[1:], rtol=1e-4)


def test_euler_equation(shared_data):
    series = pd.read_csv(shared_data / "euler_hall2005.csv")[["consrat", "ewr"]].to_numpy()
    data = np.hstack([series[2:], series[1:-1], series[:-2]])

    def moments(theta, X, y):
        residual = theta[1] * X[:, 1] * X[:, 0] ** (theta[0] - 1) - 1
        return np.column_stack([np.ones(len(X)), X[:, 2:]]) * residual[:, None]

    # The gretl user's guide, after Hall (2005, table 3.7).
    found = GMM(moments, {"alpha": 0.5, "delta": 0.5}, method="iterated").fit(data)
    assert_allclose(found.params_, [-0.3443, 0.991566], atol=5e-5)
    assert_allclose(found.std_errors_, [2.214, 0.00423], rtol=2e-3)
    assert found.j_test_.statistic == pytest.approx(11.8103, abs=1e-4)

    # These moments are so alike that the identity weight barely identifies alpha.
    theta, _ = literal.gmm_step(lambda t: moments(t, data, None).sum(0), np.eye(5), found.params_)
    first = GMM(moments, [0.5, 0.5], method="one-step").fit(data)
    assert_allclose(first.params_, theta, rtol=1e-5)


LINEAR_FORMS = {
    "plain": (problems.linear_moments, None),
    "negated": (lambda theta, X, y: -problems.linear_moments(theta, X, y), None),
    "declared": (problems.LINEAR, None),
    "general solver": (problems.LINEAR, problems.wide_bounds(3)),
}
OPTIONS = [
    {"method": "2sls", "cov": "homoskedastic"},
    {"method": "two-step"},
    {"method": "iterated", "cov": HAC("parzen", prewhiten=True)},
    {"method": "cue", "cov": "hac"},
    {"divergence": "el"},
    {"divergence": "etel", "smoothing": "quadratic-spectral"},
]


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: str(next(iter(options.values()))))
@pytest.mark.parametrize("form", LINEAR_FORMS)
def test_linear_function_gives_the_linear_answers(form, options):
    moments, bounds = LINEAR_FORMS[form]
    general, linear = (GMM, GMMRegressor) if "method" in options else (GEL, GELRegressor)
    data = problems.linear_sample()
    found = general(moments, [3, -2, 5], bounds=bounds, **options).fit(*data)
    expected = linear(**ROLES, **options).fit(*data)
    assert_allclose(found.params_, expected.params_, rtol=1e-6)
    assert_allclose(found.cov_params_, expected.cov_params_, rtol=1e-5)
    assert_allclose(found.j_test_.statistic, expected.j_test_.statistic, rtol=1e-5)
    assert_allclose(found.implied_probabilities_, expected.implied_probabilities_, rtol=1e-5)
    assert is_recognised(found, *data) == (bounds is None)


def is_recognised(estimator, X, y):
    kind = kind_of(estimator)
    return recognize_linear(kind.function_model(kind.read(X, y))) is not None


def cholesky_of(theta):
    return np.linalg.cholesky([[20 + theta[0]]])[0, 0]


NEARLY_LINEAR = {
    "clipped residual": lambda t, u: np.clip(u, -60, 60),
    "faint square": lambda t, u: u + 1e-7 * t[1] ** 2,
    "kink beyond the start": lambda t, u: u - max(t[2] - 50, 0),
    "bump at the estimate": lambda t, u: u + max(0.0, 0.3 - abs(t[2] + 0.8)),
    "one quadrant": lambda t, u: u + max(t[1], 0) * min(t[2], 0),
    "another quadrant": lambda t, u: u + max(t[0], 0) * max(t[1], 0),
    "centred on the rows given": lambda t, u: u - u.mean() / 2,
    "raises far away": lambda t, u: u + 1e-3 * math.log(20 + t[0]),
    "not definite far away": lambda t, u: u + 1e-3 * cholesky_of(t),
}


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("name", NEARLY_LINEAR)
def test_nonlinear_functions_are_not_taken_for_linear(name, declared):
    moments = ResidualMoments(
        lambda t, X, y: NEARLY_LINEAR[name](t, problems.linear_residual(t, X, y)),
        problems.linear_instruments,
    )
    estimator = GMM(moments if declared else moments.__call__, np.zeros(3))
    assert not is_recognised(estimator, *problems.linear_sample())


def test_names_predictor_and_refit():
    def predictor(theta, X):
        return np.exp(theta[0] + theta[1] * X[:, 0])

    found = GMM(COUNT, {"level": 0, "slope": 0}, predictor=predictor).fit(X, y)
    assert list(found.param_names_) == ["level", "slope"]
    assert_allclose(found.predict(X), predictor(found.params_, X))
    assert_allclose(clone(found).fit(X, y).params_, found.params_, rtol=0)
    assert not hasattr(GMM(COUNT, [0, 0]), "predict")
