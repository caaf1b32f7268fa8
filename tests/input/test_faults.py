"""The checks that name a broken column."""

import numpy as np
import pandas as pd
import pytest

from sklearn_breaks._input import read_table
from sklearn_breaks._input.faults import FaultFinder, find_faults


def frame(n=3000, seed=0):
    rng = np.random.default_rng(seed)
    columns = {
        "temp": rng.normal(280, 5, n),
        "rain": rng.exponential(size=n) * (rng.random(n) < 0.1),
        "income": np.where(rng.random(n) < 0.3, np.nan, rng.lognormal(size=n)),
        "plan": rng.choice(["free", "paid", "trial"], n, p=[0.5, 0.35, 0.15]),
        "user": rng.zipf(1.3, n).astype(str),
    }
    return pd.DataFrame(columns)


def faults_of(X, n_reference=1000):
    rows = np.arange(len(X))
    return find_faults(read_table(X, raw=True), rows[:n_reference], rows[n_reference:])


INCIDENTS = [
    ("temp", "missing", lambda x: x * np.nan),
    ("temp", "missing", lambda x: x.mask(x.index % 8 == 0)),
    ("income", "missing", lambda x: x.mask(x.index % 2 == 0)),
    ("plan", "missing", lambda x: None),
    ("plan", "unseen category", lambda x: x.replace("trial", "TRIAL")),
    ("user", "unseen category", lambda x: "id-" + x),
    ("temp", "out of range", lambda x: x - 273),
    ("temp", "out of range", lambda x: x * 0),
    ("income", "out of range", lambda x: x * 100),
    ("temp", "stuck", lambda x: 281.0),
    ("rain", "stuck", lambda x: 0.25),
    ("income", "stuck", lambda x: x * 0 + 1),
    ("plan", "stuck", lambda x: "free"),
]


@pytest.mark.parametrize(("name", "kind", "spoil"), INCIDENTS)
def test_a_fault_is_named_once_and_dated(name, kind, spoil):
    X = frame()
    X.loc[2000:, name] = spoil(X.loc[2000:, name])
    (fault,) = faults_of(X)
    assert (X.columns[fault.column], fault.kind) == (name, kind)
    assert abs(fault.start - 1000) < 50
    assert 1000 <= fault.noticed < 1200


def test_batches_do_not_matter_and_the_bounds_hold():
    X = frame()
    for j, (name, _, spoil) in enumerate(INCIDENTS):
        rows = slice(1000 + 140 * j, 1120 + 140 * j)
        X.loc[rows, name] = spoil(X.loc[rows, name])
    whole = faults_of(X)
    assert len(whole) >= 9
    table = read_table(X, raw=True)
    finder = FaultFinder(table, slice(1000))
    found = []
    for batch in np.array_split(table.values[1000:], 700):
        lookback, slack, first = finder.lookback, finder.slack, finder.n_rows
        new = finder.advance(batch)
        assert all(each.start >= lookback and each.noticed + 1 >= first + slack for each in new)
        found += new
    assert found == whole


def test_unbroken_streams_have_no_fault():
    assert sum(bool(faults_of(frame(6000, seed))) for seed in range(30)) <= 1


@pytest.mark.parametrize("start", ["2021-01-27", "2021-06-01", "2021-11-20"])
@pytest.mark.parametrize("n_reference", [20, 300, 1000, 9000])
def test_calendars_counters_and_seasons_are_no_fault(start, n_reference):
    hours = pd.date_range(start, periods=20_000, freq="h")
    parts = ["hour", "day", "day_of_week", "day_of_year", "month", "quarter", "year"]
    X = pd.DataFrame({part: getattr(hours, part) for part in parts})
    X["month name"] = hours.month_name()
    X["year as text"] = hours.year.astype(str)
    X["time"] = hours
    X["counter"] = np.arange(len(X))
    X["temp"] = 15 * np.cos(hours.day_of_year / 58.1) + np.random.default_rng(0).normal(size=len(X))
    assert faults_of(X, n_reference) == []


def test_glitches_in_the_reference_do_not_hide_a_fault():
    X = frame(4000)
    X.loc[10, "temp"] = 1e9
    X.loc[200:450, "rain"] = np.nan
    X.loc[2000:, "temp"] *= 100
    X.loc[2500:, "rain"] = np.nan
    assert [fault[:3] for fault in faults_of(X)] == [
        (0, "out of range", 1000),
        (1, "missing", 1500),
    ]


def test_a_fault_that_returns_is_reported_again():
    X = frame()
    X.loc[[*range(1100, 1200), *range(2500, 2600)], "temp"] = np.nan
    assert [fault.start for fault in faults_of(X)] == [100, 1500]
