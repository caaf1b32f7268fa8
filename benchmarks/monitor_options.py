"""OnlineMonitor with min_change, with restart, and with spikes in its history.

python benchmarks/monitor_options.py STUDY [SAMPLES]

STUDY is min_change, restart or spikes.
"""

import sys
import warnings
from unittest import mock

import numpy as np
from monitor_false_alarms import ar, deployed, nonlinear
from sklearn.linear_model import LogisticRegression

from sklearn_breaks import OnlineMonitor


def run(data, n_history, estimator=None, **options):
    monitor = OnlineMonitor(estimator, **options)
    with mock.patch("sklearn_breaks._monitoring.online_monitor.check_history"):
        monitor.fit(*(part[:n_history] for part in data))
    return monitor.update(*(part[n_history:] for part in data))


def series(noise):
    return lambda rng, shift: [noise(rng, len(shift)) + shift]


def slopes(n_changed):
    """Return a regression whose fitted values change by `shift`, in root mean square."""

    def design(rng, shift):
        X = rng.normal(size=(len(shift), 5))
        change = shift * X[:, :n_changed].sum(axis=1) / n_changed**0.5
        return X, X.sum(axis=1) + change + rng.normal(size=len(X))

    return design


def boosted(rng, shift):
    X, y = nonlinear(rng, len(shift))
    return X, y + shift


def classes(rng, shift):
    """Raise every row's chance of a positive by `shift`."""
    X = rng.normal(size=(len(shift), 2))
    return X, rng.random(len(X)) < 0.2 + 0.15 * np.tanh(X[:, 0]) + shift


WHITE = series(lambda rng, n: rng.normal(size=n))
# Each is a design, min_change, the length of the history and the estimator.
SIZED = {
    "white, 0.2 sd": (WHITE, 0.2, 1000, None),
    "white, 0.5 sd, history of 100": (WHITE, 0.5, 100, None),
    "white, 1 sd": (WHITE, 1, 1000, None),
    "white, 50 sd": (WHITE, 50, 1000, None),
    "t(3), 1": (series(lambda rng, n: rng.standard_t(3, n)), 1, 1000, None),
    "AR(0.7), 1 sd": (series(lambda rng, n: ar(rng, [0.7], n)), 1, 1000, None),
    "AR(0.95), 5 sd": (series(lambda rng, n: ar(rng, [0.95], n)), 5, 1000, None),
    "one slope of 5, 1 sd": (slopes(1), 1, 1000, None),
    "all 5 slopes, 1 sd": (slopes(5), 1, 1000, None),
    "frozen boosting, 0.5": (boosted, 0.5, 1000, deployed),
    "logistic, 0.1": (classes, 0.1, 1000, LogisticRegression),
}


def min_change(n_samples):
    """Print the alarms in 20,000 rows that shift at row 5,000, by multiples of min_change."""
    print(f"{'noise, min_change':32} x0.5   x0.9   x2   (delay)  five steps of x0.4")
    for name, (design, least, n_history, estimator) in SIZED.items():
        rng = np.random.default_rng(0)
        rows = np.arange(-n_history, 20_000)
        step = rows >= 5000
        shifts = [0.5 * step, 0.9 * step, 2.0 * step, 0.4 * np.clip(rows // 2500, 0, 5)]
        alarms = np.empty((len(shifts), n_samples))
        for at in np.ndindex(alarms.shape):
            data = design(rng, least * shifts[at[0]])
            monitor = run(data, n_history, estimator and estimator(), min_change=least)
            alarms[at] = monitor.alarm_position_ if monitor.alarm_ else np.inf
        half, most, twice, steps = np.isfinite(alarms).mean(axis=1)
        delay = np.median(alarms[2]) - 5000
        print(f"{name:32} {half:4.0%} {most:6.0%} {twice:6.0%} ({delay:5.0f}) {steps:6.0%}")


def restart(n_samples):
    """Print what is found of four breaks 1,500 rows apart, and the other alarms in a regime."""
    designs = {
        "white, 2 sd": (WHITE, 2, None),
        "lognormal, 3": (series(lambda rng, n: rng.lognormal(size=n)), 3, None),
        "AR(0.7), 3 sd": (series(lambda rng, n: ar(rng, [0.7], n)), 3, None),
        "AR(0.7) at lag 24, 3 sd": (series(lambda rng, n: ar(rng, [0] * 23 + [0.7], n)), 3, None),
        "one slope of 5, 2 sd": (slopes(1), 2, None),
        "frozen boosting, 1": (boosted, 1, deployed),
        "logistic, 0.4": (classes, 0.4, LogisticRegression),
    }
    regimes = np.maximum(np.arange(-1000, 7500) // 1500, 0)
    for name, (design, size, estimator) in designs.items():
        rng = np.random.default_rng(0)
        n_found = n_alarms = 0
        for _ in range(n_samples):
            data = design(rng, size * (regimes % 2))
            alarms = run(data, 1000, estimator and estimator(), restart=True).alarms_["position"]
            n_found += len(set(alarms // 1500) - {0})
            n_alarms += len(alarms)
        found = n_found / (4 * n_samples)
        false = (n_alarms - n_found) / (5 * n_samples)
        print(f"{name:32} found {found:6.1%}  false alarms a regime {false:5.1%}", flush=True)


def spikes(n_samples):
    """Print the delay after a shift of 1 sd, and the false alarms where spikes are usual."""
    rng = np.random.default_rng(0)
    for size in (0, 10, 15, 30, 1000):
        samples = rng.normal(size=(n_samples, 1800)) + (np.arange(1800) >= 800)
        samples[:, 100] += size
        alarms = [run([each], 300).alarm_position_ or np.inf for each in samples]
        print(f"a spike of {size} sd in 300 rows: median delay {np.median(alarms) - 500:g}")
    designs = {
        "1% spikes of 100 sd": lambda n: rng.normal(size=n) + 100 * (rng.random(n) < 0.01),
        "lognormal(0, 2)": lambda n: rng.lognormal(0, 2, n),
        "t(2)": lambda n: rng.standard_t(2, n),
    }
    for name, design in designs.items():
        for n_history in (100, 300):
            alarms = [run([design(5000)], n_history).alarm_ for _ in range(n_samples)]
            print(f"{name}, history of {n_history}: false alarms {np.mean(alarms):.1%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    study = {"min_change": min_change, "restart": restart, "spikes": spikes}[sys.argv[1]]
    study(int(sys.argv[2]) if len(sys.argv) > 2 else 100)
