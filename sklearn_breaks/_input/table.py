"""Reading X and y, with errors that name the columns and rows at fault."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from sklearn_breaks._input import frames, surrogates
from sklearn_breaks._input.clock import Clock, clock_of_index
from sklearn_breaks._input.columns import listing, position
from sklearn_breaks._input.keys import Units
from sklearn_breaks._utils.options import suggest
from sklearn_breaks._utils.typing import Array

# A linear model holds X as a dense array, and squares its width at every candidate date.
_MAX_SPARSE_COLUMNS = 1000
_NUMBER_AS_TEXT = r"[-+($€£ ]*\.?\d[\d.,' ]*(?:[eE][-+]?\d+)?[ %)$€£]*"
_DOTTED_DATE = r"\d+\.\d\d?\.\d+"


@dataclass(frozen=True)
class Table:
    """X in the caller's row order, without its time column.

    A *raw* table is for an estimator that is given `source` unconverted. Its `values` only serve
    to compare rows: categories are hashed, and a sparse matrix is projected on a few columns.
    """

    values: Array  # (n, d) floats, which may hold NaN
    names: list[str]
    source: Any  # the same columns in the user's kind of frame, or `values` if X was an array
    index: pd.Index | None  # which only pandas has
    clock: Clock | None
    time_column: int | None = None
    categorical: Array | None = None  # which columns of a raw table are not numbers
    keeps_missing: bool = False  # whether a row with NaN counts as complete
    units: Units | None = None  # of a panel, whose column is left out too
    # A cache of costly results for these rows, which lives as long as the table.
    memo: dict[Any, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def is_raw(self) -> bool:
        return self.categorical is not None

    @property
    def has_names(self) -> bool:
        columns = frames.column_names(self.source)
        return bool(columns) and all(isinstance(name, str) for name in columns)

    def rows(self, indices: Array) -> Any:
        """Return these rows without the time column, in the user's type of frame."""
        return frames.take_rows(self.source, indices)

    def features(self) -> Any:
        """Return X as a transformer outputs it: floats, unless it is sparse or has categories."""
        if sparse.issparse(self.source):
            return self.source
        if self.categorical is None or not self.categorical.any():
            return self.values
        return self.cells(np.arange(len(self.values)))

    def cells(self, indices: Array) -> Array:
        """Return the user's own values in these rows of a dense table, as objects."""
        cells = np.asarray(frames.to_pandas(self.rows(indices)), dtype=object)
        return cells.reshape(len(indices), -1)

    def column(self, position: int) -> Array:
        if sparse.issparse(self.source):
            return self.source[:, [position]].toarray()[:, 0].astype(float)
        return self.values[:, position]

    def incomplete(self) -> Array:
        """Return a mask (n,) of the rows that missing values make unusable."""
        if self.keeps_missing:
            return np.zeros(len(self.values), dtype=bool)
        return np.any(np.isnan(self.values), axis=1)

    def reject_missing(self) -> None:
        if not self.keeps_missing:
            reject_missing("X", self.values, self.names)


def check_columns(estimator: BaseEstimator, X: Any, *, reset: bool) -> None:
    """Record the columns at fit time, or check them afterwards."""
    if frames.is_foreign_frame(X):
        # Which frames scikit-learn can take names from depends on its version.
        X = pd.DataFrame(columns=frames.column_names(X))
    try:
        validate_data(estimator, X, skip_check_array=True, reset=reset)
    except ValueError as error:
        if reset or not hasattr(estimator, "feature_names_in_"):
            raise
        expected = listing(estimator.feature_names_in_)
        raise ValueError(f"{error}\nPass the columns used in fit, in order: {expected}.") from None


def as_column(X: Any) -> Any:
    """Return one series as a table of one column, and anything else as it is."""
    if isinstance(X, pd.Series | pd.Index):
        return X.to_frame()
    if frames.is_foreign_series(X):
        return frames.series_as_frame(X)
    is_flat = isinstance(X, list | tuple | np.ndarray) and np.ndim(X) == 1
    return np.reshape(X, (-1, 1)) if is_flat else X


