"""Slow, literal versions of the estimators, which share no code with the package."""

import numpy as np
from scipy import optimize


def minimum(function, start):
    options = {"xatol": 1e-8, "fatol": 1e-13, "maxiter": 5000, "maxfev": 5000}
    found = optimize.minimize(function, start, method="Nelder-Mead", options=options)
    assert found.success
    return found.x, found.fun


def gmm_step(sums, weight, start, bounds=(-np.inf, np.inf)):
    """Minimise ``sums' weight sums``; return the minimiser and the minimum."""
    root = np.linalg.cholesky(weight).T
    tolerances = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
    found = optimize.least_squares(lambda t: root @ sums(t), start, "3-point", bounds, **tolerances)
    return found.x, 2 * found.cost


def tilt(g, exponent):
    """Return the weights that balance the rows of g, found from the first-order conditions."""

    def weights(multiplier):
        v = g @ multiplier
        if exponent == 0:
            return np.exp(v)
        return np.maximum(1 + exponent * v, 1e-12) ** (1 / exponent)

    start = -np.linalg.solve(g.T @ g, g.sum(0)) / 2
    found = optimize.root(lambda m: weights(m) @ g, start, tol=1e-13)
    assert np.abs(found.fun).max() < 1e-7
    return weights(found.x)


def likelihood_ratio(g, exponent, etel=False):
    """Return twice the GEL criterion, in terms of the weights."""
    w = tilt(g, exponent)
    if etel or exponent == -1:
        return -2 * np.log(w / w.mean()).sum()
    return 2 * np.sum(1 - w ** (1 + exponent)) / (1 + exponent)


def moving_average(g, half_width):
    lags = np.subtract.outer(np.arange(len(g)), np.arange(len(g)))
    return (np.abs(lags) <= half_width) @ g / (2 * half_width + 1)
