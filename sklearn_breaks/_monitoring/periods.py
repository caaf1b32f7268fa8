"""Rows grouped by their timestamp. Those of one period may share a shock, so they count as one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_breaks._gmm.moments.rows import Rows
from sklearn_breaks._utils.typing import Array


@dataclass(frozen=True)
class PeriodRows:
    """Successive periods, whose number is its length."""

    rows: Rows
    edges: Array  # the first row of each period, then the number of rows
    positions: Array  # of each row, among all those monitored

    @classmethod
    def join(cls, parts: Sequence["PeriodRows"]) -> "PeriodRows":
        sizes = np.concatenate([[0], *(np.diff(part.edges) for part in parts)])
        positions = np.concatenate([part.positions for part in parts])
        return cls(Rows.join([part.rows for part in parts]), sizes.cumsum(), positions)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def copy(self) -> "PeriodRows":
        return PeriodRows(self.rows.copy(), self.edges, self.positions.copy())

    def take(self, first: int, stop: int | None = None) -> "PeriodRows":
        """Return the periods from `first` up to `stop`, or to the end."""
        edges = self.edges[first : None if stop is None else stop + 1]
        if len(edges) == len(self.edges):
            return self
        rows = slice(edges[0], edges[-1])
        return PeriodRows(self.rows.take(rows), edges - edges[0], self.positions[rows])

    def without(self, rows: Array) -> "PeriodRows":
        """Return the periods less the marked rows."""
        edges = np.unique(np.append(0, np.cumsum(~rows))[self.edges])
        return PeriodRows(self.rows.take(~rows), edges, self.positions[~rows])

    def sums(self, values: Array) -> Array:
        """Sum values of shape (..., row) within the periods."""
        if len(self) == values.shape[-1]:
            return values
        return np.add.reduceat(values, self.edges[:-1], axis=-1)