def read_table(
    X: Any,
    time: Any = None,
    *,
    index_clock: bool = True,
    fitted: BaseEstimator | None = None,
    raw: bool = False,
) -> Table:
    """Read X. `time` names the clock; otherwise a date index is one, if `index_clock`.

    The columns must be those that a `fitted` estimator saw. They must hold numbers, unless the
    table is to be `raw`.
    """
    if fitted is not None:
        # Check a frame's names first, for the clearest error, and an array's width last.
        if not frames.column_names(X):
            table = read_table(X, time, raw=raw)
            check_columns(fitted, X, reset=False)
            return table
        check_columns(fitted, X, reset=False)
    frame = frames.to_pandas(X)
    if isinstance(frame, pd.DataFrame):
        return _read_frame(X, frame, time, index_clock, raw)
    if sparse.issparse(X):
        return _read_sparse(X, time, raw)
    if raw and time is None:
        return _read_raw_array(X, frame, index_clock)
    if time is None:
        values = _array_values(X)
        names = frames.default_names(values.shape[1])
        return Table(_reject_infinite("X", values, names), names, values, None, None)
    frame = pd.DataFrame(check_array(X, dtype=None, ensure_all_finite=False)).infer_objects()
    clock, time_column = _find_clock(frame, time, has_index=False)
    features, values, names, categorical = _features(frame, time_column, raw)
    source = features.to_numpy() if raw else values
    return Table(values, names, source, None, clock, time_column, categorical)


def _read_sparse(X: Any, time: Any, raw: bool) -> Table:
    if time is not None:
        raise ValueError(
            f"time={time!r} asks for a clock, but X is sparse. Put the rows in time order and "
            "leave time out, or pass a DataFrame."
        )
    X = check_array(X, accept_sparse="csr", ensure_all_finite=False)
    names = frames.default_names(X.shape[1])
    if raw:
        numeric = np.zeros(len(names), dtype=bool)
        return Table(surrogates.of_sparse(X), names, X, None, None, categorical=numeric)
    if len(names) > _MAX_SPARSE_COLUMNS:
        raise ValueError(
            f"X is sparse with {len(names)} columns, too many to give each a coefficient in every "
            "regime. Use a scikit-learn model as the estimator, such as Ridge(), which takes X "
            "as it is."
        )
    return Table(_reject_infinite("X", X.toarray().astype(float), names), names, X, None, None)


def _read_raw_array(X: Any, in_pandas: Any, index_clock: bool) -> Table:
    """Read an array of any shape and type, or one series of texts."""
    if isinstance(in_pandas, pd.Series):
        return replace(_read_frame(X, in_pandas.to_frame(), None, index_clock, True), source=X)
    is_text = isinstance(X, list | tuple) and any(isinstance(item, str) for item in X)
    X = np.array(X, dtype=object) if is_text else np.asanyarray(X)
    if X.dtype.kind in "SU" and X.ndim == 2:  # a list of mixed rows was turned into text
        X = np.array(in_pandas, dtype=object)
    if X.dtype.kind in "OSU" and X.size:
        frame = pd.DataFrame(X.reshape(len(X), -1)).infer_objects()
        values, categorical = surrogates.of_frame(frame)
    else:
        values = _array_values(X.reshape(len(X), -1) if X.ndim > 2 else X)
        values = np.where(np.isinf(values), np.nan, values)
        categorical = np.zeros(values.shape[1], dtype=bool)
    names = frames.default_names(values.shape[1])
    return Table(values, names, X, None, None, categorical=categorical)


def _read_frame(X: Any, frame: pd.DataFrame, time: Any, index_clock: bool, raw: bool) -> Table:
    """Read the user's frame X, of which `frame` is the pandas form."""
    clock = None
    time_column = None
    if time is not None:
        clock, time_column = _find_clock(frame, time, has_index=True)
    elif index_clock:
        clock = clock_of_index(frame.index)
    features, values, names, categorical = _features(frame, time_column, raw)
    if frame is X or isinstance(X, pd.Series):
        return Table(values, names, features, frame.index, clock, time_column, categorical)
    source = X if time_column is None else frames.drop_column(X, time_column)
    # A foreign frame has no index for y to be aligned with, unless its row numbers are the clock.
    index_is_clock = clock is not None and time_column is None
    index = frame.index if index_is_clock else None
    return Table(values, names, source, index, clock, time_column, categorical)


def _features(
    frame: pd.DataFrame, time_column: int | None, raw: bool
) -> tuple[pd.DataFrame, Array, list[str], Array | None]:
    """Drop the time column, and return the frame, its floats, names and categorical mask."""
    names = _names(frame)
    if time_column is not None:
        frame = frames.drop_column(frame, time_column)
        del names[time_column]
    if not len(frame):
        raise ValueError("X has 0 samples. Check the filter or split that produced it.")
    if raw:
        values, categorical = surrogates.of_frame(frame)
        return frame, values, names, categorical
    values = _frame_values("X", frame, names)
    return frame, _reject_infinite("X", values, names), names, None


def read_target(y: Any, table: Table, *, many: bool = False) -> Array:
    """Read y as floats of shape (n,), or (n, k) where there may be `many` columns."""
    check_aligned("y", y, table.index)
    values = _target_values(frames.to_pandas(y))
    if values.ndim == 2 and not (many and values.shape[1] > 1):
        values = column_or_1d(values, warn=True)
    if len(values) != len(table.values):
        raise ValueError(
            f"X has {len(table.values)} rows and y has {len(values)}: inconsistent numbers of "
            "samples. Give one value of y for each row of X."
        )
    return _reject_infinite("y", values, None)


