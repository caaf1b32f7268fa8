"""Reading X and y, with errors that name the columns and rows at fault."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from sklearn_breaks._input.clock import Clock
from sklearn_breaks._input.columns import listing, position
from sklearn_breaks._options import suggest
from sklearn_breaks._typing import Array


@dataclass(frozen=True)
class Table:
    """X in the caller's row order, without its time column."""

    values: Array  # (n, d) floats, which may hold NaN
    names: list[str]
    source: Any  # the same columns as a DataFrame, where X was a frame, else `values`
    index: pd.Index | None
    clock: Clock | None
    time_column: int | None = None

    @property
    def has_names(self) -> bool:
        columns = getattr(self.source, "columns", ())
        return len(columns) > 0 and all(isinstance(name, str) for name in columns)

    def reject_missing(self) -> None:
        reject_missing("X", self.values, self.names)


def check_columns(estimator: BaseEstimator, X: Any, *, reset: bool) -> None:
    """Record the columns at fit time, or check them afterwards."""
    try:
        validate_data(estimator, X, skip_check_array=True, reset=reset)
    except ValueError as error:
        if reset or not hasattr(estimator, "feature_names_in_"):
            raise
        expected = listing(estimator.feature_names_in_)
        raise ValueError(f"{error}\nPass the columns used in fit, in order: {expected}.") from None


def as_column(X: Any) -> Any:
    """Return one series as a table of one column, and anything else as it is."""
    if hasattr(X, "to_frame") and len(X.shape) == 1:
        return X.to_frame()
    is_flat = isinstance(X, list | tuple | np.ndarray) and np.ndim(X) == 1
    return np.reshape(X, (-1, 1)) if is_flat else X


def read_table(
    X: Any, time: Any = None, *, index_clock: bool = True, fitted: BaseEstimator | None = None
) -> Table:
    """Read X. `time` names the clock; otherwise a date index is one, if `index_clock`.

    The columns must be those that a `fitted` estimator saw.
    """
    if fitted is not None:
        # A frame's names say most about what is wrong; an array must first prove to be a table.
        if not hasattr(X, "columns"):
            table = read_table(X, time)
            check_columns(fitted, X, reset=False)
            return table
        check_columns(fitted, X, reset=False)
    X = _from_polars(X)
    is_frame = isinstance(X, pd.DataFrame)
    if not is_frame and time is None:
        values = _array_values(X)
        names = [f"x{j}" for j in range(values.shape[1])]
        return Table(_reject_infinite("X", values, names), names, values, None, None)
    frame = X if is_frame else pd.DataFrame(_two_dimensional(X)).infer_objects()
    clock, time_column = None, None
    if time is not None:
        clock, time_column = _find_clock(frame, time, is_frame)
    elif index_clock and isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        clock = Clock.read(frame.index, "the index")
    names = _names(frame)
    if time_column is not None:
        frame = frame.iloc[:, np.arange(len(names)) != time_column]
        del names[time_column]
    if not len(frame):
        raise ValueError("X has 0 samples. Check the filter or split that produced it.")
    values = _reject_infinite("X", _frame_values("X", frame, names), names)
    source, index = (frame, frame.index) if is_frame else (values, None)
    return Table(values, names, source, index, clock, time_column)


def read_target(y: Any, table: Table, *, many: bool = False) -> Array:
    """Read y as floats of shape (n,), or (n, k) where there may be `many` columns."""
    y = _from_polars(y)
    if isinstance(y, pd.Series | pd.DataFrame):
        if (
            table.index is not None
            and len(y) == len(table.index)
            and not y.index.equals(table.index)
        ):
            raise ValueError(
                "X and y have different indexes, so their rows may not match. Align them with "
                "y.loc[X.index], or pass y.to_numpy() if the rows do match by position."
            )
        if isinstance(y, pd.Series) and isinstance(y.dtype, np.dtype) and y.dtype.kind in "biuf":
            values = y.to_numpy(dtype=float)
        else:
            frame = pd.DataFrame(y)
            values = _frame_values("y", frame, [str(name) for name in frame.columns])
            values = values[:, 0] if values.shape[1] == 1 else values
    else:
        values = _array_values(y, name="y", ensure_2d=False)
    if values.ndim == 2 and not (many and values.shape[1] > 1):
        values = column_or_1d(values, warn=True)
    if len(values) != len(table.values):
        raise ValueError(
            f"X has {len(table.values)} rows and y has {len(values)}: inconsistent numbers of "
            "samples. Give one value of y for each row of X."
        )
    return _reject_infinite("y", values, None)


