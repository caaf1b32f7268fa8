"""Pulling in a model's outliers, in turn with the fit that they distort."""

from collections.abc import Sequence

import numpy as np

from sklearn_breaks._gmm.moments.base import AffineMoments
from sklearn_breaks._noise.outliers import outlying_excess
from sklearn_breaks._search.segment_cost import FirstStepCriterion

_MAX_ROUNDS = 8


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
    for _ in range(_MAX_ROUNDS):
        errors = cleaned.own_errors()
        if edges is not None:
            errors = cleaned.on_series_scale(FirstStepCriterion(cleaned).fit(edges).errors())
        taken = model.series - cleaned.series
        excess = outlying_excess(errors + taken) * is_continuous
        if (((excess - taken) ** 2).sum(1) <= _SETTLED * (errors**2).sum(1)).all():
            break
        cleaned = model.with_series(model.series - excess)
    return cleaned
