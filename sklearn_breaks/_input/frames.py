"""Operations on data frames of any library.

Clocks and results are pandas objects, so pandas is read directly. A *foreign* frame or series,
such as those of polars and pyarrow, is read through narwhals.
"""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from sklearn_breaks._utils.typing import Array


def is_foreign_frame(data: Any) -> bool:
    return isinstance(_wrap(data), nw.DataFrame)


def is_foreign_series(data: Any) -> bool:
    return isinstance(_wrap(data), nw.Series)


def series_as_frame(series: Any) -> Any:
    return _wrap(series).to_frame().to_native()


def column_names(data: Any) -> list[Any]:
    """Return the column names of a frame. Anything else has none."""
    if isinstance(data, pd.DataFrame):
        return data.columns.to_list()
    return _wrap(data).columns if is_foreign_frame(data) else []


def feature_names(frame: Any) -> list[str]:
    """Return a frame's column names if all are text, and otherwise x0, x1 and so on."""
    names = column_names(frame)
    if all(isinstance(name, str) for name in names):
        return names
    return default_names(len(names))


def default_names(n_columns: int) -> list[str]:
    return [f"x{j}" for j in range(n_columns)]


def take_column(frame: Any, position: int) -> pd.Series:
    if isinstance(frame, pd.DataFrame):
        return frame.iloc[:, position]
    return to_pandas(_wrap(frame)[:, position].to_native())


def take_rows(data: Any, indices: Array | slice) -> Any:
    """Return the rows of a frame, series or array that are at these positions."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.iloc[indices]
    if is_foreign_series(data):
        return _wrap(data)[indices].to_native()
    if is_foreign_frame(data):
        return _wrap(data)[indices, :].to_native()
    return data[indices]


def drop_column(frame: Any, position: int) -> Any:
    if isinstance(frame, pd.DataFrame):
        return frame.iloc[:, np.arange(frame.shape[1]) != position]
    wrapped = _wrap(frame)
    return wrapped.drop(wrapped.columns[position]).to_native()


def reverse_column(data: Any, position: int) -> Any:
    """Return a copy of a frame, series or array with one column in reverse row order."""
    backwards = take_rows(data, np.arange(len(data))[::-1])
    if is_foreign_frame(data):
        column = _wrap(backwards)[column_names(data)[position]]
        return _wrap(data).with_columns(column).to_native()
    if isinstance(data, pd.DataFrame):
        data = data.copy()
        data.isetitem(position, backwards.iloc[:, position].array)
        return data
    if not isinstance(data, np.ndarray):
        return backwards
    flat = data.reshape(len(data), -1).copy()
    flat[:, position] = backwards.reshape(flat.shape)[:, position]
    return flat.reshape(data.shape)


def with_dtypes_of(source: Any, frame: Any, skipped: list[Any]) -> Any:
    """Return `frame`, with each column that `source` also has replaced by the original.

    That restores its dtype. The other columns, and those named in `skipped`, become floats.
    """
    if not column_names(source):  # an array, whose columns share one dtype
        return frame.infer_objects() if isinstance(frame, pd.DataFrame) else frame
    own = {name: j for j, name in enumerate(feature_names(source)) if name not in skipped}
    names = column_names(frame)
    if isinstance(frame, pd.DataFrame):
        frame = frame.astype(
            {
                name: float
                for name, dtype in frame.dtypes.items()
                if dtype.kind == "O" and name not in own
            }
        )
        for name in own.keys() & names:
            frame[name] = take_column(source, own[name]).set_axis(frame.index)
        return frame
    wrapped = _wrap(frame)
    columns = []
    for name in names:
        if name in own and type(source) is type(frame):
            columns.append(_wrap(source)[name])
            continue
        values = take_column(source, own[name]) if name in own else wrapped[name]
        dtype = None if name in own else nw.Float64
        columns.append(nw.new_series(name, values.to_list(), dtype, backend=wrapped.implementation))
    return wrapped.with_columns(columns).to_native()


def to_pandas(data: Any) -> Any:
    """Return a foreign frame or series in pandas, and anything else as it is.

    The libraries' own conversions would need pyarrow to be installed.
    """
    wrapped = _wrap(data)
    if wrapped is None:
        return data
    if isinstance(wrapped, nw.Series):
        return pd.Series(_column_values(wrapped), name=wrapped.name)
    return pd.DataFrame({name: _column_values(wrapped[name]) for name in wrapped.columns})


def _wrap(data: Any) -> Any:
    """Return a foreign frame or series in narwhals, and None for anything else."""
    if isinstance(data, np.ndarray | pd.DataFrame | pd.Series):
        return None
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError(
            f"The data are a lazy {type(data).__name__}, whose rows have yet to be computed. "
            "Load them first, with collect() in polars or compute() in Dask."
        )
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def _column_values(column: nw.Series) -> Any:
    dtype = column.dtype
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        in_utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pd.DatetimeIndex(in_utc.to_numpy(), tz="UTC").tz_convert(dtype.time_zone)
    if dtype in (nw.Datetime, nw.Date, nw.Duration):
        return column.to_numpy()
    if not (dtype.is_numeric() or dtype == nw.Boolean):
        return pd.Series(column.to_list(), dtype=object)
    # Integers stay exact where NumPy can hold them: they may be a clock in nanoseconds.
    if column.null_count() or dtype in (nw.Decimal, nw.Int128, nw.UInt128):
        column = column.cast(nw.Float64)
    return column.to_numpy()
