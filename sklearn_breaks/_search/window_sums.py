"""The least-squares fit of the errors between any two points of a grid of rows."""

import numpy as np

from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._search.running_sums import block_products
from sklearn_breaks._utils.linalg import (
    eliminate,
    empty_systems,
    prefix_sums,
    take_systems,
)
from sklearn_breaks._utils.tolerances import ROUNDING_ERROR
from sklearn_breaks._utils.typing import Array

# The grid is as fine as a table of this many numbers allows, which keeps the time linear.
_TABLE_SIZE = 2**17
_MIN_BLOCKS = 128
_MAX_REMEMBERED = 512  # points of a grid whose windows are each solved only once
_BATCH_SIZE = 2**18  # numbers in the systems solved at once: about what the cache holds


class WindowSums:
    """Running sums at some of the `allowed` rows, and at all the `required` ones.

    A point is an index into those `rows`.
    """

    def __init__(
        self,
        regression: ErrorRegression,
        allowed: Array,
        required: Array | None = None,
        is_uneven: bool = False,
    ) -> None:
        self.is_uneven = is_uneven  # whether the size of the noise is known to vary
        design = regression.changing
        self.n_changing = len(design)
        self.df = regression.df
        series = np.vstack([design, regression.errors])
        n_blocks = max(_TABLE_SIZE // (len(series) * len(design)), _MIN_BLOCKS)
        self.step = -(-len(allowed) // n_blocks)
        self.rows = np.append(allowed[: -1 : self.step], allowed[-1])
        if required is not None:
            self.rows = np.union1d(self.rows, required)
        n_points = len(self.rows)
        self.table = empty_systems(len(series), len(design), n_points)
        self.table[..., 0] = 0.0
        np.cumsum(block_products(series, design, self.rows), axis=-1, out=self.table[..., 1:])
        squares = np.einsum("it,it->t", regression.errors, regression.errors)
        self.squares = prefix_sums(np.add.reduceat(squares, self.rows[:-1]))
        self.tol = ROUNDING_ERROR * regression.n_rows
        self.best_splits: dict[tuple[int, int], int] = {}  # of the segments searched so far
        self._known = None
        if self.n_changing > 1 and n_points <= _MAX_REMEMBERED:
            self._known = np.full(n_points**2, np.nan)

    def explained(self, starts: Array, stops: Array) -> Array:
        """Return the sums of squares that the design explains between points."""
        if self._known is None:
            return self._solve(starts, stops)
        keys = starts * len(self.rows) + stops
        new = keys[np.isnan(self._known[keys])]
        if len(new):
            new = np.unique(new)
            self._known[new] = self._solve(*np.divmod(new, len(self.rows)))
        return self._known[keys]

    def _solve(self, starts: Array, stops: Array) -> Array:
        c = self.n_changing
        if len(self.table) == 2:  # one column and one series
            sizes, products = (each[stops] - each[starts] for each in self.table[:, 0])
            sizes[sizes <= self.tol] = np.inf
            return products**2 / sizes
        size = len(self.table)
        batch = max(_BATCH_SIZE // size**2, 1)
        found = np.empty(len(starts))
        for first in range(0, len(starts), batch):
            some = slice(first, first + batch)
            system = empty_systems(size, size, len(found[some]))
            before = take_systems(self.table, starts[some])
            np.subtract(take_systems(self.table, stops[some]), before, out=system[:, :c])
            system[:, c:] = 0.0
            eliminate(system, c, self.tol)
            found[some] = -np.trace(system[c:, c:])
        return found

    def of_sides(self, starts: Array, splits: Array, stops: Array) -> Array:
        """Return what the design explains on the two sides of each split together."""
        both = self.explained(np.concatenate([starts, splits]), np.concatenate([splits, stops]))
        return both[: len(splits)] + both[len(splits) :]

    def gains(self, edges: Array) -> tuple[Array, float]:
        """Return each break's gain between its neighbours, and the variance of the errors left.

        In uneven noise a gain shrinks where the errors are larger than usual: a burst is no regime.
        """
        starts = np.concatenate([edges[:-1], edges[:-2]])
        stops = np.concatenate([edges[1:], edges[2:]])
        explained = self.explained(starts, stops)
        alone = explained[: len(edges) - 1]
        gains = alone[:-1] + alone[1:] - explained[len(alone) :]
        rows = self.rows[edges]
        lengths = rows[1:] - rows[:-1]
        squares = self.squares[edges]
        left = np.maximum(squares[1:] - squares[:-1] - alone, 0.0)
        spare = np.maximum(lengths - self.n_changing, 1)
        usual = max(left.sum() / spare.sum(), self.tol / self.rows[-1])
        if self.is_uneven:
            of_means = left / spare / lengths
            local = (of_means[:-1] + of_means[1:]) / (1 / lengths[:-1] + 1 / lengths[1:])
            gains /= np.maximum(local / usual, 1.0)
        return gains, usual * self.n_changing / self.df

    def windows(self, min_size: int) -> tuple[Array, Array, Array]:
        """Return the centres, half-widths and scales of windows that overlap at every scale."""
        last = len(self.rows) - 1
        width = max(int(np.ceil(min_size * last / self.rows[-1])), 1)
        widths = width * 2 ** np.arange(max(int(np.log2(last / width)), 0) + 1)
        centres = [np.arange(width, last, max(each // 3, 1)) for each in widths.tolist()]
        scales = np.repeat(np.arange(len(widths)), [len(each) for each in centres])
        return np.concatenate(centres), widths[scales], scales
