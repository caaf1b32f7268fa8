"""The monitors' processor time and state, beside river's ADWIN if river is installed.

python benchmarks/monitor_speed.py
"""

import pickle
import time

import numpy as np

from sklearn_breaks import DriftMonitor, OnlineMonitor


def seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def online(name, *data):
    """Print the best of five runs, since other work on the machine only ever slows one."""

    def rows(first, stop):
        return [part[first:stop] for part in data]

    def row_by_row(monitor):
        for row in range(1000, 2000):
            monitor.update(*rows(row, row + 1))

    thousand = []
    million = []
    for _ in range(5):
        monitor = OnlineMonitor().fit(*rows(0, 1000))
        thousand.append(seconds(row_by_row, monitor))
        early = len(pickle.dumps(monitor))
        million.append(seconds(monitor.update, *rows(2000, 1_002_000)))
    assert not monitor.alarm_, "rows after an alarm cost nothing"
    print(
        f"{name}: {1 / min(million):.2f} million rows a second, {min(thousand):.2f} ms for one; "
        f"{early // 1000} KB after 1,000 rows, {len(pickle.dumps(monitor)) // 1000} after a million"
    )


def adwin(series):
    try:
        from river.drift import ADWIN
    except ImportError:
        return
    update = ADWIN().update
    taken = seconds(lambda: [update(value) for value in series[:200_000].tolist()])
    print(f"ADWIN, a series: {0.2 / taken:.2f} million rows a second")


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1_002_000, 3))
    y = X.sum(axis=1) + rng.normal(size=len(X))
    online("a series", y)
    online("3 regressors", X, y)
    adwin(y)
    monitor = DriftMonitor().fit(X[:10_000], y[:10_000])
    for size in (30, 300, 3000, 30_000):
        batch = X[10_000 : 10_000 + size], y[10_000 : 10_000 + size]
        taken = min(seconds(monitor.test, *batch) for _ in range(3))
        print(f"DriftMonitor, {size} rows after 10,000: {1000 * taken:.0f} ms")
