"""Pulling in isolated outliers, which would hide breaks or pass for them."""

import numpy as np
from scipy import ndimage

from sklearn_breaks._utils.typing import Array

# The median of this many rows ignores a run of two, and follows a run of three.
_WINDOW = 5
SHORTEST_REGIME = _WINDOW // 2 + 1
# For normal errors, the limit is 4.5 standard deviations.
_USUAL_SHARE = 0.9
_LIMIT = 2.7


def outlying_excess(errors: Array) -> Array:
    """Return how far each error lies beyond what is usual around its neighbours' median."""
    n = errors.shape[1]
    if n < 2 * _WINDOW:
        return np.zeros_like(errors)
    medians = np.array([ndimage.median_filter(series, _WINDOW) for series in errors])
    reach = _WINDOW // 2
    medians[:, :reach] = medians[:, reach, None]
    medians[:, -reach:] = medians[:, -reach - 1, None]
    deviations = errors - medians
    sizes = np.abs(deviations)
    rank = int(_USUAL_SHARE * n)
    limits = _LIMIT * np.partition(sizes, rank, axis=1)[:, rank, None]
    return deviations - np.clip(deviations, -limits, limits)
