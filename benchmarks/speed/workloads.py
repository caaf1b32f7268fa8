"""The data of the benchmarks."""

import numpy as np


def levels(n, n_breaks):
    return np.arange(n) * (n_breaks + 1) // n % 2


def true_breaks(n, n_breaks):
    return np.flatnonzero(np.diff(levels(n, n_breaks))) + 1


def regression(n, n_breaks, n_columns=2, size=1.0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, n_columns))
    return X, X.sum(1) + size * levels(n, n_breaks) * (1 + X[:, 0]) + rng.normal(size=n)


def instrumented(n, n_breaks):
    """Five coefficients, of which the first column's is endogenous, and eight instruments.

    The instruments are the constant, three exogenous columns and the last four columns.
    """
    rng = np.random.default_rng(0)
    X, error = rng.normal(size=(n, 8)), rng.normal(size=n)
    X[:, 0] += 0.5 * X[:, 4:].sum(1) + 0.5 * error
    return X, X[:, :4].sum(1) + levels(n, n_breaks) * (2 + X[:, 0]) + error


def thesis(design):
    from sklearn_breaks.datasets import make_iv_breaks

    return make_iv_breaks(design, 300, random_state=0)[:2]


def two_moments(n):
    """One endogenous regressor, then its two instruments."""
    rng = np.random.default_rng(0)
    X, error = rng.normal(size=(n, 3)), rng.normal(size=n)
    X[:, 0] += X[:, 1] + X[:, 2] + 0.5 * error
    return X, 0.5 * X[:, 0] + error


def counts(n):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 2))
    return X, rng.poisson(np.exp(0.5 + X @ [0.3, -0.2]))


def noisy_levels(n, n_series, autocorrelation):
    """Series of unit variance whose mean moves by half a standard deviation, four times."""
    from scipy import signal

    shocks = np.random.default_rng(0).normal(size=(n_series, n)) * np.sqrt(1 - autocorrelation**2)
    return (signal.lfilter([1.0], [1.0, -autocorrelation], shocks) + 0.5 * levels(n, 4),)


def alternating(n, n_breaks):
    """One series whose mean goes up and down by two standard deviations."""
    return (2.0 * levels(n, n_breaks) + np.random.default_rng(0).normal(size=(1, n)),)


def dummies(n, n_columns):
    rng = np.random.default_rng(0)
    X = np.eye(n_columns + 1)[rng.integers(n_columns + 1, size=n), 1:]
    return X, X @ rng.normal(size=n_columns) + levels(n, 1) + rng.normal(size=n)


def daily_job(n):
    """One series that is high for a tenth of each cycle of 288 rows."""
    return (10.0 * (np.arange(n) % 288 < 29) + np.random.default_rng(0).normal(size=(1, n)),)


def short_series(n_series):
    """Series of 300 rows, in every second of which the mean moves by two standard deviations."""
    series = np.random.default_rng(0).normal(size=(n_series, 300))
    series[::2] += 2 * levels(300, 1)
    return (series,)


def long_table(n_series):
    import pandas as pd

    (series,) = short_series(n_series)
    return (pd.DataFrame({"series": np.arange(n_series).repeat(300), "value": series.ravel()}),)
