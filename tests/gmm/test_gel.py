"""GEL against R's gmm package, the primal problem and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal

from sklearn_breaks import GEL, GMM, HAC, GELRegressor, GMMRegressor
from sklearn_breaks._adapters.kinds import kind_of
from sklearn_breaks._gmm.covariance import tune_smoother
from sklearn_breaks._gmm.covariance.kernels import KERNELS
from sklearn_breaks._gmm.moments import RowWindows
from sklearn_breaks._gmm.solvers import FitBatch
from tests.gmm import literal, problems
from tests.gmm.problems import ROLES, count_moments, count_sample, linear_sample

R = problems.reference("r")


def fit(problem, **options):
    """Return a fitted estimator and its moments."""
    if problem == "linear":
        X, y = linear_sample()
        found = GELRegressor(**ROLES, **options).fit(X, y)
        return found, problems.linear_moments(found.params_, X.to_numpy(), y.to_numpy())
    found = GEL(count_moments, [0.0, 0.0], **options).fit(*count_sample())
    return found, count_moments(found.params_, *count_sample())


@pytest.mark.parametrize("case", R["gel"])
def test_against_r(case):
    problem, divergence = case.split()
    found, g = fit(problem, divergence=-0.5 if divergence == "hd" else divergence)
    expected = R["gel"][case]
    assert_allclose(found.params_, expected["params"], atol=1e-6)
    assert_allclose(found.multipliers_, expected["multipliers"], atol=1e-6)
    assert_allclose(found.implied_probabilities_[:5], expected["probabilities"], rtol=1e-5)

    def lm_and_j(variance):
        multipliers, sums = found.multipliers_, g.sum(0)
        return multipliers @ variance @ multipliers, sums @ np.linalg.solve(variance, sums)

    # R weighs the variance by the implied probabilities, and this package weighs rows equally.
    tilted = len(g) * g.T * found.implied_probabilities_ @ g
    assert_allclose([found.lr_test_.statistic, *lm_and_j(tilted)], expected["tests"], rtol=1e-5)
    assert_allclose([found.lm_test_.statistic, found.j_test_.statistic], lm_and_j(g.T @ g))
    assert found.lr_test_.df == found.lm_test_.df == found.j_test_.df == 2


@pytest.mark.parametrize("case", R["smoothed"])
def test_smoothed_against_r(case):
    problem, divergence, kernel = case.split()
    # R names the window itself: its triangle of half-width 3 implies Parzen's kernel of width 6.
    smoothing, bandwidth = ("truncated", 2) if kernel == "truncated" else ("parzen", 6)
    found, _ = fit(problem, divergence=divergence, smoothing=smoothing, bandwidth=bandwidth)
    assert_allclose(found.params_, R["smoothed"][case], atol=1e-6)


def test_smoothed_statistics_have_the_scale_of_a_chi_square():
    found, g = fit("count", smoothing="truncated", bandwidth=2)
    X, y = count_sample()
    smooth = literal.moving_average(g, 2)
    variance, sums = 5 * smooth.T @ smooth, smooth.sum(0)
    slopes = problems.count_jacobian(found.params_, X, y)
    jacobian = np.tensordot(literal.moving_average(np.ones(len(g)), 2), slopes, 1)
    assert_allclose(found.lr_test_.statistic, literal.likelihood_ratio(smooth, -1) / 5)
    assert_allclose(found.j_test_.statistic, sums @ np.linalg.solve(variance, sums))
    assert_allclose(found.lm_test_.statistic, np.sum((smooth @ found.multipliers_) ** 2) / 5)
    information = jacobian.T @ np.linalg.solve(variance, jacobian)
    assert_allclose(found.cov_params_, np.linalg.inv(information), rtol=1e-6)
    assert_allclose(found.implied_probabilities_ @ smooth, 0, atol=1e-9)


@pytest.mark.parametrize("exponent", [-3, -2, -0.3, 0.5, 2, 3])
def test_cressie_read_against_the_primal_problem(exponent):
    counts = np.random.RandomState(3).poisson(3.0, (40, 1)).astype(float)

    def moments(theta, X, y):
        return np.hstack([X - theta, (X - theta) ** 2 - theta])

    def constraints(v):
        return np.r_[v[1:].mean() - 1, v[1:] @ moments(v[0], counts, None) / 40]

    primal = optimize.minimize(
        lambda v: np.sum(v[1:] ** (1 + exponent) - 1) / (exponent * (1 + exponent)),
        np.r_[3.0, np.ones(40)],
        method="SLSQP",
        bounds=[(1e-9, None)] * 41,
        constraints={"type": "eq", "fun": constraints},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    found = GEL(moments, [1.0], divergence=exponent).fit(counts)
    assert_allclose(found.params_, primal.x[0], atol=1e-5)
    assert_allclose(40 * found.implied_probabilities_, primal.x[1:], atol=1e-4)


@pytest.mark.parametrize(("near", "name"), [(-1 + 1e-11, "el"), (1e-12, "et"), (-1e-7, "et")])
def test_exponents_next_to_the_named_ones(near, name):
    found, expected = fit("linear", divergence=near)[0], fit("linear", divergence=name)[0]
    assert_allclose(found.params_, expected.params_, rtol=1e-6)
    assert_allclose(found.lr_test_.statistic, expected.lr_test_.statistic, rtol=1e-6)


def test_quadratic_gel_is_continuously_updated_gmm():
    found, _ = fit("count", divergence="cue")
    expected = GMM(count_moments, [0.0, 0.0], method="cue").fit(*count_sample())
    assert_allclose(found.params_, expected.params_, rtol=1e-6)
    assert_allclose(found.cov_params_, expected.cov_params_, rtol=1e-6)


@pytest.mark.parametrize("smoothing", [None, "parzen"])
@pytest.mark.parametrize("divergence", ["el", "et", "cue", "etel", -2.0, 0.5, 2.0])
@pytest.mark.parametrize("kind", ["linear", "count"])
def test_gradient_against_finite_differences(kind, divergence, smoothing):
    options = {"divergence": divergence, "smoothing": smoothing, "bandwidth": 4}
    if kind == "linear":
        estimator, data = GELRegressor(**ROLES, **options), linear_sample()
    else:
        estimator, data = GEL(count_moments, [0.0, 0.0], **options), count_sample()
    model_kind = kind_of(estimator)
    model = model_kind.bind(model_kind.read(*data))
    sides = RowWindows.between(model, 0, 120), RowWindows.between(model, 120, model.n_rows)
    objective = model_kind.method(model).search(FitBatch.restricted(*sides))[0].objective
    point, pick = np.linspace(0.05, -0.04, model.n_params)[None], np.arange(1)
    steps = 1e-5 * np.eye(model.n_params)
    expected = [objective(point + h, pick)[0] - objective(point - h, pick)[0] for h in steps]
    assert_allclose(objective(point, pick)[1][0], np.ravel(expected) / 2e-5, rtol=1e-5)


@pytest.mark.parametrize(
    ("smoothing", "bandwidth", "kernel", "width", "k2_over_k1_squared"),
    [
        ("truncated", 20, "bartlett", 41, 1.0),
        ("bartlett", 41, "bartlett", 41, 1.0),
        ("bartlett", 200.4, "bartlett", 200.4, 1.0),
        ("parzen", 100, "parzen", 100, 4 / 3),
        ("quadratic-spectral", 6, "quadratic-spectral", 6, 4 / 5),
    ],
)
def test_smoothing_implies_the_kernel_named(
    smoothing, bandwidth, kernel, width, k2_over_k1_squared
):
    smoother = tune_smoother(smoothing, bandwidth, np.zeros((1, 5000)))
    window = np.r_[smoother.weights[:0:-1], smoother.weights]
    overlap = signal.fftconvolve(window, window)[len(window) - 1 :][:300]
    expected = KERNELS[kernel].weight(np.arange(len(overlap)) / width)
    assert window.sum() == pytest.approx(1)
    assert_allclose(overlap / overlap[0], expected, atol=3e-3)
    assert smoother.variance_ratio * width == pytest.approx(k2_over_k1_squared, rel=3e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_smoothing_agrees_with_hac_on_a_long_sample(kernel):
    X, y = linear_sample(4000, persistence=0.6)
    found = GELRegressor(**ROLES, smoothing=kernel).fit(X, y)
    expected = GMMRegressor(**ROLES, cov=HAC(kernel), method="cue").fit(X, y)
    assert found.bandwidth_ == expected.bandwidth_
    assert_allclose(found.std_errors_, expected.std_errors_, rtol=0.02)
    for test in (found.lr_test_, found.lm_test_, found.j_test_):
        assert test.statistic == pytest.approx(expected.j_test_.statistic, rel=0.15)


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.WeakInstrumentWarning")
@pytest.mark.parametrize("divergence", ["el", "et", "etel", "cue"])
def test_short_misspecified_samples(divergence):
    """Here GMM's estimates can lie outside the hull, and the search can run off to infinity."""
    for seed in range(25):
        X, y = linear_sample(30, 0.0, seed)
        y = y + 2 * X.z2
        found = GELRegressor(**ROLES, divergence=divergence).fit(X, y)
        g = problems.linear_moments(found.params_, X.to_numpy(), y.to_numpy())
        assert_allclose(found.implied_probabilities_ @ g / g.std(0), 0, atol=1e-7)
        assert np.abs(found.params_).max() < 1e5
