"""Quantiles and running medians, which a fit takes too often to afford the general functions."""

import numpy as np
from scipy import ndimage

from sklearn_breaks._utils.typing import Array


def quantile(values: Array, share: float) -> float:
    """Return `np.quantile` of finite values, in a fraction of its time."""
    position = share * (len(values) - 1)
    rank = int(position)
    ordered = np.partition(values, rank)
    following = ordered[min(rank + 1, len(values) - 1) :].min()
    return ordered[rank] + (position - rank) * (following - ordered[rank])


def running_median(series: Array, window: int) -> Array:
    """Return the medians of an odd number of successive rows: (k, n) to (k, n - window + 1)."""
    if window != 5:
        medians = np.array([ndimage.median_filter(each, window) for each in series])
        return medians[:, window // 2 : -(window // 2)]
    # The least and the greatest of four values cannot be the median once a fifth is added.
    low = np.minimum(series[:, :-1], series[:, 1:])
    high = np.maximum(series[:, :-1], series[:, 1:])
    first = np.maximum(low[:, :-3], low[:, 2:-1])
    second = np.minimum(high[:, :-3], high[:, 2:-1])
    fifth = np.minimum(series[:, 4:], np.maximum(first, second))
    return np.maximum(fifth, np.minimum(first, second))


def neighbours(values: Array, rows: Array, window: int) -> Array:
    """Return the sorted values (len(rows), window) around some rows, mirrored at the ends."""
    last = len(values) - 1
    around = np.abs(rows[:, None] + np.arange(window) - window // 2)
    return np.sort(values[last - np.abs(last - around)])
