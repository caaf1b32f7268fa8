"""Reading the column or index level that sorts rows into a panel's units, or into groups."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_breaks._input import frames
from sklearn_breaks._input.columns import listing, position
from sklearn_breaks._utils.options import is_integer, suggest
from sklearn_breaks._utils.typing import Array


class Units(NamedTuple):
    """Which unit each of the caller's rows belongs to."""

    labels: pd.Index  # the distinct units, sorted
    codes: Array  # (n_samples,), each row's index into `labels`
    column: int | None  # the position in X, or None for an index level


def read_key(X: Any, key: Any, option: str) -> tuple[pd.Index, int | None]:
    """Return the values that `key` names, and their column's position (None for an index level)."""
    frame = frames.to_pandas(X)
    if isinstance(frame, pd.Series):
        frame = frame.to_frame()
    elif not isinstance(frame, pd.DataFrame):
        if np.ndim(X) != 2:
            raise ValueError(f"{option}={key!r} needs X to be a table with that column.")
        frame = pd.DataFrame(X).infer_objects()
    names = [name if isinstance(name, str) else f"x{j}" for j, name in enumerate(frame.columns)]
    if isinstance(key, str) and key not in names:
        if key in frame.index.names:
            return frame.index.get_level_values(key), None
        known = [*names, *filter(None, frame.index.names)]
        raise ValueError(
            f"{option}={key!r} is not among the columns and index levels of X: {listing(known)}."
            f"{suggest(key, known)} Pass a DataFrame that has it, also at predict time."
        )
    if not (isinstance(key, str) or is_integer(key)):
        raise ValueError(f"{option} must be the name or position of one column; got {key!r}.")
    column = position(option, key, names)
    return pd.Index(frame.iloc[:, column], name=names[column]), column


def encode(values: pd.Index, option: str) -> tuple[pd.Index, Array]:
    """Return the sorted distinct values, and each row's index among them."""
    try:
        codes, labels = values.factorize(sort=True)
    except TypeError as error:
        raise TypeError(
            f"The {option} argument must be a column of strings, numbers or other labels that can "
            f"be put in order: {error}."
        ) from error
    if codes.min(initial=0) < 0:
        raise ValueError(
            f"{option}={values.name!r} is missing in rows {listing(np.flatnonzero(codes < 0), 5)}. "
            "Drop those rows, or give them a label."
        )
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.astype(labels.categories.dtype)
    return labels.rename(values.name), codes.astype(np.int32)


def without_columns(X: Any, columns: list[int]) -> Any:
    if not frames.column_names(X):
        rest = np.delete(X, columns, axis=1)
        return pd.DataFrame(rest).infer_objects() if rest.dtype.kind == "O" else rest
    for column in sorted(columns, reverse=True):
        X = frames.drop_column(X, column)
    return X


def position_without(key: Any, columns: list[int], n_columns: int) -> Any:
    """Return a column's name or position as it is once `columns` have been dropped."""
    if not is_integer(key):
        return key
    place = key + n_columns if key < 0 else key
    if place in columns:
        raise ValueError(f"Column {key} is named for two purposes. Give each its own column.")
    return place - sum(column < place for column in columns)


def split_units(X: Any, unit: Any, time: Any) -> tuple[Units, Any, Any]:
    """Return the units, X without their column, and `time` adjusted to that X."""
    if unit == time:
        raise ValueError(f"unit and time are both {unit!r}. Name a different column for each.")
    values, column = read_key(X, unit, "unit")
    units = Units(*encode(values, "unit"), column)
    if column is not None:
        return units, without_columns(X, [column]), position_without(time, [column], np.shape(X)[1])
    others = [name for name in X.index.names if name != unit]
    if time is None and len(others) == 1:  # the other level of (unit, year)
        time = others[0]
    return units, X, time
