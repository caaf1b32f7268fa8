"""Breaks that the scores of an overidentified nonlinear model do not show.

A short regime with very different parameters dominates the variance of the moments. The efficient
weight then discounts the very direction in which it differs, and the scores stay level. The
moments themselves do not. If the model fits on both sides, their change is the parameters' doing.
"""

import numpy as np
from scipy import special

from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import settle
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._search.pilot_penalty import break_penalty
from sklearn_breaks._utils.linalg import mean_shift_gains, sizes_of
from sklearn_breaks._utils.typing import Array

_FITS = 0.001  # the least p-value of a side's J statistic


def regression_showing_break(
    scores: ErrorRegression, model: MomentModel, splits: Array, max_iter: int
) -> ErrorRegression:
    """Return the error series in which to look for a break: normally the `scores`.

    If the moments themselves shift by much more than the scores show, and the model fits on both
    sides of that shift, the moments are returned in their place.
    """
    if model.is_affine or model.n_moments <= model.n_params or not model.changing.all():
        return scores
    if not len(splits):
        return scores
    moments = model.at_origin()
    moments = moments - moments.mean(1, keepdims=True)
    path = mean_shift_gains(moments, splits)
    peak = splits[[path.argmax()]]
    products = (scores.errors[:, None] * scores.changing).reshape(-1, scores.n_rows)
    products /= sizes_of(products)
    unseen = path.max() - mean_shift_gains(products, peak)[0]
    if unseen < break_penalty(model.n_moments, model.n_rows):
        return scores
    sides = slice(0, peak[0]), slice(peak[0], model.n_rows)
    if not all(_fits(settle(model.take(rows), max_iter)) for rows in sides):
        return scores
    return ErrorRegression(moments, np.ones((1, model.n_rows)), 1)


def _fits(side: MomentModel) -> bool:
    j_statistic = (side.at_origin().sum(1) ** 2).sum() / side.n_rows
    df = max(side.n_moments - side.n_params, 1)
    return side.converged and bool(special.chdtrc(df, j_statistic) > _FITS)
