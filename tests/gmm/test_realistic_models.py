"""Models that people fit, in any units and from poor starts: the answer is right, or loud."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from benchmarks.nonlinear_models import MODELS
from sklearn_breaks import GEL, GMM
from tests.gmm import literal

N_ROWS = 300


def in_units(name, X, y, theta, unit):
    """Return the data in other units, and the parameters that then mean the same."""
    if name == "normal":
        return X * unit, y, theta * unit
    if name == "CKLS":
        return X * unit, y * unit, theta * [unit, 1, unit ** (2 - 2 * theta[3]), 1]
    if name == "Euler":
        return X * [1, 1, 1, unit, unit], y, theta
    if name == "exponential IV":
        return X * [unit, 1, unit, 1], y * unit, (theta + np.array([np.log(unit), 0])) / [1, unit]
    factors = np.r_[1, np.full(len(theta) - 1, unit)]
    return X * factors, y, theta / factors


@cache
def sample(name):
    return MODELS[name].simulate(np.random.default_rng(0), N_ROWS)


@cache
def scipy_gmm(name):
    """Iterated GMM, each step the best of several starts around the truth."""
    model = MODELS[name]
    theta = np.array(model.before, dtype=float)
    starts = theta * np.random.default_rng(1).uniform(0.5, 1.5, (3, len(theta)))
    for _ in range(8):
        moments = model.moments(theta, *sample(name))
        root = np.linalg.inv(np.linalg.cholesky(moments.T @ moments))

        def weighted(theta, root=root):
            return root @ model.moments(theta, *sample(name)).sum(0)

        fits = [optimize.least_squares(weighted, at, method="lm") for at in [theta, *starts]]
        theta = min(fits, key=lambda fit: round(fit.cost, 6)).x
    return theta


@cache
def scipy_el(name):
    model = MODELS[name]
    theta = scipy_gmm(name)
    if model.moments(theta, *sample(name)).shape[1] == len(theta):
        return theta

    # In these coordinates the simplex is round, and stays inside the convex hull.
    moments = model.moments(theta, *sample(name))
    slopes = optimize.approx_fprime(theta, lambda at: model.moments(at, *sample(name)).sum(0))
    information = slopes.T @ np.linalg.solve(moments.T @ moments, slopes)
    axes = np.linalg.cholesky(np.linalg.inv(information))

    def ratio(z):
        return literal.likelihood_ratio(model.moments(theta + axes @ z, *sample(name)), -1)

    return theta + axes @ literal.minimum(ratio, np.full(len(theta), 0.1))[0]


FAMILIES = {
    "GMM": (lambda *model: GMM(*model, method="iterated"), scipy_gmm),
    "GEL": (GEL, scipy_el),
}


def check(name, family, unit, start):
    build, reference = FAMILIES[family]
    X, y, expected = in_units(name, *sample(name), reference(name), unit)
    fitted = build(MODELS[name].moments, start).fit(X, y)
    found = np.abs(fitted.params_) if name == "normal" else fitted.params_  # sd has no sign
    assert fitted.converged_
    assert_allclose((found - expected) / fitted.std_errors_, 0, atol=2e-3)


@pytest.mark.parametrize(("family", "unit"), [("GMM", 1e-4), ("GEL", 1), ("GMM", 1e5)])
@pytest.mark.parametrize("name", MODELS)
def test_right_from_the_usual_start_in_any_units(name, family, unit):
    check(name, family, unit, MODELS[name].start)


@pytest.mark.parametrize(
    ("family", "unit", "size"), [("GMM", 1, 0), ("GEL", 1, 3), ("GMM", 1, 40), ("GEL", 100, 2)]
)
@pytest.mark.parametrize("name", MODELS)
def test_right_from_a_poor_start_or_refused(name, family, unit, size):
    model = MODELS[name]
    start = size * np.random.default_rng(size).standard_normal(len(model.start))
    with np.errstate(all="ignore"):
        at_start = model.moments(start, *in_units(name, *sample(name), start, unit)[:2])
    if np.isfinite(at_start).all():
        check(name, family, unit, start)
    else:
        with pytest.raises(ValueError, match="non-finite values at theta0"):
            check(name, family, unit, start)
