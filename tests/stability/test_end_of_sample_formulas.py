"""The fast code against a literal loop over the formulas of Andrews (2002)."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from sklearn_breaks import GEL, GMM, GELRegressor, GMMRegressor, ResidualMoments, end_of_sample_test
from sklearn_breaks._stability.end_of_sample import leave_out


def literal(fit, residual, instruments, n_rows, m, statistic="S", variant="d", first=None):
    """Equations 2.7 to 2.17 and 3.8 to 3.19, with `fit` estimating on any rows."""
    rows = np.arange(n_rows)
    first = n_rows - m if first is None else first
    history = np.delete(rows, slice(first, first + m))
    whole = fit(rows)
    sigma = np.eye(m)
    if variant in "cd":
        u = residual(whole)
        sigma = np.mean([np.outer(u[j : j + m], u[j : j + m]) for j in range(n_rows - m + 1)], 0)
    root = np.linalg.inv(np.linalg.cholesky(sigma))

    def value(j, beta):
        u, z = residual(beta)[j : j + m], instruments(beta)[j : j + m]
        if statistic == "P" or m <= z.shape[1]:
            return u @ np.linalg.solve(sigma, u)
        if np.linalg.matrix_rank(z) < z.shape[1]:
            return np.sum((root @ z @ np.linalg.lstsq(root @ z, root @ u)[0]) ** 2)
        a = z.T @ np.linalg.solve(sigma, u)
        return a @ np.linalg.solve(z.T @ np.linalg.solve(sigma, z), a)

    length = math.ceil(m / 2) if variant in "bd" else m
    reference = [
        value(j, fit(np.setdiff1d(history, range(j, j + length))))
        for j in range(n_rows - m + 1)
        if j + m <= first or j >= first + m
    ]
    return value(first, whole if variant in "bd" else fit(history)), np.array(reference)


def literal_linear(x, z, y, m, *options, **named):
    def fit(rows):
        fitted = z[rows] @ np.linalg.lstsq(z[rows], x[rows])[0]
        return np.linalg.lstsq(fitted, y[rows])[0]

    return literal(fit, lambda beta: y - x @ beta, lambda beta: z, len(y), m, *options, **named)


def assert_matches(result, expected, rtol=1e-9):
    statistic, reference = expected
    assert_allclose(result.statistic, statistic, rtol=rtol)
    assert_allclose(result.reference, reference, rtol=rtol, atol=rtol * 1e-2 * reference.mean())
    assert result.pvalue == np.mean(statistic <= reference)


def with_constant(X):
    return np.column_stack([np.ones(len(X)), X])


def linear_design(kind, n=60):
    """Return the estimator, X and y, then the regressors and the instruments."""
    rng = np.random.default_rng(0)
    X, error = rng.normal(size=(n, 4)) + 1, np.convolve(rng.normal(size=n + 1), [2, 1], "valid")
    if kind == "ls":
        return GMMRegressor(), X, X.sum(1) + error, with_constant(X), with_constant(X)
    X[:, 0] += X[:, 2] + X[:, 3] + error / 3
    z = np.column_stack([with_constant(X[:, 1:]), rng.normal(size=n)])
    X = np.column_stack([X, z[:, -1]])
    model = GMMRegressor(endog=[0], instruments=[2, 3, 4])
    return model, X, X[:, 0] - X[:, 1] + error, with_constant(X[:, :2]), z


@pytest.mark.parametrize("kind", ["ls", "iv"])
@pytest.mark.parametrize("statistic", "SP")
@pytest.mark.parametrize("variant", "abcd")
@pytest.mark.parametrize("m", [1, 4, 5, 11])
def test_every_variant(kind, statistic, variant, m):
    model, X, y, x, z = linear_design(kind)
    result = end_of_sample_test(model, X, y, window=m, statistic=statistic, variant=variant)
    assert_matches(result, literal_linear(x, z, y, m, statistic, variant))
    assert len(result.reference) == (len(y) - m) - m + 1
    assert result.df == (m if statistic == "P" else min(m, 5))


@pytest.mark.parametrize("kind", ["ls", "iv"])
@pytest.mark.parametrize("variant", "cd")
@pytest.mark.parametrize("first", [0, 3, 25, 50, 53])
def test_window_anywhere(kind, variant, first):
    model, X, y, x, z = linear_design(kind)
    result = end_of_sample_test(model, X, y, window=7, start=first, variant=variant)
    assert_matches(result, literal_linear(x, z, y, 7, "S", variant, first))
    assert result.start == first


@pytest.mark.parametrize("kind", ["ls", "iv"])
def test_many_blocks(kind, monkeypatch):
    monkeypatch.setattr(leave_out, "_BLOCK_ELEMENTS", 1)
    model, X, y, x, z = linear_design(kind, 90)
    assert_matches(end_of_sample_test(model, X, y, window=8), literal_linear(x, z, y, 8))


@pytest.mark.parametrize("alpha", [0.05, 0.1, 0.5])
def test_critical_value_is_the_sample_quantile(alpha):
    model, X, y, _, _ = linear_design("ls")
    result = end_of_sample_test(model, X, y, window=6)
    expected = np.quantile(result.reference, 1 - alpha, method="inverted_cdf")
    assert result.critical_value(alpha) == expected


@pytest.mark.parametrize("kind", ["ls", "iv"])
@pytest.mark.parametrize("variant", "abcd")
def test_dummy_that_is_constant_in_most_windows(kind, variant):
    model, X, y, x, z = linear_design(kind)
    X, x, z = (np.column_stack([part, np.arange(60) >= 30]) for part in (X, x, z))
    result = end_of_sample_test(model, X, y, window=9, variant=variant)
    assert_matches(result, literal_linear(x, z, y, 9, "S", variant))


@pytest.mark.parametrize("kind", ["ls", "iv"])
@pytest.mark.parametrize("row", [20, 58])
def test_one_row_that_dwarfs_its_column(kind, row):
    model, X, y, x, z = linear_design(kind)
    X[row, 1] = x[row, 2] = z[row, 2 if kind == "ls" else 1] = 1e6
    result = end_of_sample_test(model, X, y, window=4, variant="a")
    assert_matches(result, literal_linear(x, z, y, 4, "S", "a"), rtol=1e-6)


def test_regressors_use_2sls_whatever_their_method():
    _, X, y, x, z = linear_design("iv")
    roles = {"endog": [0], "instruments": [2, 3, 4]}
    for model in (GMMRegressor(**roles, method="cue", cov="hac"), GELRegressor(**roles)):
        assert_matches(end_of_sample_test(model, X, y, window=8), literal_linear(x, z, y, 8))


@pytest.mark.parametrize("variant", "ad")
@pytest.mark.parametrize("bounds", [None, [(-50, 50)] * 3], ids=["downdated", "refitted"])
def test_declared_linear_moments_reduce_to_iv(variant, bounds):
    _, X, y, x, z = linear_design("iv")
    moments = ResidualMoments(
        lambda theta, X, y: y - with_constant(X[:, :2]) @ theta,
        lambda theta, X, y: with_constant(X[:, 1:]),
    )
    model = GMM(moments, np.zeros(3), method="2sls", bounds=bounds)
    result = end_of_sample_test(model, X, y, window=8, variant=variant)
    assert_matches(result, literal_linear(x, z, y, 8, "S", variant), rtol=1e-5)


def count_design():
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, 40)
    return np.column_stack([np.ones(40), x, x**2]), rng.poisson(np.exp(1.5 + x / 2)).astype(float)


COUNTS = ResidualMoments(lambda theta, X, y: y - np.exp(X[:, :2] @ theta), lambda theta, X, y: X)


def fit_gmm(X, y, method):
    """Equation 5.3, by a general least-squares solver."""

    def minimize(variance):
        def weighted(theta):
            return np.linalg.solve(np.linalg.cholesky(variance(theta)), COUNTS(theta, X, y).sum(0))

        return optimize.leastsq(weighted, [1.5, 0.5], xtol=1e-12, ftol=1e-14, full_output=True)[0]

    def outer(theta):
        return COUNTS(theta, X, y).T @ COUNTS(theta, X, y)

    if method == "one-step":
        return minimize(lambda theta: np.eye(3))
    if method == "cue":
        return minimize(outer)
    first = outer(minimize(lambda theta: X.T @ X))
    return minimize(lambda theta: first)


@pytest.mark.parametrize(
    ("method", "m", "statistic", "variant"),
    [
        ("one-step", 5, "S", "d"),
        ("one-step", 5, "P", "a"),
        ("two-step", 5, "S", "c"),
        ("two-step", 2, "S", "b"),
        ("cue", 6, "S", "d"),
        ("gel", 6, "S", "d"),
    ],
)
def test_nonlinear_gmm(method, m, statistic, variant):
    X, y = count_design()
    model = GMM(COUNTS, [1.0, 0.0], method=method)
    if method == "gel":  # GEL with this divergence has the same estimates as CUE
        model, method = GEL(COUNTS, [1.0, 0.0], divergence="cue"), "cue"
    result = end_of_sample_test(model, X, y, window=m, statistic=statistic, variant=variant)
    expected = literal(
        lambda rows: fit_gmm(X[rows], y[rows], method),
        lambda theta: COUNTS.residual(theta, X, y),
        lambda theta: X,
        len(y),
        m,
        statistic,
        variant,
    )
    assert_matches(result, expected, rtol=1e-3)


def test_instruments_that_depend_on_the_parameters():
    X, y = count_design()
    gradient = ResidualMoments(
        COUNTS.residual, lambda theta, X, y: X[:, :2] * np.exp(X[:, :2] @ theta)[:, None]
    )
    expected = literal(
        lambda rows: optimize.fsolve(lambda t: gradient(t, X[rows], y[rows]).sum(0), [1.5, 0.5]),
        lambda theta: gradient.residual(theta, X, y),
        lambda theta: gradient.instruments(theta, X, y),
        len(y),
        6,
    )
    result = end_of_sample_test(GMM(gradient, [1.5, 0.5]), X, y, window=6)
    assert_matches(result, expected, rtol=1e-4)


@pytest.mark.parametrize("link", [special.expit, np.positive], ids=["logit", "linear"])
@pytest.mark.parametrize(("m", "asked", "used"), [(1, "d", "b"), (2, "c", "a"), (7, "b", "b")])
def test_plain_scores_use_the_whole_samples_weight(link, m, asked, used):
    def score(theta, X, y):
        return X * (y - link(X @ theta))[:, None]

    def fit(rows):
        return optimize.fsolve(lambda theta: score(theta, X[rows], y[rows]).sum(0), [0.1, 0.1])

    def value(j, theta):
        total = score(theta, X, y)[j : j + m].sum(0)
        return total @ np.linalg.solve(m * moments.T @ moments / 50, total)

    rng = np.random.default_rng(2)
    X = with_constant(rng.normal(size=50))
    y = (rng.random(50) < special.expit(X[:, 1])).astype(float)
    rows, length = np.arange(50), m if used == "a" else math.ceil(m / 2)
    moments = score(fit(rows), X, y)
    reference = [
        value(j, fit(np.delete(rows[:-m], slice(j, j + length)))) for j in range(51 - 2 * m)
    ]
    expected = value(50 - m, fit(rows[:-m] if used == "a" else rows)), np.array(reference)

    result = end_of_sample_test(GMM(score, [0.0, 0.0]), X, y, window=m, variant=asked)
    assert_matches(result, expected, rtol=1e-4)
    assert result.variant == used
    assert f"S_{used}" in repr(result)
    assert "ResidualMoments" in repr(result)
