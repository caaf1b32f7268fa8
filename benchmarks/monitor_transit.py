"""Watch a boosted model of Chicago's daily transit ridership, week by week, into 2020.

python benchmarks/monitor_transit.py FOLDER [FIGURE]

FOLDER holds chicago_transit.csv, the City of Chicago's "CTA - Ridership - Daily Boarding Totals".
If it also holds usincexp_ecm.csv and germanm1.csv, from the R package strucchange, they are
monitored too.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression

from sklearn_breaks import DriftMonitor, OnlineMonitor


def load(path):
    """Return the calendar and the rides of a week and a year before, and the log of the rides."""
    data = pd.read_csv(path).drop_duplicates("service_date")
    data.index = pd.to_datetime(data["service_date"], format="%m/%d/%Y").rename("date")
    data = data.sort_index()
    y = np.log(data["total_rides"])
    X = pd.DataFrame({"day_type": data["day_type"].astype("category")})
    X["weekday"] = X.index.day_of_week
    X["day_of_year"] = X.index.day_of_year
    # Predicting the change from the past year's mean spares the trees the slow decline.
    return X, y - y.rolling(364).mean().shift(7)


def transit(path, figure=None):
    X, y = load(path)
    model = HistGradientBoostingRegressor(random_state=0).fit(X["2010":"2016"], y["2010":"2016"])
    for alarm_on in ("worse", "any"):
        monitor = OnlineMonitor(FrozenEstimator(model), alarm_on=alarm_on)
        monitor.fit(X["2017":"2018"], y["2017":"2018"])
        for _, week in X["2019":"2020"].groupby(pd.Grouper(freq="W")):
            if monitor.update(week, y[week.index]).alarm_:
                break
        print(f"alarm_on={alarm_on!r}", monitor.summary(), sep="\n", end="\n\n")
    if figure:
        from sklearn_breaks.plotting import MonitorDisplay

        MonitorDisplay.from_estimator(monitor).figure_.savefig(figure, dpi=100)


def cusum_alarms(X, targets, n_history):
    """Mark where the OLS-CUSUM of each column of `targets` is beyond its boundary for 5%."""
    X = np.column_stack([np.ones(len(X)), X])
    errors = targets - X @ np.linalg.lstsq(X[:n_history], targets[:n_history])[0]
    variances = np.sum(errors[:n_history] ** 2, axis=0) / (n_history - X.shape[1])
    sums = errors[n_history:].cumsum(axis=0)
    t = np.arange(n_history + 1, len(X) + 1)[:, None] / n_history
    return sums**2 > n_history * variances * t * (t - 1) * (7.78 + np.log(t / (t - 1)))


def published(path, target, n_history):
    X = pd.get_dummies(pd.read_csv(path, index_col=0), drop_first=True, dtype=float)
    y = X.pop(target)
    old = X[:n_history], y[:n_history]
    new = X[n_history:], y[n_history:]
    for estimator in (None, LinearRegression()):
        monitor = OnlineMonitor(estimator, horizon=len(new[1])).fit(*old)
        rows = (slice(row, row + 1) for row in range(n_history, len(y)))
        highest = max(monitor.update(X[row], y[row]).evidence_ for row in rows)
        outcome = f"no alarm, evidence of at most {highest:.2g}"
        if monitor.alarm_:
            row = n_history + monitor.alarm_position_ + 1
            outcome = f"row {row}, {monitor.summary().facts['What moved']}"
        print(f"{path.name}, OnlineMonitor({estimator or ''}): {outcome}")
    row = n_history + cusum_alarms(X, y.to_numpy()[:, None], n_history).argmax() + 1
    noise = np.random.default_rng(0).normal(size=(len(X), 2000))
    false = cusum_alarms(X, noise, n_history).any(axis=0).mean()
    print(f"{path.name}, OLS-CUSUM: row {row}; {false:.0%} false alarms if y is white noise")
    result = DriftMonitor().fit(*old).test(*new)
    print(f"{path.name}, DriftMonitor() on all the new rows: p = {result.pvalue:.2g}")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    transit(folder / "chicago_transit.csv", *sys.argv[2:])
    for name, *options in [
        ("usincexp_ecm.csv", "diff.expenditure", 48),
        ("germanm1.csv", "dm", 118),
    ]:
        if (folder / name).exists():
            published(folder / name, *options)
