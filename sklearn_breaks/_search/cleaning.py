"""Pulling in a model's outliers, in turn with the fit that they distort."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

from sklearn_breaks._gmm.moments.base import AffineMoments
from sklearn_breaks._noise.outliers import (
    USUAL_SHARE,
    WINDOW,
    excess_of,
    is_continuous,
    median_deviations,
)
from sklearn_breaks._noise.scale import SHORTEST_BURST, Cycle, fit_scale
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._search.transitions import Transition
from sklearn_breaks._utils.linalg import orthonormalize
from sklearn_breaks._utils.order_statistics import quantile
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

_HIGH_LEVERAGE = 0.2  # of a row on the whole sample's fit
_TIMES_MEAN = 10  # that it must also be of the mean leverage
_FEW_ROWS = 10  # for each coefficient, in a regime that one such row can account for
_RARE = 0.03  # a share of the rows
_MAX_ROUNDS = 8
# Cleaning has settled when it moves the series by less than this share of their errors' variance.
_SETTLED = 0.01


def without_outliers(
    model: AffineMoments,
    edges: Sequence[int] | None = None,
    start: AffineMoments | None = None,
    cycles: Sequence[Cycle] = (),
    ramps: Sequence[Transition] = (),
) -> AffineMoments:
    """Return the model with the outliers about its regimes' fits pulled in.

    Outliers distort those fits, so the two are found in turn. If the result is like `start`,
    an earlier cleaning, or like the model itself, then that is returned.
    """
    start = model if start is None else start
    if model.series is None or model.exact or not model.may_have_outliers:
        return start
    assert start.series is not None
    # Rows that were taken for outliers may be a changed slope's, and would confirm their own fit.
    has_slopes = model.n_params > len(model.series)
    cleaned = model if has_slopes else start
    may_clean = is_continuous(model.series)[:, None]
    is_wild = _high_leverage(model)
    if edges is not None:  # a short regime about such a row is the row's own doing
        spans = [rows for rows in pairwise(edges) if is_wild[slice(*rows)].any()]
        around = {edge for a, b in spans if b - a < _FEW_ROWS * model.n_params for edge in (a, b)}
        edges = [0, *sorted(set(edges[1:-1]) - around), model.n_rows]
    # The fits have a step in the middle of each ramp, which makes its rows look like outliers.
    is_kept = np.zeros(model.n_rows, dtype=bool)
    for each in ramps:
        is_kept[each.first : each.last] = True
    press_factors = _press_factors(model, edges or (0, model.n_rows), is_wild)
    scales = None
    for _ in range(_MAX_ROUNDS):
        errors = cleaned.own_errors() if edges is None else _regime_errors(cleaned, edges)
        errors = errors * press_factors
        taken = model.series - cleaned.series
        deviations = median_deviations(errors + taken)
        if scales is None:
            scales = np.array([_scale_of(each, cycles) for each in deviations])
        excess = excess_of(deviations, scales) * may_clean
        # Gross outliers are removed whole (Hampel), unless they may be a changed slope's doing,
        # or are so many that they may be a regime's.
        is_level_known = edges is not None or not has_slopes
        if is_level_known and np.mean(excess != 0) < _RARE:
            sizes = np.abs(deviations)
            excess = np.clip(2 * excess, -sizes, sizes)
        excess[:, is_kept] = (model.series - start.series)[:, is_kept]
        # A step not yet fitted would swell the errors' variance, but not their differences'.
        tolerance = _SETTLED * (np.diff(errors) ** 2).sum(1) / 2
        if (((excess - taken) ** 2).sum(1) <= tolerance).all():
            break
        cleaned = model.with_series(model.series - excess)
    is_same = cleaned is start or (((cleaned.series - start.series) ** 2).sum(1) <= tolerance).all()
    return start if is_same else cleaned


def _regime_errors(model: AffineMoments, edges: Sequence[int]) -> Array:
    """Return the errors (k, n) about each regime's fit, on the scale of the user's series.

    A regime with few rows to spare fits any outlier. Each of its rows is therefore judged by the
    longer regime before it or the one after it, whichever fits that row better.
    """
    fit = FirstStepCriterion(model).fit(edges)
    regimes = np.arange(len(edges) - 1)
    longer = regimes[np.diff(edges) >= 2 * model.n_params]
    if len(longer) in (0, len(regimes)):
        return model.on_series_scale(fit.errors())
    earlier = longer.take(longer.searchsorted(regimes, "right") - 1, mode="clip")
    later = longer.take(longer.searchsorted(regimes), mode="clip")
    before, after = (fit._replace(thetas=fit.thetas[each]).errors() for each in (earlier, later))
    return model.on_series_scale(np.where(np.abs(before) < np.abs(after), before, after))


def _scale_of(deviations: Array, cycles: Sequence[Cycle]) -> Array:
    """Return the relative scale (n,) by which to judge deviations from a running median.

    It is larger in a burst of noise, which cleaning would flatten into a run of regimes.
    """
    scale = fit_scale(deviations, cycles, overlap=2)
    scale = np.ones_like(deviations) if scale is None else scale
    for end in (scale[:WINDOW], scale[-WINDOW:]):  # they share one median, and so its noise
        end[:] = end.max()
    sizes = np.abs(deviations) / scale
    nearby = ndimage.rank_filter(sizes, -SHORTEST_BURST, 3 * SHORTEST_BURST, mode="constant")
    return scale * np.maximum(nearby / (quantile(sizes, USUAL_SHARE) + TINY), 1.0)


def _high_leverage(model: AffineMoments) -> Array:
    """Mark the rows whose regressors are so wild that they draw the fit to themselves."""
    if model.regression is None:
        return np.zeros(model.n_rows, dtype=bool)
    regressors = model.regression.regressors
    leverages = np.vecdot(regressors.T, regressors.T) / model.n_rows
    return leverages > max(_HIGH_LEVERAGE, _TIMES_MEAN * leverages.mean())


def _press_factors(model: AffineMoments, edges: Sequence[int], is_wild: Array) -> Array:
    """Return what turns the wild rows' residuals into those of their regime's fit without them."""
    factors = np.ones(model.n_rows)
    for rows in map(slice, edges, edges[1:]):
        if model.regression is not None and is_wild[rows].any():
            basis = orthonormalize(model.regression.regressors[:, rows], floor=1e-9).vectors
            spare = 1 - (basis**2).sum(0) / basis.shape[1]
            np.divide(1.0, spare, out=factors[rows], where=is_wild[rows] & (spare > 1e-9))
    return factors
