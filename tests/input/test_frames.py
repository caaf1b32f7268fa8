"""Frames of polars and pyarrow are read as those of pandas are, and handed on as they came."""

import datetime as dt
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from sklearn.compose import make_column_selector
from sklearn.model_selection import cross_val_score

from sklearn_breaks import BreakDetector, GMMRegressor
from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._input import read_table
from sklearn_breaks.datasets import make_iv_breaks

RNG = np.random.default_rng(0)
Z = RNG.normal(size=(2, 120))
COLUMNS = {"x": Z.sum(0) + RNG.normal(size=120), "z1": Z[0], "z2": Z[1]}
Y = COLUMNS["x"] + RNG.normal(size=120) + 8 * (np.arange(120) >= 70)


@pytest.fixture(params=[pl.DataFrame, pa.table], ids=["polars", "pyarrow"])
def frame(request):
    return request.param


def test_a_pandas_y_in_cross_validation(frame):
    if frame is pa.table and sklearn.__version__.startswith("1.6."):
        pytest.skip("scikit-learn 1.6 cannot split a pyarrow table")
    X, y, _ = make_iv_breaks("one-break", 300, random_state=0)
    expected = cross_val_score(GMMRegressor(), X, y)
    found = cross_val_score(GMMRegressor(), frame(X.to_dict("list")), y, error_score="raise")
    np.testing.assert_allclose(found, expected)


def test_names_are_kept_and_checked(frame):
    for estimator in (GMMRegressor(), BreakDetector()):
        estimator.fit(frame(COLUMNS), Y)
        assert list(estimator.feature_names_in_) == ["x", "z1", "z2"]
        assert len(estimator.predict(pd.DataFrame(COLUMNS))) == 120
        with pytest.raises(ValueError, match="in order: 'x', 'z1', 'z2'"):
            estimator.predict(frame(dict(reversed(COLUMNS.items()))))


def test_a_series_is_a_target_or_one_column(frame):
    series = frame({"y": Y})["y"]
    np.testing.assert_array_equal(read_for(None, frame(COLUMNS), series)[1].y, Y)
    assert list(BreakDetector().fit(series).breakpoints_) == [70]


def test_nulls_decimals_and_booleans(frame):
    columns = {
        "integer": [1, None, 3],
        "decimal": [Decimal("1.25"), Decimal("-2.50"), None],
        "boolean": [True, None, False],
        "empty": [None, None, None],
    }
    expected = [[1, 1.25, 1, np.nan], [np.nan, -2.5, np.nan, np.nan], [3, np.nan, 0, np.nan]]
    np.testing.assert_array_equal(read_table(frame(columns)).values, expected)
    with pytest.raises(ValueError, match=r"column 'integer' \(row 1\)"):
        read_for(None, frame(columns), None)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2021-10-31", periods=4, freq="h", tz="Europe/Berlin"),  # 2:00 comes twice
        pd.date_range("2021-01-01", periods=4),
        pd.to_timedelta(range(4), unit="D"),
        pd.Index([2**60 + i for i in range(4)]),
    ],
    ids=["zoned", "naive", "durations", "nanoseconds"],
)
@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_clocks(convert, times):
    X = convert(pd.DataFrame({"t": times[::-1], "x": [3.0, 2, 1, 0]}))
    sample = read_for(None, X, None, time="t")[1]
    assert list(map(str, sample.labels)) == list(map(str, times))
    assert list(sample.X[:, 0]) == [0, 1, 2, 3]


@pytest.mark.parametrize("form", [dt.date.fromisoformat, str])
def test_dates_and_text_as_clocks(frame, form):
    days = [form("2020-03-01"), form("2020-02-29")]
    labels = read_for(None, frame({"t": days, "x": [1, 2]}), None, time="t")[1].labels
    assert list(labels) == [pd.Timestamp("2020-02-29"), pd.Timestamp("2020-03-01")]
    with pytest.raises(ValueError, match="missing in rows 2"):
        read_table(frame({"t": [*days, None], "x": [1, 2, 3]}), "t")


@pytest.mark.parametrize(
    ("column", "kind"), [(["a", "b"], "text"), ([dt.date.min] * 2, "dates"), ([[1], [2]], "mixed")]
)
def test_other_columns_are_named_in_the_error(frame, column, kind):
    with pytest.raises(ValueError, match=f"Column 'c' of X holds {kind}"):
        read_table(frame({"x": [1, 2], "c": column}))


@pytest.mark.parametrize("kind", [pl.DataFrame, pa.table, pd.DataFrame])
def test_rows_come_in_the_users_frame(kind):
    X = kind({"a": [10, 11, 12], "t": [0, 1, 2], "b": [0.5, 1.5, 2.5]})
    rows = read_table(X, "t").rows(np.array([2, 0]))
    assert type(rows) is type(X)
    assert read_table(rows).names == ["a", "b"]
    assert rows["a"].to_numpy().dtype == np.int64
    np.testing.assert_array_equal(read_table(rows).values, [[12, 2.5], [10, 0.5]])


def test_rows_of_an_array():
    rows = read_table(np.arange(6).reshape(3, 2), 0).rows(np.array([2, 0]))
    np.testing.assert_array_equal(rows, [[5], [1]])


def test_selectors_get_the_users_frame(frame):
    seen = set()

    def instruments(X):
        seen.add(type(X))
        return ["z1", "z2"]

    GMMRegressor(endog="x", instruments=instruments).fit(frame(COLUMNS), Y)
    assert seen == {type(frame(COLUMNS))}


@pytest.mark.parametrize(
    "selector",
    [make_column_selector("^z"), lambda X: X.columns.str.startswith("z"), lambda X: X.columns[1:]],
)
def test_selectors_written_for_pandas(frame, selector):
    expected = GMMRegressor(endog="x", instruments=["z1", "z2"]).fit(pd.DataFrame(COLUMNS), Y)
    found = GMMRegressor(endog="x", instruments=selector).fit(frame(COLUMNS), Y)
    np.testing.assert_allclose(found.params_, expected.params_)


def test_changing_takes_a_selector_written_for_pandas(frame):
    detector = BreakDetector(changing=make_column_selector("^x"), n_breaks=1)
    first, second = detector.fit(frame(COLUMNS), Y).estimators_
    assert list(first.coef_ == second.coef_) == [False, True, True]


def test_a_broken_selector_raises_its_error_on_the_users_frame():
    model = GMMRegressor(endog="x", instruments=lambda X: X.select("absent").columns)
    with pytest.raises(pl.exceptions.ColumnNotFoundError):
        model.fit(pl.DataFrame(COLUMNS), Y)


def test_lazy_frames_are_refused():
    X = pl.DataFrame(COLUMNS)
    for call in (
        lambda: GMMRegressor().fit(X.lazy(), Y),
        lambda: GMMRegressor().fit(X, Y).predict(X.lazy()),
        lambda: BreakDetector().fit(X.lazy()),
    ):
        with pytest.raises(TypeError, match=r"lazy LazyFrame.*collect\(\)"):
            call()


def test_polars_needs_no_pyarrow():
    program = """
import sys
sys.modules["pyarrow"] = None
import datetime as dt, decimal, numpy as np, polars as pl
from sklearn_breaks._input import read_table
times = [dt.datetime(2020, 1, day, tzinfo=dt.UTC) for day in (1, 2)]
table = read_table(pl.DataFrame({"t": times, "x": [decimal.Decimal(1), None]}), "t")
print(table.clock.labels[1], table.rows(np.array([0])).shape)
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout.strip() == "2020-01-02 00:00:00+00:00 (1, 1)", run.stderr
