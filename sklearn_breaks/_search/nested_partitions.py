"""Quick least-squares partitions of every fineness, from which the pilot chooses.

Breaks are proposed by a moving-sum statistic at every window length, and then merged bottom-up
under a rising threshold. All the breaks of a partition are handled at once.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._search.coarse_to_fine import splits_affordable, surroundings
from sklearn_breaks._search.window_sums import WindowSums
from sklearn_breaks._utils.typing import Array

# A proposal is as strong as one in this many would be by chance.
_PROPOSAL_ODDS = 20
_FIRST_RUNG_ODDS = 200
# In a sample of more rows than this the odds grow in proportion, as a break's price does.
_ROWS_AT_THESE_ODDS = 2000
_THRESHOLD_STEP = 1.5
_MIN_TRIED = 8  # places at once for each break, while it is being dated


def nested_partitions(sums: WindowSums, min_size: int) -> Iterator[tuple[Array, float]]:
    """Yield ever coarser least-squares partitions, down to the best single break and then none.

    Each comes as its edges, which index `sums.rows`, and the chi-square of its weakest break.
    """
    edges = _propose(sums, min_size)
    threshold = sums.gains(edges)[1] * _by_chance(sums, _FIRST_RUNG_ODDS)
    edges, gains, variance = _merge(sums, edges, threshold, min_size)
    while len(gains):
        yield edges, gains.min() / variance
        threshold = _THRESHOLD_STEP * max(gains.min(), 0.0) + sums.tol
        coarser = _merge(sums, edges, threshold, min_size)
        if len(gains) > 1 and not len(coarser[1]):  # the two ends of a pulse go together
            single = _redate(sums, edges[[0, 1, -1]], 1, min_size)
            coarser = single, *sums.gains(single)
        edges, gains, variance = coarser
    yield edges, np.inf


def refined(
    regression: ErrorRegression, allowed: Array, edges: Array, step: int, min_size: int, bar: float
) -> Array:
    """Date to the row the breaks that were found among every `step`-th of the `allowed` rows.

    A large break inside a block makes a regime of that block. Once the break is dated, the other
    end of that regime gains less than the chi-square `bar`, and is dropped.
    """
    while step > 1 and len(edges) > 2:
        rows = surroundings(allowed, edges, np.arange(-step, step + 1))
        sums = WindowSums(regression, rows, edges)
        if sums.step >= step:  # so many breaks that their surroundings are the whole grid
            break
        points = sums.rows.searchsorted(edges)
        edges = sums.rows[_merge(sums, points, bar * sums.gains(points)[1], min_size)[0]]
        step = sums.step
    return edges


def _by_chance(sums: WindowSums, odds: float) -> float:
    """Return the chi-square that chance reaches at these odds."""
    odds *= max(sums.rows[-1] / _ROWS_AT_THESE_ODDS, 1.0)
    return float(special.chdtri(sums.df, 1 / odds))


def _propose(sums: WindowSums, min_size: int) -> Array:
    """Return the edges at which some scale's gain peaks above the noise."""
    last = len(sums.rows) - 1
    centres, widths, scales = sums.windows(min_size)
    if not len(centres):
        return np.array([0, last])
    starts = np.maximum(centres - widths, 0)
    stops = np.minimum(centres + widths, last)
    gains = sums.of_sides(starts, centres, stops) - sums.explained(starts, stops)
    # The quietest of the shortest windows hold no break, and so measure the noise.
    finest = gains[scales == 0]
    variance = np.partition(finest, len(finest) // 4)[len(finest) // 4]
    variance /= special.chdtri(sums.df, 0.75)
    variance = min(variance, sums.squares[-1] / sums.rows[-1])
    padded = np.concatenate([[0.0], gains, [0.0]])
    peaks = (gains >= padded[:-2]) & (gains >= padded[2:]) & (gains > 1e-3 * sums.tol)

    def above(variance: float) -> Array:
        strong = gains > variance * _by_chance(sums, _PROPOSAL_ODDS)
        return np.unique(np.concatenate([[0, last], centres[peaks & strong]]))

    # Where breaks are dense few windows are quiet, and what the proposals leave is less.
    return above(min(variance, sums.gains(above(variance))[1]))


def _merge(
    sums: WindowSums, edges: Array, threshold: float, min_size: int
) -> tuple[Array, Array, float]:
    """Drop the breaks that gain less than the threshold; return the rest, and their `gains`."""
    is_dated = False
    while len(edges) > 2:
        gains, variance = sums.gains(edges)
        rows = sums.rows[edges]
        too_short = rows[1:] - rows[:-1] < min_size
        weak = (gains < threshold) | too_short[:-1] | too_short[1:]
        if weak.any():
            # Of two neighbours only one goes at a time: they may stand for the same break.
            rounded = np.float32(gains) * (gains > sums.tol)  # so that rounding breaks no tie
            ranks = np.concatenate([[np.inf], np.where(weak, rounded, np.inf), [np.inf]])
            dropped = weak & (ranks[1:-1] < ranks[:-2]) & (ranks[1:-1] <= ranks[2:])
            edges = edges[np.concatenate([[True], ~dropped, [True]])]
            is_dated = False
        elif is_dated:
            joined = _joined(sums, edges, threshold, min_size)
            if len(joined) == len(edges):
                return edges, gains, variance
            edges = joined
            is_dated = False
        if not is_dated and not too_short.any():
            edges = _redate(sums, _redate(sums, edges, 1, min_size), 2, min_size)
            is_dated = True
    return edges, np.empty(0), 1.0


def _joined(sums: WindowSums, edges: Array, threshold: float, min_size: int) -> Array:
    """Replace a shortest regime by one break inside it, if that loses less than the threshold.

    With several columns, such a regime can fit a few rows from each side of a large break.
    """
    if sums.n_changing <= 1:
        return edges
    is_shortest = np.diff(sums.rows[edges[1:-1]]) < min_size + sums.step
    for index in np.flatnonzero(is_shortest):
        around = edges[index : index + 4]
        splits = np.arange(around[1], around[2] + 1)
        starts, stops = around[[0, -1], None].repeat(len(splits), axis=1)
        totals = sums.of_sides(starts, splits, stops)
        if sums.explained(around[:-1], around[1:]).sum() - totals.max() < threshold:
            return np.r_[edges[: index + 1], splits[totals.argmax()], edges[index + 3 :]]
    return edges


def _redate(sums: WindowSums, edges: Array, first: int, min_size: int) -> Array:
    """Move every other break, from the `first`, to its best place between its neighbours."""
    points = edges.tolist()
    segments = list(zip(points[first - 1 :: 2], points[first + 1 :: 2], strict=False))
    new = [first + 2 * i for i, each in enumerate(segments) if each not in sums.best_splits]
    if new:
        before, dates, after = edges[np.add.outer([-1, 0, 1], new)]
        found = _best_splits(sums, before, dates, after, min_size).tolist()
        keys = [(points[index - 1], points[index + 1]) for index in new]
        sums.best_splits.update(zip(keys, found, strict=True))
    points[first:-1:2] = [sums.best_splits[each] for each in segments]
    return np.array(points)


def _best_splits(
    sums: WindowSums, before: Array, dates: Array, after: Array, min_size: int
) -> Array:
    """Return the best split of each segment, which is no worse than its present date.

    Where there are too many places, evenly spaced ones are tried, then those around the best.
    """
    low = sums.rows.searchsorted(sums.rows[before] + min_size)
    high = sums.rows.searchsorted(sums.rows[after] - min_size, side="right") - 1
    budget = max(splits_affordable(sums.n_changing), _MIN_TRIED * len(dates))
    while True:
        stride = -(-int((high - low).sum() + 1) // budget)
        firsts = low + (dates - low) % stride
        counts = (high - firsts) // stride + 1
        offsets = counts.cumsum() - counts
        splits = (firsts - stride * offsets).repeat(counts) + stride * np.arange(counts.sum())
        totals = sums.of_sides(before.repeat(counts), splits, after.repeat(counts))
        best = np.maximum.reduceat(totals, offsets).repeat(counts)
        dates = np.maximum.reduceat(splits * (totals == best), offsets)
        if stride == 1:
            return dates
        low = np.maximum(low, dates - stride)
        high = np.minimum(high, dates + stride)
