"""Rows grouped by period, and in a panel by unit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sklearn_breaks._utils.typing import Array

# With fewer periods than this, their own spread is too rough a measure of the noise to be relied
# on alone. A panel's units then measure it too.
MANY_PERIODS = 40


@dataclass(frozen=True)
class Clusters:
    """Which rows, of rows in time order, belong together."""

    starts: Array  # the first row of each period, then the number of rows
    units: Array | None = None  # of each row, as integers from 0
    weights: Array | None = None  # of each row, in means

    @property
    def n_periods(self) -> int:
        return len(self.starts) - 1

    @property
    def sizes(self) -> Array:
        return np.diff(self.starts)

    @cached_property
    def masses(self) -> Array:
        """The weight of each period's rows."""
        return self.sizes if self.weights is None else self.sums(self.weights)

    @property
    def periods(self) -> Array:
        """The period of each row."""
        return self.spread(np.arange(self.n_periods))

    def sums(self, series: Array) -> Array:
        """Add up each period's rows, which are the last axis."""
        return np.add.reduceat(series, self.starts[:-1], axis=-1)

    def means(self, series: Array) -> Array:
        return self.sums(self.weigh(series)) / self.masses

    def weigh(self, series: Array) -> Array:
        return series if self.weights is None else series * self.weights

    def spread(self, values: Array) -> Array:
        """Give each row its period's value."""
        return np.repeat(values, self.sizes, axis=-1)

    def rows(self, start: int, stop: int) -> slice:
        """Return the rows of the periods from `start` to before `stop`."""
        return slice(int(self.starts[start]), int(self.starts[stop]))

    def take(self, rows: slice) -> Self:
        """Return the clusters of a run of whole periods, given by its rows."""
        start, stop, _ = rows.indices(self.starts[-1])
        first, last = self.starts.searchsorted((start, stop))
        units = None if self.units is None else self.units[rows]
        weights = None if self.weights is None else self.weights[rows]
        return type(self)(self.starts[first : last + 1] - start, units, weights)

    def unit_sums(self, series: Array) -> Array:
        """Add up each unit's rows, for series of shape (k, n)."""
        assert self.units is not None
        return np.array([np.bincount(self.units, each) for each in series])

    def within_units(self, values: Array) -> Array:
        """Return one series less its units' means."""
        assert self.units is not None
        masses = np.bincount(self.units, self.weights)
        means = np.bincount(self.units, self.weigh(values)) / np.where(masses > 0, masses, 1)
        return values - means[self.units]
