"""Quick least-squares partitions of every fineness, from which the pilot chooses.

Breaks are proposed at every scale, by comparing the windows on either side of a row, and then
merged away under a rising threshold. All the breaks of a partition are handled at once.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from sklearn_breaks._linalg import eliminate, psd_inverse
from sklearn_breaks._scans.noise.regression import ErrorRegression
from sklearn_breaks._scans.running import block_products
from sklearn_breaks._typing import Array

# The grid is as fine as a table of this many numbers allows, which keeps the time linear.
_TABLE_SIZE = 2**17
_FEWEST_BLOCKS = 128
# A proposal is as strong as one in this many would be by chance.
_PROPOSAL_ODDS = 20
_FIRST_RUNG_ODDS = 200
_THRESHOLD_STEP = 1.5
_PIVOT_TOLERANCE = 1e-11


class WindowSums:
    """The least-squares fit of the errors between any two points of a grid of rows."""

    def __init__(self, regression: ErrorRegression, allowed: Array) -> None:
        design = regression.changing
        self.n_changing = len(design)
        self.df = regression.df
        series = np.vstack([design, regression.errors])
        n_blocks = max(_TABLE_SIZE // (len(series) * len(design)), _FEWEST_BLOCKS)
        step = -(-len(allowed) // n_blocks)
        self.rows = np.append(allowed[:-1:step], allowed[-1])
        self.table = np.zeros((len(series), len(design), len(self.rows)))
        np.cumsum(block_products(series, design, self.rows), axis=-1, out=self.table[..., 1:])
        squares = np.cumsum((regression.errors**2).sum(0))
        self.squares = np.append(0.0, squares[self.rows[1:] - 1])
        self.tol = _PIVOT_TOLERANCE * regression.n_rows

    def explained(self, starts: Array, stops: Array) -> Array:
        """Return the sums of squares that the design explains between points of the grid."""
        c = self.n_changing
        sums = self.table.take(stops, axis=-1) - self.table.take(starts, axis=-1)
        if c == 1:
            return (sums[1:, 0] ** 2).sum(0) / np.where(sums[0, 0] > self.tol, sums[0, 0], np.inf)
        system = np.zeros((len(sums), len(sums), len(starts)))
        system[:, :c] = sums
        eliminate(system, c, self.tol)
        return -np.trace(system[c:, c:])

    def gains(self, starts: Array, splits: Array, stops: Array) -> Array:
        """Return what each split adds to the explained sum of squares of its window."""
        firsts = np.concatenate([starts, splits, starts])
        lasts = np.concatenate([splits, stops, stops])
        left, right, whole = self.explained(firsts, lasts).reshape(3, -1)
        return left + right - whole

    def weigh(self, edges: Array) -> tuple[Array, float]:
        """Return each break's gain between its neighbours, and the variance of the errors left.

        A burst of large errors is no regime, so a gain shrinks where they are larger than usual.
        """
        starts = np.concatenate([edges[:-1], edges[:-2]])
        stops = np.concatenate([edges[1:], edges[2:]])
        alone, merged = np.split(self.explained(starts, stops), [len(edges) - 1])
        gains = alone[:-1] + alone[1:] - merged
        lengths = np.diff(self.rows[edges])
        left = np.maximum(np.diff(self.squares[edges]) - alone, 0.0)
        spare = np.maximum(lengths - self.n_changing, 1)
        usual = max(left.sum() / spare.sum(), self.tol / self.rows[-1])
        of_means = left / spare / lengths
        local = (of_means[:-1] + of_means[1:]) / (1 / lengths[:-1] + 1 / lengths[1:])
        return gains / np.maximum(local / usual, 1.0), usual * self.n_changing / self.df

    def fitted(self, design: Array, edges: Array) -> Array:
        """Return each regime's fit to the errors, for edges that are points of the grid."""
        sums = np.diff(self.table[..., edges]).transpose(2, 0, 1)
        return fit_regimes(sums, design, self.rows[edges])

    def windows(self, min_size: int) -> tuple[Array, Array, Array]:
        """Return the centres, half-widths and scales of windows that overlap at every scale."""
        last = len(self.rows) - 1
        width = max(int(np.ceil(min_size * last / self.rows[-1])), 1)
        widths = width * 2 ** np.arange(max(int(np.log2(last / width)), 0) + 1)
        centres = [np.arange(width, last, max(each // 3, 1)) for each in widths.tolist()]
        scales = np.repeat(np.arange(len(widths)), [len(each) for each in centres])
        return np.concatenate(centres), widths[scales], scales


def fit_regimes(sums: Array, design: Array, edges: Array) -> Array:
    """Return the fitted values, given each regime's products of [design, errors] and design."""
    c = len(design)
    coefficients = sums[:, c:] @ psd_inverse(sums[:, :c], _PIVOT_TOLERANCE)[0]
    fitted = np.empty((coefficients.shape[1], design.shape[1]))
    for regime, start, stop in zip(coefficients, edges, edges[1:], strict=False):
        fitted[:, start:stop] = regime @ design[:, start:stop]
    return fitted


def ladder(sums: WindowSums, min_size: int) -> Iterator[tuple[Array, float]]:
    """Yield ever coarser partitions, down to no break.

    Each comes as its edges, which are points of the grid, and its weakest break's chi-square.
    """
    edges = _propose(sums, min_size)
    threshold = sums.weigh(edges)[1] * special.chdtri(sums.df, 1 / _FIRST_RUNG_ODDS)
    while True:
        edges, gains, variance = _merge(sums, edges, threshold, min_size)
        yield edges, gains.min(initial=np.inf) / variance
        if not len(gains):
            return
        threshold = _THRESHOLD_STEP * gains.min() + sums.tol


def _propose(sums: WindowSums, min_size: int) -> Array:
    """Return the edges at which some scale's gain peaks above the noise."""
    last = len(sums.rows) - 1
    centres, widths, scales = sums.windows(min_size)
    if not len(centres):
        return np.array([0, last])
    gains = sums.gains(np.maximum(centres - widths, 0), centres, np.minimum(centres + widths, last))
    # The quietest of the shortest windows hold no break, and so measure the noise.
    finest = gains[scales == 0]
    variance = np.partition(finest, len(finest) // 4)[len(finest) // 4]
    variance /= special.chdtri(sums.df, 0.75)
    variance = min(variance, sums.squares[-1] / sums.rows[-1])
    padded = np.concatenate([[0.0], gains, [0.0]])
    peaks = (gains >= padded[:-2]) & (gains >= padded[2:]) & (gains > 1e-3 * sums.tol)

    def above(variance: float) -> Array:
        strong = gains > variance * special.chdtri(sums.df, 1 / _PROPOSAL_ODDS)
        return np.unique(np.concatenate([[0, last], centres[peaks & strong]]))

    # Where breaks are dense few windows are quiet, and what the proposals leave is less.
    return above(min(variance, sums.weigh(above(variance))[1]))


def _merge(
    sums: WindowSums, edges: Array, threshold: float, min_size: int
) -> tuple[Array, Array, float]:
    """Drop the breaks that gain less than the threshold; return the rest, and `weigh` of them."""
    is_dated = False
    while len(edges) > 2:
        gains, variance = sums.weigh(edges)
        too_short = np.diff(sums.rows[edges]) < min_size
        weak = (gains < threshold) | too_short[:-1] | too_short[1:]
        if weak.any():
            # Of two neighbours only one goes at a time: they may stand for the same break.
            ranks = np.concatenate([[np.inf], np.where(weak, gains, np.inf), [np.inf]])
            dropped = weak & (ranks[1:-1] < ranks[:-2]) & (ranks[1:-1] <= ranks[2:])
            edges = np.delete(edges, 1 + np.flatnonzero(dropped))
            is_dated = False
        elif is_dated:
            return edges, gains, variance
        if not is_dated and not too_short.any():
            edges = _redate(sums, _redate(sums, edges, 1, min_size), 2, min_size)
            is_dated = True
    return edges, np.empty(0), 1.0


def _redate(sums: WindowSums, edges: Array, first: int, min_size: int) -> Array:
    """Move every other break, from the `first`, to its best place between its neighbours."""
    moved = np.arange(first, len(edges) - 1, 2)
    if not len(moved):
        return edges
    before, after = edges[moved - 1], edges[moved + 1]
    lengths = after - before
    starts = np.repeat(before, lengths)
    stops = np.repeat(after, lengths)
    splits = np.arange(before[0], after[-1])
    totals = sums.explained(np.concatenate([starts, splits]), np.concatenate([splits, stops]))
    totals = totals[: len(splits)] + totals[len(splits) :]
    rows = sums.rows[splits]
    totals[np.minimum(rows - sums.rows[starts], sums.rows[stops] - rows) < min_size] = -1.0
    offsets = before - before[0]
    best = np.repeat(np.maximum.reduceat(totals, offsets), lengths)
    edges = edges.copy()
    edges[moved] = np.maximum.reduceat(np.where(totals == best, splits, 0), offsets)
    return edges
