"""Three real series, as the forecasting problems of `forecast_comparison.py`."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd


class Problem(NamedTuple):
    X: pd.DataFrame
    y: pd.Series
    horizon: int  # the rows that are predicted after each refit
    day: int  # rows a day


def with_lags(X, y, lags):
    lagged = X.assign(**{f"lag {lag}": y.shift(lag) for lag in lags})
    return lagged.iloc[max(lags) :], y.iloc[max(lags) :]


def load_problems(folder):
    """Return each data set's problem, without and with lags of the target."""
    folder = Path(folder)
    problems = {}
    for name, load in {"Chicago": _chicago, "bikes": _bikes, "electricity": _electricity}.items():
        problem, lags = load(folder)
        problems[name] = problem
        problems[f"{name}, lags"] = Problem(*with_lags(problem.X, problem.y, lags), *problem[2:])
    return problems


def _chicago(folder):
    data = pd.read_csv(folder / "chicago_transit.csv", parse_dates=["service_date"])
    data = data.drop_duplicates("service_date").set_index("service_date").sort_index()
    calendar = {"weekday": data.index.dayofweek, "month": data.index.month}
    X = data[["day_type"]].assign(**calendar).astype("category")
    return Problem(X, data["total_rides"] / 1e6, horizon=28, day=1), [1, 7]


def _bikes(folder):
    data = pd.read_csv(folder / "bike_hour.csv")
    days = pd.to_datetime(data["dteday"], format="%m/%d/%y")
    data.index = days + pd.to_timedelta(data["hr"], unit="h")
    categories = data[["hr", "weekday", "workingday", "weathersit"]].astype("category")
    X = categories.join(data[["temp", "hum", "windspeed"]])
    return Problem(X, data["cnt"], horizon=7 * 24, day=24), [1, 24]


def _electricity(folder):
    data = pd.read_csv(folder / "elec2.csv")
    return Problem(data.drop(columns="class"), data["class"], horizon=7 * 48, day=48), [1, 48]
