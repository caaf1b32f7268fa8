"""Check each new week of data against a deployed model, and see what repeating a test costs.

python benchmarks/monitor_batches.py
python benchmarks/monitor_batches.py --false-alarms
python benchmarks/monitor_batches.py --size
"""

import argparse

import numpy as np
import pandas as pd
from scipy import signal

from sklearn_breaks import DriftMonitor, end_of_sample_test


def daily_sales(rng, n_days, cheaper_rival_from=None):
    """Sales fall with price, and do so faster once a rival undercuts it."""
    days = pd.date_range("2022-01-03", periods=n_days)
    X = pd.DataFrame(
        {"price": rng.uniform(8, 12, n_days), "weekend": days.day_of_week >= 5}, index=days
    )
    slope = pd.Series(-4.0, days)
    if cheaper_rival_from is not None:
        slope[cheaper_rival_from:] = -4.8
    return X, 100 + slope * X["price"] + 10 * X["weekend"] + 2 * rng.standard_t(5, n_days)


def watch(n_weeks=8):
    X, y = daily_sales(np.random.default_rng(0), 7 * (104 + n_weeks), "2024-02-05")
    # Dividing by the number of looks keeps the chance of any false alarm near 10%.
    monitor = DriftMonitor(alpha=0.1 / n_weeks).fit(X[:"2023-12-31"], y[:"2023-12-31"])
    print("The rival arrives on 2024-02-05.\n")
    for week, batch in X["2024-01-01":].groupby(pd.Grouper(freq="W")):
        result = monitor.test(batch, y[batch.index])
        print(f"week to {week:%Y-%m-%d}: p = {result.pvalue:.3f}{'  ALARM' * result.alarm}")
        if result.alarm:
            print(f"\n{result}")
            break


def false_alarms(n_runs=1000, looks=(1, 4, 12)):
    """Print how often a model that never breaks alarms at least once, after 1,000 days."""
    rng, pvalues = np.random.default_rng(0), np.empty((n_runs, max(looks)))
    for run in pvalues:
        X, y = (part.to_numpy(float) for part in daily_sales(rng, 1000 + 7 * len(run)))
        monitor = DriftMonitor().fit(X[:1000], y[:1000])
        weeks = np.arange(1000, len(y)).reshape(-1, 7)
        run[:] = [monitor.test(X[week], y[week]).pvalue for week in weeks]
    print("batches  alpha=0.05  alpha=0.05/batches")
    for k in looks:
        smallest = pvalues[:, :k].min(1)
        print(f"{k:7}  {np.mean(smallest <= 0.05):10.3f}  {np.mean(smallest <= 0.05 / k):18.3f}")


def own_outer_product(theta, X, y):
    """The weight of Andrews's equation 5.6, for least squares."""
    moments = np.column_stack([np.ones(len(X)), X]) * (y - theta[0] - X @ theta[1:])[:, None]
    return np.linalg.inv(moments.T @ moments)


def size(n_runs=400):
    """Print the share of stable samples that reject at 5%, after 200 rows of history."""
    rng = np.random.default_rng(0)
    print("AR coefficient; DriftMonitor on 20, 60, 150 rows; on 10 rows, weights I and (5.6)")
    for slope in (0.0, 0.5):
        alarms = []
        for _ in range(n_runs):
            series = signal.lfilter([1], [1, -slope], rng.normal(size=(400, 3)), axis=0)[50:]
            X = series[:, :2]
            y = X.sum(axis=1) + series[:, 2]
            monitor = DriftMonitor().fit(X[:200], y[:200])
            results = [monitor.test(X[200:stop], y[200:stop]) for stop in (220, 260, 350)]
            for weight in (np.eye(3), own_outer_product):
                results.append(end_of_sample_test(None, X[:210], y[:210], window=10, weight=weight))
            alarms.append([result.alarm for result in results])
        print(slope, *(f"{share:6.1%}" for share in np.mean(alarms, axis=0)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--false-alarms", action="store_true", help="simulate repeated testing")
    parser.add_argument("--size", action="store_true", help="simulate one test of stable data")
    arguments = parser.parse_args()
    if arguments.false_alarms:
        false_alarms()
    elif arguments.size:
        size()
    else:
        watch()
