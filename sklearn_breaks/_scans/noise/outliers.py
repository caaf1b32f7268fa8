"""Pulling in isolated outliers, which would hide breaks or pass for them."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from sklearn_breaks._moments import AffineMoments
from sklearn_breaks._scans.first_step import FirstStepCriterion
from sklearn_breaks._typing import Array

# The median of this many rows ignores a run of two, and follows a run of three.
_WINDOW = 5
SHORTEST_REGIME = _WINDOW // 2 + 1
# For normal errors, the limit is 4.5 standard deviations.
_USUAL_SHARE = 0.9
_LIMIT = 2.7
_MOST_ROUNDS = 8
# Cleaning has settled when it moves the series by less than this share of their errors' variance.
_SETTLED = 0.01


def without_outliers(
    model: AffineMoments, edges: Sequence[int] | None = None, start: AffineMoments | None = None
) -> AffineMoments:
    """Return the model with the outliers about its regimes' fits pulled in.

    Outliers distort those fits, so the two are found in turn, from the cleaned model `start`.
    If nothing needs to change, `start` or the model itself is returned.
    """
    cleaned = model if start is None else start
    if model.series is None or model.exact or not model.may_have_outliers:
        return cleaned
    # In labels, or counts that are mostly zero, the rare values are the signal.
    is_continuous = np.mean(np.diff(model.series) == 0, axis=1, keepdims=True) < 0.5
    for _ in range(_MOST_ROUNDS):
        errors = cleaned.own_errors()
        if edges is not None:
            errors = cleaned.in_series_units(FirstStepCriterion(cleaned).fit(edges).errors())
        taken = model.series - cleaned.series
        excess = outlying_excess(errors + taken) * is_continuous
        if (((excess - taken) ** 2).sum(1) <= _SETTLED * (errors**2).sum(1)).all():
            break
        cleaned = model.with_series(model.series - excess)
    return cleaned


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
