"""Pulling in isolated outliers, which would hide breaks or pass for them."""

import numpy as np

from sklearn_breaks._utils.order_statistics import running_median
from sklearn_breaks._utils.typing import Array

# The median of this many rows ignores a run of two, and follows a run of three.
WINDOW = 5
SHORTEST_REGIME = WINDOW // 2 + 1
# For normal errors, the limit is 4.5 standard deviations.
USUAL_SHARE = 0.9
_LIMIT = 2.7


def median_deviations(errors: Array, window: int = WINDOW) -> Array:
    """Return the errors (k, n) less their running median, or zeros if they are too few."""
    if errors.shape[1] < 2 * window:
        return np.zeros_like(errors)
    medians = running_median(errors, window)
    reach = window // 2
    return errors - np.hstack([medians[:, :1]] * reach + [medians] + [medians[:, -1:]] * reach)


def outlying_excess(errors: Array, window: int = WINDOW) -> Array:
    """Return how far each of the errors (k, n) lies beyond what is usual about a running median."""
    return excess_of(median_deviations(errors, window))


def excess_of(deviations: Array, scales: Array | float = 1.0) -> Array:
    """Return how far each of the deviations (k, n) lies beyond what is usual for its scale."""
    rank = int(USUAL_SHARE * deviations.shape[1])
    usual = np.partition(np.abs(deviations) / scales, rank, axis=1)[:, rank, None]
    limits = _LIMIT * usual * scales
    return deviations - deviations.clip(-limits, limits)


def is_continuous(series: Array) -> Array:
    """Mark the series (k, n) that can have outliers. In labels, the rare values are the signal."""
    return 2 * (series[:, 1:] == series[:, :-1]).sum(1) < series.shape[1] - 1


def is_intermittent(series: Array) -> Array:
    """Mark the series (k, n) that mostly rest at one value, and often leave it for a lone row."""
    rests = np.diff(series) == 0
    is_lone = rests[:, :-3] & ~rests[:, 1:-2] & (series[:, 1:-3] == series[:, 3:-1]) & rests[:, 3:]
    return (rests.sum(1) > series.shape[1] / 2) & (is_lone.sum(1) >= WINDOW)
