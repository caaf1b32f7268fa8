"""A model's errors as a moment model: a regression on the directions, whose slopes may break."""

import numpy as np

from sklearn_breaks._adapters.cross_fit import Errors
from sklearn_breaks._gmm.moments import AffineModel, MomentModel
from sklearn_breaks._gmm.moments.weighted import WeightedLinearModel
from sklearn_breaks._utils.typing import Array

# A regime's slopes are shrunk as if by this many rows in which the model has no error.
RIDGE = 2.0
_MAX_BINS = 10
_ROWS_PER_BIN = 200
# No row's error is taken to be smaller than this share of the average, lest a few rows decide.
_SMALLEST_SPREAD = 0.2


class _ClassErrors(WeightedLinearModel):
    """The errors of a probability, of which the rare large ones are the signal."""

    may_have_outliers = False


class _Products(AffineModel):
    """The means of residuals times directions, which are too skewed to be clipped."""

    may_have_outliers = False


def moment_model(
    errors: Errors, changing: Array, *, are_classes: bool, weights: Array | None = None
) -> MomentModel:
    """Return the model in which the errors' dependence on the `changing` directions may break."""
    residuals, directions, _ = weigh(errors, weights)
    n = residuals.shape[1]
    if len(residuals) == 1:
        family = _ClassErrors if are_classes else WeightedLinearModel
        exogenous = np.zeros(len(changing), dtype=bool)
        root = directions[0, 0]
        return family(directions[0], residuals[0], exogenous, np.empty((0, n)), changing, root=root)
    # What the model gets wrong throughout would otherwise move with the mix of its inputs.
    left = residuals - fitted(slopes(residuals, directions), directions)
    products = (left[:, None] * directions[:, changing]).reshape(-1, n)
    every = np.ones(len(products), dtype=bool)
    return _Products(products, -np.eye(len(products))[..., None], every)


def precisions(errors: Errors, weights: Array | None) -> Array:
    """Return the weights, raised where a regressor's errors are small at its prediction.

    The errors of counts and amounts grow with the prediction. Unweighted, the largest would
    hide a break in the rest, and their bursts would pass for regimes.
    """
    n = errors.losses.size
    weights = np.ones(n) if weights is None else weights
    sizes = np.abs(errors.residuals[0]) * np.sqrt(weights)
    predictions = errors.directions[0, 1]
    n_bins = min(n // _ROWS_PER_BIN, _MAX_BINS)
    if len(errors.residuals) > 1 or n_bins < 2 or not sizes.any():
        return weights
    # Equal predictions share a bin, so that the order of the rows has no say.
    cuts = np.quantile(predictions, np.arange(1, n_bins) / n_bins)
    bins = np.unique(cuts.searchsorted(predictions), return_inverse=True)[1]
    counts = np.bincount(bins)
    centers = np.bincount(bins, predictions) / counts
    spreads = np.interp(predictions, centers, np.bincount(bins, sizes) / counts)
    return weights / np.maximum(spreads / sizes.mean(), _SMALLEST_SPREAD) ** 2


def weigh(errors: Errors, weights: Array | None) -> Errors:
    """Return the errors scaled so that least squares on them is weighted."""
    if weights is None:
        return errors
    root = np.sqrt(weights / weights.mean())
    return Errors(errors.residuals * root, errors.directions * root, errors.losses)


def slopes(residuals: Array, directions: Array, ridge: float = 1e-8) -> Array:
    """Regress each series on its directions, with all but the level shrunk by `ridge` rows."""
    targets = np.vecdot(directions, residuals[:, None])
    return solve_slopes(directions @ directions.mT, targets, ridge)


def solve_slopes(products: Array, targets: Array, ridge: float) -> Array:
    """Return the same slopes from the regression's sums."""
    penalty = np.diag(np.r_[1e-12, np.full(targets.shape[-1] - 1, ridge)])
    return np.linalg.solve(products + penalty, targets[..., None])[..., 0]


def fitted(coefficients: Array, directions: Array) -> Array:
    return (coefficients[:, None] @ directions)[:, 0]
