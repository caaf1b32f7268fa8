"""Real series, as the forecasting problems of `forecast_comparison.py`."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd


class Problem(NamedTuple):
    X: pd.DataFrame
    y: pd.Series
    horizon: int  # the rows that are predicted after each refit
    day: int  # rows a day, or 1 if rows are no finer than that


def with_lags(X, y, lags):
    lagged = X.assign(**{f"lag {lag}": y.shift(lag) for lag in lags})
    return lagged.iloc[max(lags) :], y.iloc[max(lags) :]


def load_problems(folder):
    """Return each data set's problem, without and with lags of the target."""
    loaders = {
        "Chicago": _chicago,
        "bikes": _bikes,
        "electricity": _electricity,
        "Madrid": _madrid,
        "spending": _spending,
    }
    return _with_and_without_lags({name: load(Path(folder)) for name, load in loaders.items()})


def load_other_problems():
    """Return smaller series, which had no part in the design of `BreakWeighted`."""
    loaders = {"water": _water, "approval": _approval, "CO2": _co2, "sea": _sea}
    return _with_and_without_lags({name: load() for name, load in loaders.items()})


def _with_and_without_lags(loaded):
    problems = {}
    for name, (problem, lags) in loaded.items():
        problems[name] = problem
        problems[f"{name}, lags"] = Problem(*with_lags(problem.X, problem.y, lags), *problem[2:])
    return problems


def _chicago(folder):
    data = pd.read_csv(folder / "chicago_transit.csv", parse_dates=["service_date"])
    data = data.drop_duplicates("service_date").set_index("service_date").sort_index()
    calendar = {"weekday": data.index.day_of_week, "month": data.index.month}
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


def _madrid(folder):
    y = _daily(folder / "series" / "madrid_bikes.csv")
    calendar = {"weekday": y.index.day_of_week, "month": y.index.month}
    return Problem(pd.DataFrame(calendar, y.index, dtype="category"), y, horizon=28, day=1), [1, 7]


def _spending(folder):
    y = _daily(folder / "series" / "us_spending.csv")
    X = pd.DataFrame({"weekday": y.index.day_of_week}, y.index, dtype="category")
    return Problem(X, y, horizon=28, day=1), [1, 7]


def _daily(path):
    """Return a series as far as it is daily."""
    y = pd.read_csv(path, index_col="time", parse_dates=True)["value"]
    return y[(y.index - y.index[0]).days == np.arange(len(y))]


def _water():
    from river.datasets import WaterFlow

    data = pd.read_csv(WaterFlow().path)
    X = pd.DataFrame({"hour": data["Time"].str[11:13].astype("category")})
    return Problem(X, data["Water flow [l/s]"], horizon=24, day=24), [1, 24]


def _approval():
    from river.datasets import TrumpApproval

    data = pd.read_csv(TrumpApproval().path).drop(columns="ordinal_date")
    y = data.pop("five_thirty_eight")
    return Problem(data, y, horizon=28, day=1), [1, 7]


def _co2():
    from statsmodels.datasets import co2

    y = co2.load_pandas().data["co2"].dropna()
    X = pd.DataFrame({"month": pd.Categorical(y.index.month)}, y.index)
    return Problem(X, y, horizon=26, day=1), [1, 52]


def _sea():
    from statsmodels.datasets import elnino

    y = pd.Series(elnino.load_pandas().data.drop(columns="YEAR").to_numpy().ravel())
    X = pd.DataFrame({"month": pd.Categorical(y.index % 12)})
    return Problem(X, y, horizon=12, day=1), [1, 12]
