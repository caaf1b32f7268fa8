"""Panels with unit effects, common shocks and errors that persist within units."""

import numpy as np
import pandas as pd
from scipy import signal


def make_panel(n_units, n_periods, *, seed=0, slope=0.0, level=0.0, gaps=0.0, shock=1.0):
    """Return X and y, sorted by unit. The slope of "a" and the level move at 60% of the periods."""
    rng = np.random.RandomState(seed)
    shape = (n_units, n_periods)
    effects = rng.normal(size=(n_units, 1))
    errors = signal.lfilter([1], [1, -0.7], rng.normal(size=(n_units, n_periods + 20)))[:, 20:]
    a = rng.normal(size=shape) + 0.5 * effects + 0.5 * rng.normal(size=n_periods)
    b = rng.normal(size=shape) + 0.5 * rng.normal(size=n_periods)
    after = np.arange(n_periods) >= round(0.6 * n_periods)
    y = effects + (1 + slope * after) * a - b + level * after
    y += errors + shock * rng.normal(size=n_periods)
    stores, days = np.indices(shape)
    present = rng.random_sample(shape) >= gaps
    X = pd.DataFrame(
        {
            "store": [f"s{store}" for store in stores[present]],
            "date": pd.Timestamp("2024-01-01") + pd.to_timedelta(days[present], unit="D"),
            "a": a[present],
            "b": b[present],
        }
    )
    return X, y[present]


def with_instruments(X, y, seed=0):
    """Add an endogenous regressor "w", whose coefficient is 2, and its instruments."""
    rng = np.random.RandomState(seed + 1000)
    z1, z2, confounder = rng.normal(size=(3, len(X)))
    own = pd.Series(y).groupby(X["store"].to_numpy()).transform("mean").to_numpy()
    z1 += 0.5 * own
    w = z1 + z2 + confounder
    return X.assign(w=w, z1=z1, z2=z2), y + 2 * w + confounder


def day(number):
    return pd.Timestamp("2024-01-01") + pd.Timedelta(days=number)
