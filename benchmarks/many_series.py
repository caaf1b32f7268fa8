"""False discoveries and speed of GroupedBreakDetector, and the speed of one large panel.

Usage: python benchmarks/many_series.py discoveries [n_samples]
       python benchmarks/many_series.py groups [n_groups] [n_jobs]
       python benchmarks/many_series.py panel
"""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import signal

from sklearn_breaks import BreakDetector, GroupedBreakDetector

N_ROWS = 300


def series(rng: np.random.Generator, n_groups: int, persistence: float = 0.0) -> pd.DataFrame:
    """Return series of which the first tenth shift, by 1 to 3 sd, in their middle 80%."""
    values = signal.lfilter([1], [1, -persistence], rng.normal(size=(n_groups, N_ROWS + 30)))
    values = values[:, 30:] * np.sqrt(1 - persistence**2)
    for group in range(n_groups // 10):
        values[group, rng.integers(30, 270) :] += rng.uniform(1, 3)
    dates = pd.date_range("2024-01-01", periods=N_ROWS)
    index = pd.MultiIndex.from_product([range(n_groups), dates], names=["store", "date"])
    return pd.DataFrame({"sales": values.ravel()}, index)


def discoveries(n_samples: int = 3) -> None:
    for persistence in (0.0, 0.5):
        reported = []
        stable = []
        n_breaks = 0
        for seed in range(n_samples):
            frame = series(np.random.default_rng(seed), 1000, persistence)
            fitted = GroupedBreakDetector(by="store").fit(frame)
            reported.extend(fitted.breaks_["store"].unique())
            stable.extend(fitted.pvalues_[100:])
            n_breaks += len(fitted.breaks_)
        true = np.less(reported, 100)
        tails = ", ".join(f"{np.less(stable, p).mean():.2%} below {p}" for p in (0.05, 0.005))
        print(
            f"AR({persistence}): {len(true)} groups reported, {1 - true.mean():.1%} of them false, "
            f"with {n_breaks} breaks; {true.sum() / n_samples:.0f} of 100 found; "
            f"stable groups' p-values: {tails}"
        )


def groups(n_groups: int = 10_000, n_jobs: int = 2) -> None:
    frame = series(np.random.default_rng(0), n_groups)
    wall = time.perf_counter()
    own = time.process_time()
    GroupedBreakDetector(by="store", n_jobs=n_jobs).fit(frame)
    print(f"{time.perf_counter() - wall:.1f} s, {time.process_time() - own:.1f} s in this process")


def panel(n_units: int = 10_000, n_periods: int = 1_000) -> None:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(3, n_units * n_periods)).T, columns=["a", "b", "c"])
    frame["store"] = np.arange(n_units).repeat(n_periods)
    frame["date"] = np.tile(pd.date_range("2020-01-01", periods=n_periods), n_units)
    y = rng.normal(size=(n_units, n_periods)) + rng.normal(size=n_periods)
    y += rng.normal(size=(n_units, 1))
    slopes = np.where(np.arange(n_periods) < 0.6 * n_periods, 1.0, 1.1)
    y = (y + slopes * frame["a"].to_numpy().reshape(y.shape)).ravel()
    began = time.process_time()
    detector = BreakDetector(time="date", unit="store").fit(frame, y)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # on Linux
    print(f"{time.process_time() - began:.1f} s; {peak:.2f} GB at the peak, the data included")
    print(detector.breaks_)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    task = {"discoveries": discoveries, "groups": groups, "panel": panel}[sys.argv[1]]
    task(*map(int, sys.argv[2:]))
