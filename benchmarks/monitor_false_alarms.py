"""OnlineMonitor's false alarms and delays, beside river's detectors if river is installed.

python benchmarks/monitor_false_alarms.py STUDY [SAMPLES]

STUDY is promised, others, slow, long, lenient, warnings or delays.

Except under "warnings", fit's checks of the history are skipped: they take most of the time,
change no alarm, and excuse none here.
"""

import sys
import warnings
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
from scipy import signal
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression

from sklearn_breaks import OnlineMonitor


def ar(rng, slopes, shape):
    """Return stationary autoregressions of unit variance, down the first axis."""
    lags = [1, *np.negative(slopes)]
    n, *width = np.atleast_1d(shape)
    series = signal.lfilter([1], lags, rng.normal(size=(n + 300, *width)), axis=0)[300:]
    return series / np.linalg.norm(signal.lfilter([1], lags, np.eye(1, 2000)[0]))


def garch(rng, n):
    variance = 1.0
    errors = []
    for shock in rng.normal(size=n + 100).tolist():
        errors.append(shock * variance**0.5)
        variance = 0.05 + 0.1 * errors[-1] ** 2 + 0.85 * variance
    return [np.array(errors[100:])]


def weekends(rng, n):
    is_weekend = np.arange(n) % 7 >= 5
    return [rng.normal(size=n) * (1 + 2 * is_weekend) - 3 * is_weekend]


def heteroskedastic(rng, X):
    return X, rng.normal(size=len(X)) * X[:, 0]


def curve(X):
    return np.sin(2 * X[:, 0]) + X[:, 1] ** 2


def nonlinear(rng, n):
    X = rng.normal(size=(n, 3))
    return X, curve(X) + 0.7 * rng.normal(size=n)


def lagged_target(rng, n):
    y = ar(rng, [0.3, 0.5], n + 1)
    return y[:-1, None], y[1:]


def rare_class(rng, n):
    X = rng.normal(size=(n, 2))
    return X, X[:, 0] + rng.logistic(size=n) > 2.3


def panel(rng, n):
    """Return n days of 1 to 20 rows, with a persistent shock common to each day."""
    day = np.arange(n).repeat(rng.integers(1, 21, n))
    X = rng.normal(size=(len(day), 2)) + ar(rng, [0.8], (n, 2))[day]
    y = rng.normal(size=len(day)) + ar(rng, [0.5], n)[day]
    return pd.DataFrame(X, pd.to_datetime(day, unit="D")), y


@cache
def deployed():
    training = nonlinear(np.random.default_rng(1), 3000)
    return FrozenEstimator(HistGradientBoostingRegressor(max_iter=30).fit(*training))


PROMISED = {
    "normal": lambda rng, n: [rng.normal(size=n)],
    "t(5)": lambda rng, n: [rng.standard_t(5, n)],
    "exponential": lambda rng, n: [rng.exponential(size=n)],
    "binary, 30%": lambda rng, n: [rng.random(n) < 0.3],
    "AR(0.5)": lambda rng, n: [ar(rng, [0.5], n)],
}
OTHERS = {
    "lognormal": lambda rng, n: [rng.lognormal(size=n)],
    "binary, 2%": lambda rng, n: [rng.random(n) < 0.02],
    "GARCH": garch,
    "AR(0.9)": lambda rng, n: [ar(rng, [0.9], n)],
    "AR(2) of 0.3, 0.5": lambda rng, n: [ar(rng, [0.3, 0.5], n)],
    "AR(0.95) plus noise": lambda rng, n: [ar(rng, [0.95], n) + rng.normal(size=n)],
    "AR(0.98) in more noise": lambda rng, n: [0.7 * ar(rng, [0.98], n) + rng.normal(size=n)],
    "AR(0.7) at lag 7": lambda rng, n: [ar(rng, [0] * 6 + [0.7], n)],
    "AR(0.7) at lag 24": lambda rng, n: [ar(rng, [0] * 23 + [0.7], n)],
    "squares of AR(0.9)": lambda rng, n: [ar(rng, [0.9], n) ** 2],
    "counts with a wandering rate": lambda rng, n: [rng.poisson(np.exp(ar(rng, [0.9], n) / 2))],
    "binary, in runs": lambda rng, n: [ar(rng, [0.8], n) > 0.5],
    "weekends lower and noisier": weekends,
    "3 AR(0.95) regressors": lambda rng, n: (ar(rng, [0.95], (n, 3)), rng.normal(size=n)),
    "the same, heteroskedastic": lambda rng, n: heteroskedastic(rng, ar(rng, [0.95], (n, 3))),
    "5 regressors and errors AR(0.8)": lambda rng, n: (ar(rng, [0.8], (n, 5)), ar(rng, [0.8], n)),
    "3 flags on in 3% of rows": lambda rng, n: (rng.random((n, 3)) < 0.03, rng.normal(size=n)),
    "a trend, AR(0.5) errors": lambda rng, n: (np.arange(n)[:, None], ar(rng, [0.5], n)),
    "too few lags of y": lagged_target,
    "a line through a curve": nonlinear,
    "days of 1 to 20 rows": panel,
    "frozen boosting": nonlinear,
    "logistic, 12% positive": rare_class,
}
SLOW = ("AR(0.95) plus noise", "AR(0.98) in more noise", "counts with a wandering rate")
ESTIMATORS = {"frozen boosting": deployed, "logistic, 12% positive": LogisticRegression}


