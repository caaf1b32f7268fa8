"""Finding a path's peak without solving a system at every one of many splits."""

from collections.abc import Callable

import numpy as np

from sklearn_breaks._utils.typing import Array

# Splits times the square of the system's size: a few milliseconds of work.
_BUDGET = 2**16
_MIN_SPLITS = 32
_MAX_SPLITS = 2048


def splits_affordable(size: int) -> int:
    """Return how many splits are worth scanning at once, for systems of this size."""
    return min(max(_BUDGET // (size + 1) ** 2, _MIN_SPLITS), _MAX_SPLITS)


def thinned(splits: Array, max_count: int) -> Array:
    """Return at most `max_count` evenly spaced splits, with the first and the last."""
    if len(splits) <= max_count:
        return splits
    stride = (len(splits) - 1) / (max_count - 1)
    return splits[np.rint(stride * np.arange(max_count)).astype(int)]


def surroundings(allowed: Array, edges: Array, offsets: Array) -> Array:
    """Return the edges, and the `allowed` rows that lie these many places from each break."""
    near = allowed.searchsorted(edges[1:-1])[:, None] + offsets
    return np.union1d(allowed.take(near, mode="clip"), edges)


def scan_coarse_to_fine(
    path: Callable[[Array], Array], splits: Array, max_count: int, hints: Array
) -> tuple[Array, Array]:
    """Return some of the splits and the path there, among them every split near its peak.

    The first grid is denser near the ends, where the path varies faster, and holds the `hints`.
    """
    count = len(splits)
    if count <= 4 * max_count:
        return splits, path(splits)
    from_end = np.geomspace(1, count / 2, min(max_count // 4, 256)).astype(int)
    hinted = splits.searchsorted(hints).clip(max=count - 1)
    evenly = thinned(np.arange(count), max_count)
    wanted = np.unique(np.concatenate([evenly, from_end, count - 1 - from_end, hinted]))
    values = np.full(count, np.nan)
    while len(wanted):
        values[wanted] = path(splits[wanted])
        known = np.flatnonzero(~np.isnan(values))
        peak = int(values[known].argmax())
        around = known[max(peak - 2, 0)], known[min(peak + 2, len(known) - 1)]
        unknown = around[0] + np.flatnonzero(np.isnan(values[slice(*around)]))
        wanted = thinned(unknown, max_count)
    return splits[known], values[known]
