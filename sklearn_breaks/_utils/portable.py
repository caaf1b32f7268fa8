"""pandas objects and dictionaries as arrays and plain values, which skops can save."""

import copy
import io
import pickle
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype


def portable(state: Any, memo: dict[int, Any] | None = None) -> Any:
    """Return the state, or a copy with `Parts` for each object inside that must be taken apart."""
    finder = _Finder(io.BytesIO())
    finder.found = {}
    finder.dump(state)
    if memo is None and not finder.found:
        return state
    memo = {} if memo is None else memo
    for key, each in finder.found.items():
        if key not in memo:
            held = memo[key] = object.__new__(Parts)
            memo.setdefault(id(memo), []).append(each)  # so that no other object takes its id
            held.parts = portable(_parts(each), memo)
    return copy.deepcopy(state, memo)


class Parts:
    """What an object is made of. Calling the class, as a loader does, gives that object."""

    parts: tuple

    def __new__(cls, kind: str, *parts: object) -> Any:
        return _BUILDERS[kind](*parts)

    def __reduce__(self) -> tuple:
        return Parts, self.parts


class _Finder(pickle.Pickler):
    """Walks through an object as pickling does."""

    found: dict[int, object]

    def persistent_id(self, obj: object) -> int | None:
        if isinstance(obj, Parts | FunctionType | type):
            return id(obj)
        has_odd_keys = type(obj) is dict and not all(isinstance(key, str) for key in obj)
        if has_odd_keys or type(obj).__module__.partition(".")[0] == "pandas":
            self.found[id(obj)] = obj
            return id(obj)
        return None


def _parts(obj: object) -> tuple:
    """Return a key of `_BUILDERS`, then its arguments."""
    match obj:
        case dict():
            return "dict", list(obj.items())
        case pd.DataFrame():
            return "frame", [column.array for _, column in obj.items()], obj.index, obj.columns
        case pd.Series():
            return "series", obj.array, obj.index, obj.name
        case pd.RangeIndex():
            return "range", obj.start, obj.stop, obj.step, obj.name
        case pd.MultiIndex():
            return "levels", list(obj.levels), list(obj.codes), list(obj.names)
        case pd.DatetimeIndex():
            return "dates", obj.array, obj.freq, obj.name
        case pd.Index():
            return "index", obj.array, obj.name
        case pd.CategoricalDtype():
            return "categories", obj.categories, obj.ordered
        case ExtensionDtype():
            return "dtype", str(obj)
        case pd.Categorical():
            return "codes", obj.codes, obj.dtype
        case pd.arrays.DatetimeArray() | pd.arrays.TimedeltaArray():
            return "ticks", obj.view(np.int64), str(obj.dtype)
        case pd.arrays.PeriodArray():
            return "periods", obj.view(np.int64), obj.freq
        case pd.arrays.IntervalArray():
            return "intervals", obj.left, obj.right, obj.closed
        case ExtensionArray() if obj.dtype.kind in "biuf" and not obj.isna().any():
            return "array", obj.to_numpy(), str(obj.dtype)
        case ExtensionArray():
            return "array", obj.to_numpy(dtype=object, na_value=None).tolist(), str(obj.dtype)
        case pd.offsets.BaseOffset():
            options = {name: value for name, value in obj.kwds.items() if name != "calendar"}
            return "offset", type(obj).__name__, obj.n, obj.normalize, options
        case pd.Timestamp() | pd.Timedelta() | pd.Period() | pd.Interval():
            return "scalar", pd.array([obj])
        case _ if obj is pd.NA or obj is pd.NaT:
            return "missing", obj is pd.NaT
    raise TypeError(f"A {type(obj).__name__} can be saved only with pickle or joblib.")


def _series(values: ExtensionArray, index: pd.Index, name: object = None) -> pd.Series:
    return pd.Series(values, index, values.dtype, name)


def _frame(arrays: list, index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    rows = pd.RangeIndex(len(index))
    frame = pd.DataFrame({j: _series(values, rows) for j, values in enumerate(arrays)}, rows)
    return frame.set_axis(index).set_axis(columns, axis=1)


def _offset(name: str, n: int, normalize: bool, options: dict) -> pd.offsets.BaseOffset:
    family = getattr(pd.offsets, name)
    if not issubclass(family, pd.offsets.BaseOffset):
        raise TypeError(f"{name!r} is not one of pandas' date offsets.")
    return family(n, normalize, **options)


_BUILDERS: dict[str, Callable[..., object]] = {
    "dict": dict,
    "frame": _frame,
    "series": _series,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "dates": lambda values, freq, name: pd.DatetimeIndex(values, freq=freq, name=name),
    "index": lambda values, name: pd.Index(values, values.dtype, name=name, tupleize_cols=False),
    "categories": pd.CategoricalDtype,
    "dtype": pd.api.types.pandas_dtype,
    "codes": lambda codes, dtype: pd.Categorical.from_codes(codes, dtype=dtype),
    "ticks": lambda ticks, dtype: pd.array(ticks, dtype),
    "periods": lambda ordinals, freq: pd.PeriodIndex.from_ordinals(ordinals, freq=freq).array,
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "array": pd.array,
    "offset": _offset,
    "scalar": lambda values: values[0],
    "missing": lambda is_time: pd.NaT if is_time else pd.NA,
}
