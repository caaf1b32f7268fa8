"""Rows grouped by their timestamp. Those of one period may share a shock, so they count as one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.moments.rows import Rows
from sklearn_breaks._utils.typing import Array


class PeriodRows(NamedTuple):
    rows: Rows
    edges: Array  # the first row of each period, then the number of rows
    positions: Array  # of each row, among all those monitored

    @classmethod
    def join(cls, parts: Sequence["PeriodRows"]) -> "PeriodRows":
        if len(parts) == 1:
            return parts[0]
        edges = [parts[0].edges]
        for part in parts[1:]:
            edges.append(edges[-1][-1] + part.edges[1:])
        positions = np.concatenate([part.positions for part in parts])
        return cls(Rows.join([part.rows for part in parts]), np.concatenate(edges), positions)

    @property
    def n_periods(self) -> int:
        return len(self.edges) - 1

    def copy(self) -> "PeriodRows":
        return PeriodRows(self.rows.copy(), self.edges, self.positions.copy())

    def take(self, first: int, stop: int) -> "PeriodRows":
        """Return the periods from `first` up to `stop`."""
        edges = self.edges[first : stop + 1]
        rows = slice(edges[0], edges[-1])
        return PeriodRows(self.rows.take(rows), edges - edges[0], self.positions[rows])

    def without(self, rows: Array) -> "PeriodRows":
        """Return the periods less the marked rows."""
        edges = np.unique(np.concatenate([[0], np.cumsum(~rows)])[self.edges])
        return PeriodRows(self.rows.take(~rows), edges, self.positions[~rows])

    def as_one(self) -> "PeriodRows":
        return self._replace(edges=self.edges[[0, -1]])


def period_sums(values: Array, edges: Array) -> Array:
    """Sum the last axis within periods."""
    if len(edges) - 1 == values.shape[-1]:
        return values
    return np.add.reduceat(values, edges[:-1], axis=-1)
