"""OnlineMonitor on real tables with incidents planted, for a frozen boosted model and its log.

python benchmarks/monitor_incidents.py FOLDER STUDY [SAMPLES]

FOLDER holds bike_hour.csv, elec2.csv, traffic_hourly.csv and mammography.csv. STUDY is faults,
unbroken, delays, classifiers or traffic. Except under "traffic" the rows are shuffled, so that
the only break is the planted one.
"""

import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from sklearn.base import is_classifier
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression

from sklearn_breaks import DriftMonitor, LoggedClassifier, LoggedRegressor, OnlineMonitor

N_TRAINING = 3000
N_HISTORY = 2000
START = 500  # of the incident, among the monitored rows


def load(folder):
    """Yield each table's name, X and y. Those with no category get one, from a column's thirds."""
    bikes = pd.read_csv(folder / "bike_hour.csv")
    numbers = ["yr", "mnth", "hr", "weekday", "workingday", "temp", "hum", "windspeed"]
    weather = bikes["weathersit"].map({1: "clear", 2: "mist", 3: "rain", 4: "rain"})
    yield "bike_hour", bikes[numbers].assign(kind=weather), bikes["cnt"]
    traffic = pd.read_csv(folder / "traffic_hourly.csv", index_col=0, parse_dates=True)
    X = traffic[["temp", "rain_1h"]].assign(kind=traffic["weather_main"])
    X = X.assign(hour=X.index.hour, weekday=X.index.day_of_week, year=X.index.year)
    yield "traffic_hourly", X, traffic["traffic_volume"]
    for name, target, cut in [
        ("elec2", "class", "nswdemand"),
        ("mammography", "calcification", "a"),
    ]:
        X = pd.read_csv(folder / f"{name}.csv")
        y = X.pop(target)
        yield name, X.assign(kind=pd.qcut(X[cut], 3, ["low", "mid", "high"]).astype(str)), y


MEASUREMENTS = {
    "bike_hour": ["temp", "hum", "windspeed"],
    "traffic_hourly": ["temp"],
    "elec2": ["nswprice", "nswdemand", "vicprice", "vicdemand", "transfer"],
    "mammography": list("abcdef"),
}
INCIDENTS = {
    "missing": lambda column: column * np.nan,
    "unseen category": lambda column: column.replace(column.mode()[0], "renamed"),
    "out of range": lambda column: column * 100,
    "stuck": lambda column: column * 0 + column.iloc[0],
}


def deploy(X, y):
    """Return a boosted model trained on these rows."""
    family = HistGradientBoostingClassifier if y.nunique() == 2 else HistGradientBoostingRegressor
    return family(max_iter=50, random_state=0).fit(categorized(X), y)


def categorized(X):
    return X.astype({"kind": "category"})


def predictions(model, X):
    X = categorized(X)
    return model.predict_proba(X)[:, 1] if is_classifier(model) else model.predict(X)


def run(estimator, *data):
    monitor = OnlineMonitor(estimator)
    with mock.patch("sklearn_breaks._monitoring.online_monitor.check_history"):
        monitor.fit(*(part[:N_HISTORY] for part in data))
    return monitor.update(*(part[N_HISTORY:] for part in data))


def monitors(model, X, y):
    """Return a monitor of the frozen model, and one of its log."""
    logged = (LoggedClassifier if is_classifier(model) else LoggedRegressor)("score")
    log = X.assign(score=predictions(model, X))
    return run(FrozenEstimator(model), categorized(X), y), run(logged, log, y)


def streams(X, y, n_rows, n_samples):
    """Yield a model, and a history and `n_rows` more that it has not seen, in a random order."""
    rng = np.random.default_rng(0)
    training, others = np.split(rng.permutation(len(X)), [N_TRAINING])
    model = deploy(X.iloc[training], y.iloc[training])
    size = N_HISTORY + n_rows
    for _ in range(n_samples):
        rows = rng.choice(others, size, replace=size > len(others))
        yield model, X.iloc[rows].reset_index(drop=True), y.to_numpy()[rows]


def planted(name, X, kind, count):
    choices = ["kind"] if kind == "unseen category" else MEASUREMENTS[name]
    column = choices[count % len(choices)]
    X = X.copy()
    X.loc[N_HISTORY + START :, column] = INCIDENTS[kind](X.loc[N_HISTORY + START :, column])
    return X, column


