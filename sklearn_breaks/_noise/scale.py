"""The size of the noise in each row: a factor for the phase of a cycle, times one for the time.

Both are fitted to absolute values by Laplace's likelihood, which heavy tails do not mislead.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage

from sklearn_breaks._utils.linalg import prefix_sums, sizes_of
from sklearn_breaks._utils.order_statistics import neighbours, quantile
from sklearn_breaks._utils.partition import cheapest_partition
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

SHORTEST_BURST = 5  # rows; fewer large errors than this are outliers or a jump
_PENALTY = 3.0  # times log n, for a change of scale or a cycle in it
_PLAUSIBLE = 4.0  # the chi-square by which a date of such a change may fit worse than the best
_N_BLOCKS = 100  # among which changes are first placed
_SPIKE = 5.0  # times the median size nearby, at which a lone spike is clipped
_USUAL_SHARE = 0.85  # of the sizes, which are never clipped: in counts the median is often zero
_SMALLEST = 0.01  # of the usual scale, so that a constant stretch has a finite weight
# Of the usual scale. Even a day on which a shop is closed holds the error of the fitted season.
_QUIETEST_PHASE = 0.3
_MIN_CYCLES = 3
_PADDING = 8  # frequencies tried for each cycle over the sample


class Cycle(NamedTuple):
    """A season, with whose phase the size of the noise may vary."""

    time: Array  # (n,), of every row, in cycles
    grows: bool = False  # whether the season is in proportion to the level


def fit_scale(shocks: Array, cycles: Sequence[Cycle] = (), overlap: int = 1) -> Array | None:
    """Return the relative scale (n,) of nearly independent shocks, or None if it is constant.

    `cycles` are those of any known seasons. Shocks that are built from neighbouring rows repeat
    one another, about `overlap` times.
    """
    sizes = np.abs(shocks)
    n = len(sizes)
    if n < 4 * SHORTEST_BURST or not sizes.any():
        return None
    penalty = overlap * _PENALTY * np.log(n)
    by_phase: Array | float = 1.0
    for cycle in cycles or _clear_cycles(sizes, penalty):
        own = _by_phase(sizes / by_phase, cycle.time, penalty)
        # Such a season leaves its lowest phases a step wherever its gain has one. If they had much
        # more weight, they would confirm any break.
        if not cycle.grows or np.min(own) > np.mean(own) / 2:
            by_phase = by_phase * own
    scale = by_phase * _by_time(sizes / by_phase, penalty)
    if isinstance(scale, float) or np.ptp(scale) == 0:
        return None
    return scale / sizes_of(scale)


def scale_of_regimes(errors: Array, edges: Sequence[int]) -> Array:
    """Return the relative scale (n,) that is constant between given edges."""
    sizes = np.array([each.std() for each in np.split(errors, edges[1:-1])])
    return np.maximum(sizes / (errors.std() + TINY), _SMALLEST).repeat(np.diff(edges))


def fits_better(shocks: Array, scale: Array) -> bool:
    """Whether a given relative scale suits the shocks better than a constant one does."""
    sizes = np.abs(shocks) + TINY
    fitted = scale * np.mean(sizes / scale)
    return _laplace_cost(sizes, fitted) < _laplace_cost(sizes, sizes.mean())


def count_constant(shocks: Array, scale: Array | None) -> int:
    """Return the number of rows that lie in stretches with no noise at all."""
    if scale is None:
        return 0
    return int(np.sum((np.abs(shocks) < 1e-9) & (scale < _SPIKE * _SMALLEST * scale.max())))


def roughness(series: Array) -> Array:
    """Return shocks that neither a level nor a ramp disturbs: the second differences."""
    if len(series) < 3:
        return np.zeros_like(series)
    shocks = np.diff(series, 2)
    return np.concatenate([shocks[:1], shocks, shocks[-1:]])


def _laplace_cost(sizes: Array, scale: Array | float) -> float:
    return 2 * float(np.sum(sizes / scale + np.log(scale)))


def _recurring(sizes: Array) -> float:
    """Return the largest size that is reached too often to be a lone spike."""
    rank = len(sizes) - max(SHORTEST_BURST, len(sizes) // 100)
    return np.partition(sizes, rank)[rank]


def _dispersion(ratios: Array) -> float:
    """Return how much more the sizes vary about their scale than Laplace's law allows.

    It is large for rare events, whose gaps would otherwise pass for quiet stretches.
    """
    clipped = np.minimum(ratios, _recurring(ratios))
    return max(clipped.var() / (clipped.mean() ** 2 + TINY), 1.0) if clipped.any() else 1.0


def _clear_cycles(sizes: Array, penalty: float) -> list[Cycle]:
    """Return the sizes' strongest cycle, if it could be worth its penalty."""
    n = len(sizes)
    centred = np.minimum(sizes / sizes.mean(), _SPIKE)
    centred = (centred - centred.mean()).astype(np.float32)  # which halves the time
    for padding in (2, _PADDING):  # most series have no cycle, which a coarse grid shows quickly
        size = fft.next_fast_len(padding * n, real=True)
        lowest = _MIN_CYCLES * size // n
        power = np.abs(fft.rfft(centred, size)[lowest:]) ** 2
        if 2 * power.max() <= penalty * (centred @ centred):
            return []
    period = size / (lowest + power.argmax())
    is_whole = abs(n / period - n / round(period)) < 2 / _PADDING
    return [Cycle((np.arange(n) + 0.5) / (round(period) if is_whole else period))]


