"""Penalised optimal partitioning (Jackson and others, 2005), from a table of segment costs."""

import numpy as np

from sklearn_breaks._utils.typing import Array


def cheapest_partition(costs: Array, penalty: float) -> Array:
    """Return the points, from the first to the last, that minimise total cost plus penalties.

    ``costs[i, j]`` is that of the segment from point i to point j, infinite if it is not allowed.
    """
    n_points = len(costs)
    totals = np.zeros(n_points)
    previous = np.zeros(n_points, dtype=int)
    for stop in range(1, n_points):
        options = totals[:stop] + costs[:stop, stop]
        previous[stop] = options.argmin()
        totals[stop] = options[previous[stop]] + penalty
    points = [n_points - 1]
    while points[-1]:
        points.append(previous[points[-1]])
    return np.array(points[::-1])
