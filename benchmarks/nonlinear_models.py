"""Eight nonlinear moment models that people fit, each with a way to simulate it.

`Model.simulate(rng, n_rows, first)` returns X and y, with a clear break before row `first`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.special import expit


class Model(NamedTuple):
    moments: Callable
    draw: Callable  # of a generator and each row's parameters
    before: list[float]
    after: list[float]
    start: list[float]

    def simulate(self, rng, n_rows, first=None):
        is_after = np.arange(n_rows) >= (n_rows if first is None else first)
        return self.draw(rng, np.where(is_after[:, None], self.after, self.before))


def design(rng, theta):
    """Return a constant and normal regressors, and each row's index."""
    X = rng.standard_normal(theta.shape)
    X[:, 0] = 1.0
    return X, (X * theta).sum(1)


def robust(theta, X, y):
    return X * np.tanh(y - X @ theta)[:, None]


def quantile(theta, X, y):
    """The upper quartile, with the indicator smoothed."""
    return X * (0.75 - expit((X @ theta - y) / 0.2))[:, None]


def draw_heavy_tailed(rng, theta):
    X, index = design(rng, theta)
    return X, index + rng.standard_t(3, len(X))


def logit(theta, X, y):
    return X * (y - expit(X @ theta))[:, None]


def draw_labels(rng, theta):
    X, index = design(rng, theta)
    return X, 1.0 * (rng.uniform(size=len(X)) < expit(index))


def poisson(theta, X, y):
    return X * (y - np.exp(X @ theta))[:, None]


def draw_counts(rng, theta):
    X, index = design(rng, theta)
    return X, 1.0 * rng.poisson(np.exp(index))


def exponential_iv(theta, X, y):
    """X holds an endogenous regressor, then the instruments. The error is multiplicative."""
    return X[:, 1:] * (y * np.exp(-theta[0] - theta[1] * X[:, 0]) - 1)[:, None]


def draw_endogenous(rng, theta):
    z1, z2, common, own = rng.standard_normal((4, len(theta)))
    x = 0.6 * z1 + 0.4 * z2 + 0.5 * common
    y = np.exp(theta[:, 0] + theta[:, 1] * x + 0.3 * common + 0.4 * own - 0.125)
    return np.column_stack([x, np.ones(len(x)), z1, z2]), y


def normal(theta, X, y):
    """The first example of R's gmm vignette."""
    mean, sd = theta
    x = X[:, 0]
    third = x**3 - mean * (mean**2 + 3 * sd**2)
    return np.column_stack([mean - x, sd**2 - (x - mean) ** 2, third])


def draw_normal(rng, theta):
    return rng.normal(theta[:, 0], theta[:, 1])[:, None], None


def ckls(theta, X, y):
    """Chan, Karolyi, Longstaff and Sanders's short rate. X is its level, and y its change."""
    drift, reversion, variance, gamma = theta
    rate = X[:, 0]
    error = y - drift - reversion * rate
    excess = error**2 - variance * rate ** (2 * gamma)
    return np.column_stack([error, error * rate, excess, excess * rate])


def draw_rates(rng, theta):
    rates = [4.0]
    for (drift, reversion, variance, gamma), shock in zip(
        theta, rng.standard_normal(len(theta)), strict=True
    ):
        rate = rates[-1]
        rates.append(max(rate + drift + reversion * rate + variance**0.5 * rate**gamma * shock, 0))
    return np.array(rates[:-1])[:, None], np.diff(rates)


def euler(theta, X, y):
    """X holds consumption growth and a gross return, then the instruments."""
    discount, aversion = theta
    return X[:, 2:] * (discount * X[:, 1] * X[:, 0] ** -aversion - 1)[:, None]


def draw_returns(rng, theta):
    shocks = rng.standard_normal((2, len(theta) + 2))
    growth = signal.lfilter([0.02], [1, -0.6], shocks[0])
    surprise = np.exp(0.02 * shocks[1, 2:] - 0.0002)
    returns = np.exp(theta[:, 1] * growth[2:]) / theta[:, 0] * surprise
    instruments = [np.ones(len(theta)), np.exp(growth[1:-1]), np.exp(growth[:-2])]
    return np.column_stack([np.exp(growth[2:]), returns, *instruments]), None


MODELS = {
    "robust": Model(robust, draw_heavy_tailed, [0, 1], [3, 1], [0, 0]),
    "quantile": Model(quantile, draw_heavy_tailed, [0, 1], [2, 0], [0, 0]),
    "logit": Model(logit, draw_labels, [-0.5, 1, -1, 0.5, 0], [0.5, -0.5, 0, 0.5, 0], [0] * 5),
    "Poisson": Model(poisson, draw_counts, [0.5, 0.5], [1.2, 0.1], [0, 0]),
    "exponential IV": Model(exponential_iv, draw_endogenous, [0.5, 0.5], [1.5, 0.2], [0, 0]),
    "normal": Model(normal, draw_normal, [4, 2], [8, 2], [4, 2]),
    "CKLS": Model(ckls, draw_rates, [0.8, -0.2, 0.03, 0.5], [0.8, -0.2, 0.2, 0.5], [0, 0, 1, 0]),
    "Euler": Model(euler, draw_returns, [0.98, 2], [0.94, 2], [1, 0]),
}