def _by_phase(sizes: Array, time: Array, penalty: float) -> Array | float:
    """Return each row's scale as the other cycles show it at the same phase, or 1."""
    n = len(sizes)
    turns = (time - np.floor(time.min())).astype(int)
    n_cycles = turns.max() + 1
    n_phases = max(round(n / (np.ptp(time) * n / (n - 1) + TINY)), 2)
    if n_cycles < _MIN_CYCLES:
        return 1.0
    cells = turns * n_phases + (time % 1 * n_phases).astype(int)
    # A size that half the cycles do not reach is no part of the season.
    rank = n - 1 - n_cycles // 2
    sizes = np.minimum(sizes, np.partition(sizes, rank)[rank])
    usual = sizes.mean()
    if not usual:
        return 1.0
    tables = np.array([np.bincount(cells, each, n_cycles * n_phases) for each in (sizes, None)])
    tables = tables.reshape(2, n_cycles, n_phases)
    others = tables.sum(1, keepdims=True) - tables
    options = []
    for width in 2 ** np.arange(1, int(np.log2(n_phases)) + 1) - 1:
        sums, counts = ndimage.uniform_filter1d(others, width, mode="wrap").reshape(2, -1)[:, cells]
        scale = np.maximum(sums / np.maximum(counts, 0.5 / width), _QUIETEST_PHASE * usual)
        options.append((_laplace_cost(sizes, scale), width, scale))
    cost, _, scale = min(options)
    gain = _laplace_cost(sizes, usual) - cost
    return scale if gain > penalty * _dispersion(sizes / scale) else 1.0


def _by_time(sizes: Array, penalty: float) -> Array | float:
    """Return a scale that is constant between a few changes, or 1."""
    n = len(sizes)
    sums = prefix_sums(_without_spikes(sizes))
    if not sums[-1]:
        return 1.0
    n_blocks = min(n, _N_BLOCKS)
    points = np.arange(n_blocks + 1) * n // n_blocks
    means = np.diff(sums[points]) / np.diff(points)
    floor = _SMALLEST * quantile(means[means > 1e-9 * means.max()], 0.5)

    def cost(starts: Array, stops: Array) -> Array:
        lengths = np.maximum(stops - starts, 1.0)
        costs = 2 * lengths * np.log(np.maximum((sums[stops] - sums[starts]) / lengths, floor))
        costs[lengths < SHORTEST_BURST] = np.inf
        return costs

    def scale_between(edges: Array) -> Array:
        lengths = np.diff(edges)
        return np.maximum(np.diff(sums[edges]) / lengths, floor).repeat(lengths)

    firsts, lasts = _pairs(len(points))
    between = cost(points[firsts], points[lasts])
    costs = np.full((len(points), len(points)), np.inf)
    costs[firsts, lasts] = between
    with_burst = costs[0][firsts] + between + costs[:, -1][lasts]
    if with_burst.min() > costs[0, -1] - penalty:
        return 1.0
    edges = points[cheapest_partition(costs, penalty)]
    if len(edges) > 2 and (dispersion := _dispersion(sizes / scale_between(edges))) > 1:
        edges = points[cheapest_partition(costs, penalty * dispersion)]
    for index in range(1, len(edges) - 1):
        start, stop = edges[[index - 1, index + 1]]
        splits = np.arange(start, stop)
        costs = cost(start, splits) + cost(splits, stop)
        # Rows that may be on either side get the larger scale, lest their noise pass for a break.
        plausible = splits[costs < costs.min() + _PLAUSIBLE]
        before, after = scale_between(edges)[edges[index] - 1 :][:2]
        edges[index] = plausible[-1 if before > after else 0]
    return scale_between(edges) if len(edges) > 2 else 1.0


def _without_spikes(sizes: Array) -> Array:
    """Return the sizes, with those clipped that dwarf the median of their neighbours."""
    usual = quantile(sizes, _USUAL_SHARE)
    rows = np.flatnonzero(sizes > usual)
    medians = neighbours(sizes, rows, 2 * SHORTEST_BURST - 1)[:, SHORTEST_BURST - 1]
    clipped = sizes.copy()
    clipped[rows] = np.minimum(sizes[rows], np.maximum(_SPIKE * medians, usual))
    return clipped


@lru_cache(maxsize=8)
def _pairs(n_points: int) -> tuple[Array, ...]:
    return np.triu_indices(n_points, 1)


def homoskedastic(errors: Array, scale: Array | None) -> Array:
    """Return a series as dependent as the errors, but whose shocks are all of one size.

    Dividing the errors themselves by the scale would put jumps into a random walk.
    """
    if scale is None:
        return errors
    now, before = errors[1:] / scale[1:], errors[:-1] / scale[1:]
    slope = np.clip(now @ before / (before @ before + TINY), 0.0, 1.0)
    shocks = np.r_[(1 - slope) * errors[0] / scale[0], now - slope * before]
    bands = np.array([[1.0], [-slope]]).repeat(len(errors), axis=1)
    series = linalg.lapack.dtbtrs(bands, shocks, uplo="L")[0]
    return series - series.mean()
