"""Draws of the largest Wald statistic over partitions of a grid of 1,000 points.

Dynamic programming on that grid is too slow for a first call, so paths are maximised on a
coarse one. The root of the maximum falls short of its continuous limit by nearly a constant
times the root of the grid's step. A few paths, maximised on the coarse grid and on a finer
one, measure the constant.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from sklearn_breaks._utils.typing import Array

GRID_SIZE = 1000
# Array entries that one simulation may touch: about two seconds of work.
_BUDGET = 2.5e9
_ENTRIES_IN_CACHE = 200_000
_BLOCK = 128


def shortest_regime(trim: float) -> int:
    """Return the minimum length of a regime on the full grid."""
    return max(math.floor(trim * GRID_SIZE + 1e-6), 1)


def most_breaks(trim: float) -> int:
    """Return the largest number of breaks that leaves every regime long enough."""
    return GRID_SIZE // shortest_regime(trim) - 1


def sup_f_draws(df: int, n_breaks: int, trim: float) -> Array:
    """Return draws of supF(``n_breaks``), of shape (n_paths,)."""
    length = shortest_regime(trim)
    slack = GRID_SIZE - (n_breaks + 1) * length
    if slack < 60:
        # The breaks have so little room that a grid fit for fewer of them would miss it.
        return _simulate(df, n_breaks, n_breaks, GRID_SIZE, length)[:, 0]
    return joint_sup_f_draws(df, n_breaks, trim)[:, -1]


def joint_sup_f_draws(df: int, max_breaks: int, trim: float) -> Array:
    """Return joint draws of supF(1), ..., supF(``max_breaks``), one path a row."""
    # Rounding up lets the laws of one multiple-break test share one simulation.
    most = min(5 * math.ceil(max_breaks / 5), most_breaks(trim))
    return _simulate(df, 1, most, *_coarse_grid(shortest_regime(trim), most))[:, :max_breaks]


def _coarse_grid(length: int, n_breaks: int) -> tuple[int, int]:
    """Return a grid size and a regime length on it, in nearly the given proportion."""
    # Ten rows a regime keep the coarse law's shape right. Short regimes settle for fewer,
    # down to four, because a finer grid would lose more by affording fewer paths.
    regimes = math.ceil(GRID_SIZE / length)
    smallest = max(120, min(10 * regimes, 240), 4 * regimes)
    grids = [
        (size, min(round(size * length / GRID_SIZE), size // (n_breaks + 1)))
        for size in range(smallest, min(smallest * 3, GRID_SIZE) // 2 + 1)
    ] or [(GRID_SIZE, length)]
    return min(grids, key=lambda grid: abs(grid[1] / grid[0] - length / GRID_SIZE))


@lru_cache(maxsize=32)
def _simulate(df: int, fewest: int, most: int, size: int, length: int) -> Array:
    """Return draws of shape (n_paths, most - fewest + 1), as if on the full grid."""
    width = size - (fewest + 1) * length + 1
    pairs = sum(max(size - (max(k, fewest) + 1) * length, 1) ** 2 for k in range(2, most + 1))
    cost = 30 * size * df + pairs * (1 + min(_BLOCK / width, 1)) * (1 + df / 32)
    n_paths = int(np.clip(_BUDGET / cost, 800, 50_000))
    rng = np.random.default_rng((4, df))

    def roots(bridges: Array, rows: int) -> Array:
        return np.sqrt(largest_gains(bridges, rows, fewest, most), dtype=float)

    draws = np.vstack([roots(batch, length) for batch in _bridges(n_paths, size, df, width, rng)])
    finer = min(GRID_SIZE // size, 4)
    if finer > 1:
        losses = [
            roots(batch, finer * length) - roots(batch[:, ::finer], length) / math.sqrt(finer)
            for batch in _bridges(n_paths // (2 * finer**2), finer * size, df, finer * width, rng)
        ]
        extrapolation = (1 - math.sqrt(size / GRID_SIZE)) / (1 - 1 / math.sqrt(finer))
        draws += np.vstack(losses).mean(axis=0) * extrapolation
    return draws**2 / np.arange(fewest, most + 1)


def _bridges(
    n_paths: int, size: int, df: int, width: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield random bridges, in batches whose search over ``width`` dates fits in cache."""
    batch = max(_ENTRIES_IN_CACHE // max(width * min(width, _BLOCK), size * df), 1)
    fractions = np.linspace(0, 1, size + 1, dtype=np.float32)[:, None]
    for _ in range(math.ceil(n_paths / batch)):
        walks = np.zeros((batch, size + 1, df), dtype=np.float32)
        np.cumsum(rng.standard_normal((batch, size, df), np.float32), axis=1, out=walks[:, 1:])
        yield walks - fractions * walks[:, -1:]


def largest_gains(bridges: Array, length: int, fewest: int, most: int) -> Array:
    """Return the largest sum over regimes of ``|increment|**2 / rows``, by number of breaks.

    ``bridges`` has shape (n_paths, size + 1, df) and is zero at both ends. Regimes have at
    least ``length`` rows. The result has shape (n_paths, most - fewest + 1).
    """
    size = bridges.shape[1] - 1
    squares = np.einsum("ijk,ijk->ij", bridges, bridges)
    # With these two columns appended, one product gives every squared increment.
    ones = np.ones_like(squares)
    starts = np.dstack([-2 * bridges, squares, ones])
    ends = np.ascontiguousarray(np.dstack([bridges, ones, squares]).transpose(0, 2, 1))
    rows = np.arange(size + 1, dtype=bridges.dtype)
    gains = []
    for k in range(1, most + 1):
        # Break k lies in a window that leaves room for the regimes on both sides.
        width = size - (max(k, fewest) + 1) * length + 1
        window = slice(k * length, k * length + width)
        if k == 1:
            best = squares[:, window] / rows[window]
        else:
            previous = slice(window.start - length, window.stop - length)
            inverse = _inverse_lengths(size - (fewest + 1) * length + 1, length)
            best = _add_regime(best, starts[:, previous], ends[:, :, window], inverse)
        if k >= fewest:
            gains.append((best + squares[:, window] / (size - rows[window])).max(axis=1))
    return np.column_stack(gains)


def _add_regime(best: Array, starts: Array, ends: Array, inverse_lengths: Array) -> Array:
    """Return the best gain up to each end, given the best up to each start."""
    width = ends.shape[2]
    blocks = []
    # Taking the ends in blocks skips most of the starts that come after them.
    for first in range(0, width, _BLOCK):
        stop = min(first + _BLOCK, width)
        totals = starts[:, :stop] @ ends[:, :, first:stop]
        totals *= inverse_lengths[:stop, first:stop]
        totals += best[:, :stop, None]
        blocks.append(np.fmax.reduce(totals, axis=1))
    return np.hstack(blocks)


@lru_cache(maxsize=4)
def _inverse_lengths(width: int, length: int) -> Array:
    """Return one over the rows between two windows' points, or NaN where too few."""
    spare = np.arange(width) - np.arange(width)[:, None]
    return np.where(spare >= 0, 1 / (length + np.abs(spare)), np.nan).astype(np.float32)
