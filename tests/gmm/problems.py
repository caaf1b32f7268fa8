"""Seeded samples and their moment functions, shared by the tests and the peers' scripts."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from sklearn_breaks import GEL, GMM, GELRegressor, GMMRegressor, ResidualMoments

ROLES = {"endog": ["x"], "instruments": ["z1", "z2", "z3"]}


def wide_bounds(p):
    """Any bound sends a linear function to the general solver."""
    return [(None, None)] * (p - 1) + [(-1e30, 1e30)]


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def linear_sample(n=250, persistence=0.4, seed=0):
    """One exogenous and one endogenous regressor, with heteroskedastic, dependent errors."""
    draws = np.random.RandomState(seed).standard_normal((6, n))
    w, z1, z2, z3, v, e = signal.lfilter([1.0], [1.0, -persistence], draws)
    x = 0.5 * w + z1 + 0.6 * z2 - 0.4 * z3 + v
    y = 1 + 0.5 * w - 0.8 * x + (0.5 * v + e) * np.sqrt(0.5 + 0.3 * z1**2)
    return pd.DataFrame({"w": w, "x": x, "z1": z1, "z2": z2, "z3": z3}), pd.Series(y, name="y")


def linear_instruments(theta, X, y):
    """X holds the exogenous regressors, the endogenous one, then three instruments."""
    return np.column_stack([np.ones(len(X)), X[:, :-4], X[:, -3:]])


def linear_residual(theta, X, y):
    return y - theta[0] - X[:, :-3] @ theta[1:]


def linear_moments(theta, X, y):
    return linear_instruments(theta, X, y) * linear_residual(theta, X, y)[:, None]


def count_sample(n=300, seed=1):
    rng = np.random.RandomState(seed)
    X = rng.uniform(-1, 1, (n, 2))
    X[:, 0] += 0.5 * X[:, 1]
    return X, rng.poisson(np.exp(0.5 + 0.8 * X[:, 0])).astype(float)


def count_instruments(theta, X, y):
    return np.column_stack([np.ones(len(X)), X, X[:, 0] ** 2])


def count_residual(theta, X, y):
    return y - np.exp(theta[0] + theta[1] * X[:, 0])


def count_moments(theta, X, y):
    return count_instruments(theta, X, y) * count_residual(theta, X, y)[:, None]


def count_jacobian(theta, X, y):
    z = count_instruments(theta, X, y)
    slopes = -np.exp(theta[0] + theta[1] * X[:, [0]]) * z[:, :2]
    return z[:, :, None] * slopes[:, None, :]


LINEAR = ResidualMoments(linear_residual, linear_instruments)
COUNT = ResidualMoments(count_residual, count_instruments)

# Each builds an estimator of the linear model for an X laid out as in `linear_sample`.
BUILDERS = {
    "GMMRegressor": lambda p=3, **options: GMMRegressor(**ROLES, **options),
    "GELRegressor": lambda p=3, **options: GELRegressor(**ROLES, **options),
    "GMM": lambda p=3, **options: GMM(linear_moments, np.zeros(p), **options),
    "GEL": lambda p=3, **options: GEL(linear_moments, np.zeros(p), **options),
    "GMM-general": lambda p=3, **options: GMM(
        LINEAR, np.zeros(p), bounds=wide_bounds(p), **options
    ),
    "GEL-general": lambda p=3, **options: GEL(
        linear_moments, np.zeros(p), bounds=wide_bounds(p), **options
    ),
}