def faults(tables, n_samples):
    print("share named, with its kind and no other column, within 200 rows: frozen, logged")
    for name, *table in tables:
        for kind in INCIDENTS:
            named = []
            for count, (model, X, y) in enumerate(streams(*table, START + 200, n_samples)):
                X, column = planted(name, X, kind, count)
                found = [each.input_faults_ for each in monitors(model, X, y)]
                found = [each.query("feature != 'score'")[["feature", "kind"]] for each in found]
                named.append([each.to_numpy().tolist() == [[column, kind]] for each in found])
            print(f"{name:15} {kind:16}", *(f"{share:5.0%}" for share in np.mean(named, axis=0)))


def unbroken(tables, n_samples):
    print("share of streams of 10,000 rows with a fault, then an alarm: frozen, logged")
    for name, *table in tables:
        outcomes = [
            [(len(each.input_faults_) > 0, each.alarm_) for each in monitors(*stream)]
            for stream in streams(*table, 10_000, n_samples)
        ]
        print(f"{name:15}", *(f"{share:5.0%}" for share in np.mean(outcomes, axis=0).T.ravel()))


def delays(tables, n_samples):
    print("alarms in 3,000 broken rows (median delay): frozen, logged, plain residuals; then runs")
    print("in which the frozen model's monitor took over twice as long as those, and 20 rows more")
    for name, *table in tables:
        for kind in INCIDENTS:
            late = []
            for count, (model, X, y) in enumerate(streams(*table, START + 3000, n_samples)):
                X, _ = planted(name, X, kind, count)
                found = [*monitors(model, X, y), run(None, y - predictions(model, X))]
                late.append([each.alarm_position_ or np.inf for each in found])
            late = np.array(late).T - START
            cells = [f"{np.isfinite(each).mean():5.0%} ({np.median(each):4.0f})" for each in late]
            n_late = np.sum(np.minimum(late[0], 3000) > 2 * late[2] + 20)
            print(f"{name:15} {kind:16}", *cells, n_late, flush=True)


def classifiers(tables, n_samples):
    """Print the false alarms when the inputs shift, and the relation of y to them does not."""
    rng = np.random.default_rng(0)

    def draw(intercept, shift):
        X = rng.normal(size=(len(shift), 3))
        X[:, 0] += shift
        return X, X[:, 0] + X[:, 1] / 2 + rng.logistic(size=len(X)) + intercept > 0

    step = np.arange(N_HISTORY + 5000) >= N_HISTORY + START
    print("false alarms in 5,000 rows: fitted by the monitor, frozen, boosted, its residuals;")
    print("then DriftMonitor's in a batch of 1,000, with the frozen model")
    for intercept, shift in [(0, 1), (-2, 1), (-2, -1), (-4.4, 0), (-4.4, 1)]:
        alarms = []
        for count in range(n_samples):
            if count % 10 == 0:
                training = draw(intercept, np.zeros(20_000))
                logistic = LogisticRegression().fit(*training)
                boosted = HistGradientBoostingClassifier(random_state=0).fit(*training)
            X, y = draw(intercept, shift * step)
            models = [LogisticRegression(), FrozenEstimator(logistic), FrozenEstimator(boosted)]
            found = [run(model, X, y) for model in models]
            found.append(run(None, y - boosted.predict_proba(X)[:, 1]))
            batches = DriftMonitor(models[1]).fit(X[:N_HISTORY], y[:N_HISTORY])
            alarms.append(
                [*(each.alarm_ for each in found), batches.test(X[-1000:], y[-1000:]).alarm]
            )
        shares = (f"{share:5.0%}" for share in np.mean(alarms, axis=0))
        print(f"{training[1].mean():4.0%} positive, shift of {shift:2} sd", *shares, flush=True)


def traffic(tables, n_samples):
    """Print the alarms a year in the rows' own order, after a year's training and half a year."""
    X, y = next(table for name, *table in tables if name == "traffic_hourly")
    X = categorized(X.drop(columns="year"))
    model = HistGradientBoostingRegressor(random_state=0).fit(X[:"2016-06"], y[:"2016-06"])
    history, later = slice("2016-07", "2016-12"), slice("2017", None)
    years = (X[later].index[-1] - X[later].index[0]).days / 365.25
    print(f"{years:.2f} years monitored, in which R2 is {model.score(X[later], y[later]):.2f}")
    for min_change in (None, "10%"):
        monitor = OnlineMonitor(FrozenEstimator(model), restart=True, min_change=min_change)
        monitor.fit(X[history], y[history]).update(X[later], y[later])
        print(f"min_change={min_change!r}: {len(monitor.alarms_) / years:.1f} alarms a year")
        print(monitor.alarms_.to_string(), monitor.input_faults_.to_string(), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {each.__name__: each for each in (faults, unbroken, delays, classifiers, traffic)}
    studies[sys.argv[2]](load(Path(sys.argv[1])), int(sys.argv[3]) if len(sys.argv) > 3 else 60)