def check_aligned(name: str, values: Any, index: pd.Index | None) -> None:
    """Raise if the values have an index as long as X's, but another one."""
    if index is None or not isinstance(values, pd.Series | pd.DataFrame):
        return
    if len(values) == len(index) and not values.index.equals(index):
        raise ValueError(
            f"X and {name} have different indexes, so their rows may not match. Align them with "
            f"{name}.loc[X.index], or pass {name}.to_numpy() if the rows do match by position."
        )


def _target_values(y: Any) -> Array:
    if not isinstance(y, pd.Series | pd.DataFrame):
        return _array_values(y, name="y", ensure_2d=False)
    if y.ndim == 1 and isinstance(y.dtype, np.dtype) and y.dtype.kind in "biuf":
        return y.to_numpy(dtype=float)
    frame = pd.DataFrame(y)
    values = _frame_values("y", frame, [*map(str, frame.columns)])
    return values[:, 0] if values.shape[1] == 1 else values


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
        noun = "rows" if mask.sum() > 1 else "row"
        return f"{noun} {listing(np.flatnonzero(mask), 5)}"

    if names is None:
        return rows(np.any(faulty.reshape(len(faulty), -1), axis=1))
    columns = np.flatnonzero(faulty.any(0))
    places = [f"column {names[j]!r} ({rows(faulty[:, j])})" for j in columns[:8]]
    more = f" and {len(columns) - 8} more columns" if len(columns) > 8 else ""
    return ", ".join(places) + more


def _names(frame: pd.DataFrame) -> list[str]:
    names = frames.feature_names(frame)
    if len(set(names)) < len(names):
        repeated = frame.columns[frame.columns.duplicated()]
        raise ValueError(f"X repeats the column names {listing(repeated)}. Rename them.")
    return names


def _array_values(data: Any, name: str = "X", *, ensure_2d: bool = True) -> Array:
    if not sparse.issparse(data):
        if np.ma.is_masked(data):
            data = np.ma.filled(data.astype(float), np.nan)
        data = np.asarray(data)
        holds_text = data.dtype.kind == "O" and any(isinstance(item, str) for item in data.flat)
        if holds_text or data.dtype.kind in "SU":
            _reject_numbers_as_text(name, pd.Series(data.ravel()))
        if holds_text or data.dtype.kind in "SUMm":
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
    dtypes = frame.dtypes.to_list()
    for j, dtype in enumerate(dtypes):
        if dtype.kind in "biuf":
            continue
        kind = pd.api.types.infer_dtype(frame.iloc[:, j])
        if kind in surrogates.NUMBERS:
            continue
        kind = "text" if kind == "string" else kind
        if kind not in (*surrogates.TIMES, "categorical"):
            place = "y" if name == "y" and len(names) == 1 else f"Column {names[j]!r} of {name}"
            _reject_numbers_as_text(place, frame.iloc[:, j])
        if name == "y":
            raise ValueError(
                f"y holds {kind} values, not numbers. Turn them "
                "into numbers, or if they are classes use a classifier as the estimator."
            )
        if kind in surrogates.TIMES:
            raise ValueError(
                f"Column {names[j]!r} of {name} holds dates. Make it the clock with "
                f"time={names[j]!r} or by moving it to the index, or turn it into numbers."
            )
        raise ValueError(
            f"Column {names[j]!r} of {name} holds {kind} values, not numbers. Drop it, or "
            "encode it first with OneHotEncoder or pandas.get_dummies; if it holds dates, "
            f"make it the clock with time={names[j]!r}."
        )
    if all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in dtypes):
        return frame.to_numpy(dtype=float)
    columns = [column.to_numpy(dtype=float, na_value=np.nan) for _, column in frame.items()]
    return np.column_stack(columns)


def _reject_numbers_as_text(place: str, column: pd.Series) -> None:
    """Raise if most of a column's values are numbers, as read_csv leaves "1,234.5" or "12%"."""
    text = column.dropna().astype(str).str.strip()
    is_number = text.str.fullmatch(_NUMBER_AS_TEXT) & ~text.str.fullmatch(_DOTTED_DATE)
    if 2 * is_number.sum() > len(text):
        faulty = text[pd.to_numeric(text, errors="coerce").isna()]
        raise ValueError(
            f"{place} holds numbers as text, such as {[*faulty, *text][0]!r}. "
            "Parse them with pandas.to_numeric, or give read_csv thousands=, decimal= or "
            "na_values=."
        )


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
