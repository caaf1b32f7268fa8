"""How often `changes_` covers the true change, and what `min_change` leaves of a real series.

python benchmarks/change_sizes.py coverage [SAMPLES [DESIGN...]]
python benchmarks/change_sizes.py outage CSV

DESIGN is mean, slope, instrumented or panel.
CSV holds times, then a server's load. The manual's is from the Numenta Anomaly Benchmark.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sklearn_breaks import BreakDetector, GMMRegressor

N_ROWS = 400
N_PERIODS = 120
N_UNITS = 20


def white(rng, driver):
    return rng.normal(size=driver.shape)


def persistent(rng, driver):
    shocks = rng.normal(size=(len(driver) + 50, *driver.shape[1:]))
    return lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], shocks, axis=0)[50:]


def heteroskedastic(rng, driver):
    """Return noise that grows with the regressor, and is 2.5 times as large in the last third."""
    late = np.arange(len(driver)) > 2 * len(driver) / 3
    return (white(rng, driver).T * np.where(late, 1.5, 0.6)).T * np.sqrt((1 + driver**2) / 2)


def mean(rng, noise):
    after = np.arange(N_ROWS) >= N_ROWS // 2
    y = 4 * after + noise(rng, rng.normal(size=N_ROWS))
    return BreakDetector().fit(y), N_ROWS // 2, {"level": 4}


def slope(rng, noise):
    after = np.arange(N_ROWS) >= N_ROWS // 2
    X = pd.DataFrame({"x": persistent(rng, after)})
    y = (1 + 3 * after) * X["x"] + noise(rng, X["x"].to_numpy())
    return BreakDetector().fit(X, y), N_ROWS // 2, {"x": 3, "intercept": 0}


def instrumented(rng, noise):
    after = np.arange(N_ROWS) >= N_ROWS // 2
    z, w = persistent(rng, after), persistent(rng, after)
    errors = noise(rng, z)
    X = pd.DataFrame({"x": z + w / 2 + (errors + white(rng, z)) / 2, "z": z, "w": w})
    detector = BreakDetector(GMMRegressor(endog=["x"], instruments=["z", "w"]))
    return detector.fit(X, (1 + 3 * after) * X["x"] + errors), N_ROWS // 2, {"x": 3, "intercept": 0}


def panel(rng, noise):
    """Return a fit to a panel whose regressor and errors each have a part common to all units."""
    periods, units = np.indices((N_PERIODS, N_UNITS))
    effects = rng.normal(size=N_UNITS)
    common = persistent(rng, periods[:, :1])
    x = effects + common / 2 + persistent(rng, periods)
    errors = noise(rng, x) + noise(rng, common) / 2
    y = effects + x + (periods >= N_PERIODS // 2) * (1 + 2 * x) + errors
    X = pd.DataFrame({"period": periods.ravel(), "unit": units.ravel(), "x": x.ravel()})
    detector = BreakDetector(time="period", unit="unit").fit(X, y.ravel())
    return detector, len(X) // 2, {"x": 2, "intercept": 1}


def covers(detector, position, truths):
    """Return whether the nearest break's intervals hold the true changes. No break is a miss."""
    changes = detector.changes_
    if changes.empty:
        return dict.fromkeys(truths, False)
    gaps = (changes["position"] - position).abs()
    nearest = changes[gaps == gaps.min()].groupby("parameter")[["change", "std_error"]].first()
    return {
        name: abs(nearest.loc[name, "change"] - truth) <= 1.96 * nearest.loc[name, "std_error"]
        for name, truth in truths.items()
    }


def coverage(n_samples="400", *names):
    rng = np.random.default_rng(0)
    designs = {each.__name__: each for each in (mean, slope, instrumented, panel)}
    for design in map(designs.__getitem__, names or designs):
        for noise in (white, persistent, heteroskedastic):
            hits = pd.DataFrame([covers(*design(rng, noise)) for _ in range(int(n_samples))])
            shares = ", ".join(f"{name} {share:.1%}" for name, share in hits.mean().items())
            print(f"{design.__name__}, {noise.__name__} noise: {shares}", flush=True)


def outage(path):
    load = pd.read_csv(path, index_col=0, parse_dates=True)
    print(f"Without min_change: {BreakDetector().fit(load).n_breaks_} breaks")
    print(BreakDetector(min_change=10).fit(load).changes_.to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"coverage": coverage, "outage": outage}[sys.argv[1]](*sys.argv[2:])
