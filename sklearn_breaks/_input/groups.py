"""Splitting X into groups by key columns, before its values are validated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sklearn_breaks._input import frames
from sklearn_breaks._input.keys import encode, read_key, without_columns
from sklearn_breaks._input.table import check_aligned
from sklearn_breaks._utils.typing import Array


class GroupBatch(NamedTuple):
    """The rows of a few groups, stacked group by group, to be sent to one worker."""

    X: Any
    extras: dict[str, Array]  # y and sample_weight, by name
    starts: Array  # the first row of each group, then the number of rows

    def __len__(self) -> int:
        return len(self.starts) - 1

    def groups(self) -> Iterator[tuple[Any, dict[str, Array]]]:
        for rows in map(slice, self.starts, self.starts[1:]):
            extras = {name: values[rows] for name, values in self.extras.items()}
            yield frames.take_rows(self.X, rows), extras


@dataclass(frozen=True)
class Groups:
    """X without the columns that name the groups, and each group's rows in the caller's order."""

    X: Any
    columns: list[int]  # the positions of the key columns in the original X
    labels: pd.Index  # of each group
    rows: list[Array]  # the row indices of each group

    @classmethod
    def read(cls, X: Any, by: Any) -> Self:
        keys = list(by) if isinstance(by, list | tuple) else [by]
        if not keys:
            raise ValueError("by names no column. Name the one that tells the groups apart.")
        values, places = zip(*(read_key(X, key, "by") for key in keys), strict=True)
        labels, codes = _combinations(values)
        columns = [place for place in places if place is not None]
        X = without_columns(X, columns)
        levels = [key for key, place in zip(keys, places, strict=True) if place is None]
        if levels:
            X = X.reset_index(drop=True) if len(levels) == X.index.nlevels else X.droplevel(levels)
        order = np.argsort(codes, kind="stable")
        return cls(X, columns, labels, np.split(order, np.bincount(codes).cumsum()[:-1]))

    def batch(self, members: Sequence[int], extras: dict[str, Array]) -> GroupBatch:
        own = [self.rows[member] for member in members]
        rows = np.concatenate(own)
        X = frames.take_rows(self.X, rows)
        if isinstance(X, pd.DataFrame) and isinstance(X.index, pd.MultiIndex):
            X.index = X.index.remove_unused_levels()
        starts = np.cumsum([0, *map(len, own)])
        return GroupBatch(X, {name: values[rows] for name, values in extras.items()}, starts)


def _combinations(keys: Sequence[pd.Index]) -> tuple[pd.Index, Array]:
    """Return the distinct combinations of the keys, and each row's index among them."""
    if not len(keys[0]):
        raise ValueError("X has 0 samples. Check the filter or split that produced it.")
    levels, codes = zip(*(encode(key, "by") for key in keys), strict=True)
    if len(keys) == 1:
        return levels[0], codes[0]
    shape = tuple(map(len, levels))
    found, places = np.unique(np.ravel_multi_index(codes, shape), return_inverse=True)
    names = [level.name for level in levels]
    return pd.MultiIndex(levels, np.unravel_index(found, shape), names=names), places


def read_aligned(name: str, values: Any, X: Any) -> Array:
    """Return y or sample_weight as an array, after checking that it is aligned with X."""
    array = np.asarray(frames.to_pandas(values))
    if array.shape[:1] != np.shape(X)[:1]:
        raise ValueError(
            f"X has {np.shape(X)[0]} rows and {name} has shape {array.shape}: inconsistent numbers "
            f"of samples. Give one value of {name} for each row of X."
        )
    check_aligned(name, values, X.index if isinstance(X, pd.DataFrame) else None)
    if array.dtype.kind == "O" and isinstance(values, pd.Series) and values.dtype.kind in "biuf":
        return values.to_numpy(dtype=float, na_value=np.nan)
    return array
