"""The segment cost of a trending model that is not a plain regression."""

from collections.abc import Callable

import numpy as np

from sklearn_breaks._gmm.moments.base import AffineMoments
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._utils.linalg import orthonormalize
from sklearn_breaks._utils.typing import Array


def trend_criterion(model: AffineMoments) -> FirstStepCriterion:
    """Return the dating criterion of a model with a trend, which is one of least squares.

    The usual criterion uses one GMM weight for all segments. The variance of a trend's moments
    depends so much on the segment that it would put each break near an end of the sample.
    """
    criterion = FirstStepCriterion(model)
    squares = model.squares
    if model.exact or (squares is None and model.drift is None):
        return criterion
    terms = _line_squares(model) if squares is None else lambda rows: squares[..., rows]
    return criterion.with_squares(terms)


def _line_squares(model: AffineMoments) -> Callable[[slice], Array]:
    """Return a function of rows that gives their `AffineMoments.squares`.

    It regresses the base model's whitened moments on their mean Jacobian, and that times the time.
    """
    assert model.drift is not None
    base, time = model.drift
    whitened = orthonormalize(base.whitening @ model.own_errors())
    mean = base.slopes.mean(-1)
    # Each row's Jacobian relative to the mean, which recovers any sample weights.
    weights = np.broadcast_to(np.tensordot(mean, base.slopes, 2) / np.sum(mean**2), time.shape)
    to_theta = inverse_basis(base)
    level, slope = (whitened.weights.T @ mean.T @ to_theta @ b for b in np.split(model.basis, 2))

    def terms(rows: slice) -> Array:
        design = level + slope * time[rows, None, None]
        scaled = design * np.maximum(weights[rows, None, None], 0)
        errors = -whitened.vectors.T[rows, :, None]
        targets = design.mT @ errors
        normal = np.block([[design.mT @ scaled, targets], [targets.mT, errors.mT @ errors]])
        return normal.transpose(1, 2, 0)

    return terms


def inverse_basis(model: AffineMoments) -> Array:
    """Return the left inverse (p, p_user) of the model's `basis`."""
    return np.linalg.solve(model.coordinates @ model.basis, model.coordinates)
