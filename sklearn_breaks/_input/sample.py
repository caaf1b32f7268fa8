"""A sample ready for estimation: complete rows, in time order."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_breaks._input.clock import Clock
from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._input.table import Table, read_target, reject_missing
from sklearn_breaks._utils.options import is_integer
from sklearn_breaks._utils.typing import Array


class NoCompleteRowsError(ValueError):
    """Dropping the rows with missing values left none."""


@dataclass(frozen=True)
class Sample:
    """The complete rows of X and y in time order, with their places in the caller's data.

    A *row* is an index into `X`. A *position*, which is what users see, is an index into all the
    caller's rows once they are in time order, the dropped ones included.
    """

    X: Array  # (n, d)
    y: Array | None  # (n,) or (n, k)
    table: Table
    positions: Array  # (n,), of each row
    order: Array | None  # the caller's row at each position; None if already in time order
    labels: pd.Index  # of each position
    clock: Clock | None  # of each position
    classes: Array | None = None  # a classifier's labels, into which y holds indices
    callers_weights: Array | None = None  # for each of the caller's rows

    def __len__(self) -> int:
        return len(self.X)

    @property
    def weights(self) -> Array | None:
        return None if self.callers_weights is None else self.callers_weights[self.callers_rows()]

    @property
    def observed(self) -> Array:
        """What a model explains, of shape (k, n): the columns of y, or with no y those of X."""
        return self.X.T if self.y is None else self.y.reshape(len(self), -1).T

    def take(self, start: int, stop: int) -> Self:
        return self.select(slice(start, stop))

    def select(self, rows: slice | Array) -> Self:
        """Return the rows chosen by a slice, a mask or indices."""
        y = None if self.y is None else self.y[rows]
        return replace(self, X=self.X[rows], y=y, positions=self.positions[rows])

    def callers_rows(self) -> Array:
        """Return each row's index in the caller's X, of shape (n,)."""
        return self.positions if self.order is None else self.order[self.positions]

    def in_callers_order(self, values: Array, fill: float) -> Array:
        """Scatter values (n,) to the caller's row order, with `fill` in the dropped rows."""
        spread = np.full(len(self.labels), fill, dtype=values.dtype)
        spread[self.callers_rows()] = values
        return spread

    def regime_starts(self) -> Array:
        """Return the first row of each distinct time, where a regime may start, and then n."""
        if self.clock is None:
            return np.arange(len(self) + 1)
        ticks = self.clock.ticks[self.positions]
        return np.flatnonzero(np.r_[True, ticks[1:] != ticks[:-1], True])

    @cached_property
    def clusters(self) -> Clusters | None:
        """The rows' periods and units, or None if there are no units and no repeated times."""
        if self.clock is None:
            return None
        starts = self.regime_starts()
        if self.table.units is None and len(starts) > len(self):
            return None
        units = None if self.table.units is None else self.table.units.codes[self.callers_rows()]
        weights = self.weights
        return Clusters(starts, units, None if weights is None else weights / weights.mean())

    def by_period(self) -> Self:
        """Return the sample of the periods' means, each at the position of its last row."""
        clusters = self.clusters
        assert clusters is not None
        return replace(
            self,
            X=clusters.means(self.X.T).T,
            y=None if self.y is None else clusters.means(self.y.T).T,
            table=replace(self.table, units=None),
            positions=self.positions[clusters.starts[1:] - 1],
            callers_weights=None,
        )

    def position_of(self, rows: Array | list[int] | slice | int) -> Array:
        """Return the positions at which regimes that start at these rows begin."""
        positions = self.positions[rows]
        if self.clock is None:
            return positions
        # Dropped rows that share the first timestamp belong to the new regime too.
        return self.clock.ticks.searchsorted(self.clock.ticks[positions])

    def row_at(self, when: Any, option: str) -> int:
        """Return the first row at or after a position or a time.

        An integer is a position, unless the clock itself holds numbers.
        """
        if is_integer(when) and not (self.clock and self.clock.is_numeric):
            if not 0 <= when < len(self.labels):
                raise ValueError(
                    f"{option}={when} is not a position among the {len(self.labels)} rows. To "
                    "give a label such as a year, make the index the clock with time='index'."
                )
            position = int(when)
        elif self.clock is not None:
            position = self.clock.locate(when, option)
        elif when in self.labels and self.labels.is_unique:
            position = self.labels.get_loc(when)
        else:
            raise ValueError(
                f"{option}={when!r} is not a position, and the data have no clock. Give X a "
                "DatetimeIndex, or name its clock with time=."
            )
        return int(self.positions.searchsorted(position))


def read_sample(table: Table, y: Any, missing: str, *, many_targets: bool = False) -> Sample:
    """Read y, order the rows by their clock, and reject or drop the incomplete ones."""
    values = table.values
    target = None if y is None else read_target(y, table, many=many_targets)
    complete = _complete_rows(table, target, missing)

    clock = table.clock
    order = None if clock is None else clock.order()
    if clock is not None and order is not None:
        clock = clock.take(order)
        complete = complete[order]
    positions = np.flatnonzero(complete)
    if order is not None or not complete.all():
        rows = positions if order is None else order[positions]
        values = values[rows]
        target = None if target is None else target[rows]
    labels = _labels(table, y) if clock is None else clock.labels
    return Sample(read_only(values), read_only(target), table, positions, order, labels, clock)


def _complete_rows(table: Table, target: Array | None, missing: str) -> Array:
    if missing == "raise":
        table.reject_missing()
        if target is not None:
            reject_missing("y", target, None)
        return np.ones(len(table.values), dtype=bool)
    complete = ~table.incomplete()
    if target is not None:
        complete &= ~np.isnan(target.reshape(len(target), -1)).any(1)
    if not complete.any():
        raise NoCompleteRowsError(
            "Every row has a missing value. Drop the columns that are mostly empty."
        )
    return complete


def _labels(table: Table, y: Any) -> pd.Index:
    """Return the row labels of data with no clock: the index of X or of y, or row numbers."""
    if table.index is not None:
        return table.index
    if isinstance(y, pd.Series | pd.DataFrame):
        return y.index
    return pd.RangeIndex(len(table.values))


def read_only(values: Any) -> Any:
    """Return a view through which a user's moment function cannot change the caller's data."""
    if values is not None:
        values = values.view()
        values.flags.writeable = False
    return values