def run(data, n_history, horizon, estimator=None, alpha=0.05):
    """Monitor all rows after the history. In a panel both lengths count days."""
    if isinstance(data[0], pd.DataFrame):
        n_history = data[0].index.searchsorted(data[0].index.unique()[n_history])
        horizon = horizon and len(data[0]) - n_history
    monitor = OnlineMonitor(estimator, alpha=alpha, horizon=horizon)
    with mock.patch("sklearn_breaks._monitoring.online_monitor.check_history"):
        monitor.fit(*(part[:n_history] for part in data))
    return monitor.update(*(part[n_history:] for part in data))


def false_alarms(designs, cases, n_samples, alpha=0.05):
    """Print the share of samples with an alarm, for each (history, rows, horizon).

    If some alarms warn of a slow swing, the share with one that does not follows in brackets.
    """
    print("history, rows, horizon:", *cases)
    for name, design in designs.items():
        estimator = ESTIMATORS[name]() if name in ESTIMATORS else None
        shares = []
        for n_history, n_rows, horizon in cases:
            rng = np.random.default_rng([n_history, n_rows, horizon or 0])
            samples = (design(rng, n_history + n_rows) for _ in range(n_samples))
            monitors = (run(data, n_history, horizon, estimator, alpha) for data in samples)
            doubted = ["slow swing" in each.summary() for each in monitors if each.alarm_]
            shares.append(f"{len(doubted) / n_samples:6.1%}")
            if any(doubted):
                shares.append(f"({doubted.count(False) / n_samples:.1%})")
        print(f"{name:32}", *shares, flush=True)


def warning_rates(n_samples):
    designs = {
        **PROMISED,
        "3 regressors": lambda rng, n: (rng.normal(size=(n, 3)), rng.normal(size=n)),
        "a step of 1.5 sd": lambda rng, n: [rng.normal(size=n) + 1.5 * (np.arange(n) >= n // 2)],
        "a random walk": lambda rng, n: [rng.normal(size=n).cumsum()],
    }
    print("share of histories of 100 and of 1,000 rows that get a warning")
    for name, design in designs.items():
        rng = np.random.default_rng(0)
        counts = []
        for n in (100, 1000):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                for _ in range(n_samples):
                    OnlineMonitor().fit(*design(rng, n))
            counts.append(f"{len(caught) / n_samples:6.0%}")
        print(f"{name:32}", *counts, flush=True)


def ours(n_history):
    return lambda series: run([series[2000 - n_history :]], n_history, 1000).alarm_position_


def from_river(name):
    def first_alarm(series):
        from river import drift

        detector = getattr(drift, name)()
        for row, value in enumerate(series[1900:].tolist(), -100):
            detector.update(value)
            if detector.drift_detected and row >= 0:
                return row
        return None

    return first_alarm


def delays(n_samples):
    """Print false alarms in 1,000 rows, and the delay after a shift of 1 sd at row 600."""
    contenders = {f"OnlineMonitor, {n} rows of history": (ours(n), [1]) for n in (100, 2000)}
    try:
        import river  # noqa: F401

        contenders |= {name: (from_river(name), [0.1, 1, 10]) for name in ("ADWIN", "PageHinkley")}
    except ImportError:
        print("Install river to compare with it.")
    noise = np.random.default_rng(0).normal(size=(n_samples, 3000))
    shift = np.arange(3000) >= 2600
    for name, (first_alarm, units) in contenders.items():
        for unit in units:
            false = np.mean([first_alarm(unit * series) is not None for series in noise])
            alarms = [first_alarm(unit * (series + shift)) for series in noise]
            late = [np.inf if row is None else row - 600 for row in alarms]
            late = [delay for delay in late if delay >= 0]
            delay = f"{np.median(late):g}" if late else "none left"
            print(f"{name:36} sd {unit:<4} false alarms {false:6.1%}  median delay {delay}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    part = sys.argv[1] if len(sys.argv) > 1 else "promised"
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 200
    if part == "promised":
        false_alarms(PROMISED, [(100, 1000, 1000), (10_000, 1000, 1000)], count)
        long = [(n, 100_000, horizon) for horizon in (100_000, None) for n in (100, 10_000)]
        false_alarms(PROMISED, long, count // 2)
    elif part == "others":
        false_alarms(OTHERS, [(100, 1000, 1000)], count)
    elif part == "slow":
        cases = [(100, 1000, 1000), (300, 1000, 1000)]
        false_alarms({name: OTHERS[name] for name in SLOW}, cases, count)
    elif part == "lenient":  # what a boundary of 5 in place of 20 would cost and bring
        designs = PROMISED | {name: OTHERS[name] for name in SLOW}
        false_alarms(designs, [(100, 1000, 1000)], count, alpha=0.2)
        shift = np.arange(1100) >= 700
        shifted = np.random.default_rng(0).normal(size=(count, 1100)) + shift
        alarms = [run([series], 100, 1000, alpha=0.2).alarm_position_ for series in shifted]
        print("median delay", np.median([np.inf if row is None else row for row in alarms]) - 600)
    elif part == "long":
        false_alarms(OTHERS, [(1000, 20_000, None)], count)
    else:
        {"warnings": warning_rates, "delays": delays}[part](count)