def reject_missing(name: str, values: Array, names: list[str] | None) -> None:
    if np.isnan(values).any():
        raise ValueError(
            f"{name} has missing values (NaN) in {_places(np.isnan(values), names)}. Fill them "
            "in, or set missing='drop' to leave those rows out."
        )


def _reject_infinite(name: str, values: Array, names: list[str] | None) -> Array:
    if np.isinf(values).any():
        raise ValueError(
            f"{name} has infinite values (inf) in {_places(np.isinf(values), names)}. Replace "
            "them, for instance with NaN and missing='drop'."
        )
    return values


def _places(faulty: Array, names: list[str] | None) -> str:
    def rows(mask: Array) -> str:
        return f"row{'s' * int(mask.sum() > 1)} {listing(np.flatnonzero(mask), 5)}"

    if names is None:
        return rows(np.any(faulty.reshape(len(faulty), -1), axis=1))
    columns = np.flatnonzero(faulty.any(0))
    places = [f"column {names[j]!r} ({rows(faulty[:, j])})" for j in columns[:8]]
    return ", ".join(places) + (f" and {len(columns) - 8} more columns" * (len(columns) > 8))


def _from_polars(data: Any) -> Any:
    if not type(data).__module__.startswith("polars"):
        return data
    if hasattr(data, "columns"):
        return pd.DataFrame({name: _from_polars(data[name]) for name in data.columns})
    zone = getattr(data.dtype, "time_zone", None)
    values = data.to_numpy()
    return pd.DatetimeIndex(values, tz="UTC").tz_convert(zone) if zone else values


def _names(frame: pd.DataFrame) -> list[str]:
    names = frame.columns.to_list()
    if all(isinstance(name, str) for name in names):
        if len(set(names)) < len(names):
            repeated = frame.columns[frame.columns.duplicated()]
            raise ValueError(f"X repeats the column names {listing(repeated)}. Rename them.")
        return names
    return [f"x{j}" for j in range(len(names))]


def _two_dimensional(X: Any) -> Array:
    return check_array(X, dtype=None, ensure_all_finite=False)


def _array_values(data: Any, name: str = "X", *, ensure_2d: bool = True) -> Array:
    if not sparse.issparse(data):
        data = (
            np.ma.filled(data.astype(float), np.nan) if np.ma.is_masked(data) else np.asarray(data)
        )
        if data.dtype.kind in "SUMm" or (
            data.dtype.kind == "O" and any(isinstance(item, str) for item in data.flat)
        ):
            raise ValueError(
                f"{name} holds text or dates, not numbers. Encode text first, for instance "
                "with OneHotEncoder, and name a column of dates with time=."
            )
        if data.dtype == float and data.size and data.ndim == (2 if ensure_2d else 1):
            return data
    return check_array(
        data, dtype=np.float64, ensure_all_finite=False, ensure_2d=ensure_2d, input_name=name
    )


def _frame_values(name: str, frame: pd.DataFrame, names: list[str]) -> Array:
    numeric = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")
    for j, dtype in enumerate(frame.dtypes):
        if dtype.kind in "biuf":
            continue
        kind = pd.api.types.infer_dtype(frame.iloc[:, j])
        if kind in ("datetime64", "datetime", "date", "period", "timedelta64"):
            raise ValueError(
                f"Column {names[j]!r} of {name} holds dates. Make it the clock with "
                f"time={names[j]!r} or by moving it to the index, or turn it into numbers."
            )
        if kind not in numeric:
            kind = "text" if kind == "string" else kind
            raise ValueError(
                f"Column {names[j]!r} of {name} holds {kind} values, not numbers. Drop it, or "
                "encode it first with OneHotEncoder or pandas.get_dummies; if it holds dates, "
                f"make it the clock with time={names[j]!r}."
            )
    if all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in frame.dtypes):
        return frame.to_numpy(dtype=float)
    columns = [column.to_numpy(dtype=float, na_value=np.nan) for _, column in frame.items()]
    return np.column_stack(columns)


def _find_clock(frame: pd.DataFrame, time: Any, has_index: bool) -> tuple[Clock, int | None]:
    names = _names(frame)
    if isinstance(time, str) and time not in names:
        if has_index and time in frame.index.names:
            return Clock.read(frame.index.get_level_values(time), "the index"), None
        if has_index and time == "index":
            return Clock.read(frame.index, "the index"), None
        known = [*names, *filter(None, frame.index.names)]
        raise ValueError(
            f"time={time!r} asks for a clock that X does not have: it has {listing(known)}."
            f"{suggest(time, known)} Pass a DataFrame with that column or index, also at "
            "predict time; in a Pipeline, keep frames with set_output(transform='pandas')."
        )
    column = position("time", time, names)
    return Clock.read(frame.iloc[:, column], f"column {names[column]!r}"), column
