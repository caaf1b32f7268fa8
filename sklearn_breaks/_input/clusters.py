"""Rows grouped by period, and in a panel by unit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sklearn_breaks._utils.typing import Array

# With fewer periods than this, a variance clustered by period is too imprecise to use alone, so a
# panel is also clustered by unit.
MANY_PERIODS = 40


@dataclass(frozen=True)
class Clusters:
    """The period, and in a panel the unit, of each of n rows in time order.

    A *period* is a run of rows that share a time. In the arrays that the methods take and return,
    the last axis holds the n rows or the T periods.
    """

    starts: Array  # the first row of each period, then the number of rows
    units: Array | None = None  # (n,), each row's unit as an integer from 0
    weights: Array | None = None  # (n,), the sample weights

    @property
    def n_periods(self) -> int:
        return len(self.starts) - 1

    @property
    def unit_codes(self) -> Array:
        """`units`, for callers that know the data to be a panel."""
        assert self.units is not None
        return self.units

    @property
    def n_units(self) -> int:
        """The number of units that have rows here; zero outside a panel."""
        return 0 if self.units is None else int(np.count_nonzero(np.bincount(self.units)))

    @property
    def n_absorbed(self) -> int:
        """The degrees of freedom that the units' intercepts take, beyond the model's own."""
        return max(self.n_units - 1, 0)

    @property
    def sizes(self) -> Array:
        return np.diff(self.starts)

    @cached_property
    def masses(self) -> Array:
        """The total weight of each period's rows, of shape (T,)."""
        return self.sizes if self.weights is None else self.sums(self.weights)

    @property
    def periods(self) -> Array:
        """The period of each row."""
        return self.spread(np.arange(self.n_periods))

    def sums(self, series: Array) -> Array:
        """Sum by period, from shape (..., n) to (..., T)."""
        return np.add.reduceat(series, self.starts[:-1], axis=-1)

    def means(self, series: Array) -> Array:
        """Take weighted means by period, from shape (..., n) to (..., T)."""
        return self.sums(self.weigh(series)) / self.masses

    def weigh(self, series: Array) -> Array:
        return series if self.weights is None else series * self.weights

    def spread(self, values: Array) -> Array:
        """Repeat each period's value for its rows, from shape (..., T) to (..., n)."""
        return np.repeat(values, self.sizes, axis=-1)

    def rows(self, start: int, stop: int) -> slice:
        """Return the rows of the periods from `start` to before `stop`."""
        return slice(int(self.starts[start]), int(self.starts[stop]))

    def take(self, rows: slice) -> Self:
        """Return the clusters of a slice of rows, which must hold whole periods."""
        start, stop, _ = rows.indices(self.starts[-1])
        first, last = self.starts.searchsorted((start, stop))
        units = None if self.units is None else self.units[rows]
        weights = None if self.weights is None else self.weights[rows]
        return type(self)(self.starts[first : last + 1] - start, units, weights)

    def unit_sums(self, series: Array) -> Array:
        """Sum by unit, from shape (k, n) to (k, n_units)."""
        return np.array([np.bincount(self.unit_codes, each) for each in series])

    def within_units(self, values: Array) -> Array:
        """Subtract each unit's weighted mean from a series (n,): the within transformation."""
        masses = np.bincount(self.unit_codes, self.weights)
        means = np.bincount(self.unit_codes, self.weigh(values)) / np.where(masses > 0, masses, 1)
        return values - means[self.unit_codes]
