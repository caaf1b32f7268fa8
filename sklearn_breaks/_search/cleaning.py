"""Pulling in a model's outliers, in turn with the fit that they distort."""

from collections.abc import Sequence

import numpy as np

from sklearn_breaks._gmm.moments.base import AffineMoments
from sklearn_breaks._noise.outliers import is_continuous, median_deviations, outlying_excess
from sklearn_breaks._noise.scale import fit_scale
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._search.transitions import Transition
from sklearn_breaks._utils.typing import Array

_MAX_ROUNDS = 8
# Cleaning has settled when it moves the series by less than this share of their errors' variance.
_SETTLED = 0.01


def without_outliers(
    model: AffineMoments,
    edges: Sequence[int] | None = None,
    start: AffineMoments | None = None,
    cycles: Sequence[Array] = (),
    ramps: Sequence[Transition] = (),
) -> AffineMoments:
    """Return the model with the outliers about its regimes' fits pulled in.

    Outliers distort those fits, so the two are found in turn, from the cleaned model `start`.
    If nothing needs to change, `start` or the model itself is returned.
    """
    cleaned = model if start is None else start
    if model.series is None or model.exact or not model.may_have_outliers:
        return cleaned
    may_clean = is_continuous(model.series)[:, None]
    # The fits have a step in the middle of each ramp, which makes its rows look like outliers.
    # And a regime with few rows to spare fits any outlier. Such rows stay as they are.
    lengths = np.diff((0, model.n_rows) if edges is None else edges)
    is_kept = np.repeat(lengths < 2 * model.n_params * (edges is not None), lengths)
    for each in ramps:
        is_kept[each.first : each.last] = True
    scales = None
    for _ in range(_MAX_ROUNDS):
        errors = cleaned.own_errors()
        if edges is not None:
            errors = cleaned.on_series_scale(FirstStepCriterion(cleaned).fit(edges).errors())
        taken = model.series - cleaned.series
        if scales is None:
            fits = [
                fit_scale(each, cycles, overlap=2) for each in median_deviations(errors + taken)
            ]
            scales = np.array([np.ones(model.n_rows) if each is None else each for each in fits])
        excess = outlying_excess(errors + taken, scales) * may_clean
        excess[:, is_kept] = taken[:, is_kept]
        if (((excess - taken) ** 2).sum(1) <= _SETTLED * (errors**2).sum(1)).all():
            break
        cleaned = model.with_series(model.series - excess)
    return cleaned
