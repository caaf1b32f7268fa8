"""Pulling in isolated outliers, which would hide breaks or pass for them."""

import numpy as np
from scipy import ndimage

from sklearn_breaks._utils.typing import Array

# The median of this many rows ignores a run of two, and follows a run of three.
WINDOW = 5
SHORTEST_REGIME = WINDOW // 2 + 1
# For normal errors, the limit is 4.5 standard deviations.
USUAL_SHARE = 0.9
_LIMIT = 2.7


def quantile(values: Array, share: float) -> float:
    """Return `np.quantile` of finite values, in a fraction of its time."""
    position = share * (len(values) - 1)
    rank = int(position)
    ordered = np.partition(values, rank)
    following = ordered[min(rank + 1, len(values) - 1) :].min()
    return ordered[rank] + (position - rank) * (following - ordered[rank])


def median_deviations(errors: Array, window: int = WINDOW) -> Array:
    """Return the errors (k, n) less their running median, or zeros if they are too few."""
    if errors.shape[1] < 2 * window:
        return np.zeros_like(errors)
    medians = np.array([ndimage.median_filter(series, window) for series in errors])
    reach = window // 2
    medians[:, :reach] = medians[:, reach, None]
    medians[:, -reach:] = medians[:, -reach - 1, None]
    return errors - medians


def outlying_excess(errors: Array, window: int = WINDOW) -> Array:
    """Return how far each of the errors (k, n) lies beyond what is usual about a running median."""
    return excess_of(median_deviations(errors, window))


def excess_of(deviations: Array, scales: Array | float = 1.0) -> Array:
    """Return how far each of the deviations (k, n) lies beyond what is usual for its scale."""
    rank = int(USUAL_SHARE * deviations.shape[1])
    usual = np.partition(np.abs(deviations) / scales, rank, axis=1)[:, rank, None]
    limits = _LIMIT * usual * scales
    return deviations - np.clip(deviations, -limits, limits)


def is_continuous(series: Array) -> Array:
    """Mark the series (k, n) that can have outliers. In labels, the rare values are the signal."""
    return np.mean(np.diff(series) == 0, axis=1) < 0.5


def is_intermittent(series: Array) -> Array:
    """Mark the series (k, n) that mostly rest at one value, and often leave it for a lone row."""
    rests = np.diff(series) == 0
    is_lone = rests[:, :-3] & ~rests[:, 1:-2] & (series[:, 1:-3] == series[:, 3:-1]) & rests[:, 3:]
    return (rests.sum(1) > series.shape[1] / 2) & (is_lone.sum(1) >= WINDOW)
