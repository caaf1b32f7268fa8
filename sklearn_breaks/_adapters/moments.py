"""A model's errors as a moment model: a regression on the directions, whose slopes may break."""

import numpy as np
from scipy import special
from sklearn.linear_model import LogisticRegression

from sklearn_breaks._adapters.cross_fit import Errors
from sklearn_breaks._adapters.directions import standardized
from sklearn_breaks._gmm.moments import AffineModel, MomentModel
from sklearn_breaks._gmm.moments.weighted import WeightedLinearModel
from sklearn_breaks._utils.typing import Array

# A regime's slopes are shrunk as if by this many rows in which the model has no error.
RIDGE = 2.0
_MAX_BINS = 10
_ROWS_PER_BIN = 200
# No row's error is taken to be smaller than this share of the average, lest a few rows decide.
_SMALLEST_SPREAD = 0.2
_EVENTS_PER_TEST = 100  # that each direction beyond the level needs
_RARE_ROWS = 10  # a class is rare if more rows than this are as uncertain as one toss of a coin
_SMALLEST_NEW_SHARE = 0.1  # of a direction's variance, which those before it must leave


class _ClassErrors(WeightedLinearModel):
    """The errors of a probability, of which the rare large ones are the signal."""

    may_have_outliers = False


class _Products(AffineModel):
    """The means of residuals times directions, which are too skewed to be clipped."""

    may_have_outliers = False


class _RareProducts(_Products):
    """The same for a rare class. They are scores, whose spikes come and go with the inputs."""

    series = None


def moment_model(errors: Errors, changing: Array) -> MomentModel:
    """Return the model in which the errors' dependence on the `changing` directions may break."""
    residuals, directions, _ = errors
    if len(residuals) == 1:
        return _regression(WeightedLinearModel, residuals[0], directions[0], changing)
    # What the model gets wrong throughout would otherwise move with the mix of its inputs.
    left = residuals - fitted(slopes(residuals, directions), directions)
    return _means(_Products, np.concatenate(left[:, None] * directions[:, changing]))


def class_model(
    errors: Errors,
    outcomes: Array,
    changing: Array,
    weights: Array | None,
    priorities: Array | None,
) -> MomentModel:
    """Return the same for a classifier, whose log-odds may break along the directions.

    `outcomes` indicates each class, with shape (k, n). If the features' directions have
    `priorities`, only so many are tested as each class has the events for.
    """
    n = outcomes.shape[1]
    weights = np.ones(n) if weights is None else weights / weights.mean()
    regressions = []
    min_rows = 0.0
    for outcome, residual, directions in zip(outcomes, *errors[:2], strict=True):
        log_odds = special.logit(np.clip(outcome - residual, 1 / n, 1 - 1 / n))
        probabilities = _recalibrated(outcome, log_odds, directions, weights)
        variances = probabilities * (1 - probabilities)
        usual = variances.mean() + 1 / n
        # Halfway to the usual variance, lest one surprise count for too much.
        variances = (variances / usual + 1) / 2
        design = np.vstack([directions[0], standardized(log_odds[None]), directions[2:]])
        design *= np.sqrt(weights * variances)
        pearson = (outcome - probabilities) * np.sqrt(weights / variances)
        kept = np.ones_like(changing)
        if priorities is not None:
            kept = _testable(design, priorities, probabilities)
        regressions.append((pearson, design[kept], changing[kept]))
        # A regime's outcomes must have a total variance of 1/4, or each rare event would be one.
        min_rows = max(min_rows, 0.25 / usual)
    # A regression's test takes the errors to be alike in size, whatever the directions. A rare
    # class's are not, but their products with the directions are alike from row to row.
    is_rare = min_rows > _RARE_ROWS
    if len(regressions) == 1 and not is_rare:
        model = _regression(_ClassErrors, *regressions[0])
    else:
        products = [design[moves] * each for each, design, moves in regressions]
        model = _means(_RareProducts if is_rare else _Products, np.vstack(products))
    model.min_rows = int(min(min_rows, np.sqrt(n)))
    return model


def _recalibrated(outcome: Array, log_odds: Array, directions: Array, weights: Array) -> Array:
    """Return the probabilities less what they get wrong throughout, by logistic regression.

    That bias is not linear in the directions, so it would move with the mix of the inputs.
    """
    if not np.ptp(outcome):
        return outcome
    design = np.vstack([log_odds - log_odds.mean(), directions[1:]]).T
    model = LogisticRegression(solver="newton-cholesky").fit(design, outcome, weights)
    recalibrated = model.predict_proba(design)[:, 1]
    # Where the classes are told apart without fail, what is left is the penalty's and no error.
    is_perfect = np.array_equal(recalibrated > 0.5, outcome)
    return outcome if is_perfect else recalibrated


def _testable(design: Array, priorities: Array, probabilities: Array) -> Array:
    """Mark the level, and the first directions that are not nearly combinations of the others.

    A rare event's errors are too skewed for more, and near-duplicates differ only where the
    outcome is all but certain.
    """
    order = np.r_[0, 1, 2 + np.argsort(priorities)]
    triangle = np.asarray(np.linalg.qr(design[order].T, mode="r"))
    new = np.zeros(len(order))
    new[: len(triangle)] = triangle.diagonal() ** 2
    is_distinct = new > _SMALLEST_NEW_SHARE * np.sum(triangle[1:] ** 2, axis=0)
    variances = probabilities * (1 - probabilities)
    # One over the squared skewness of the errors' sum. For a rare class, it counts the events.
    n_events = variances.sum() ** 3 / (1 + variances @ np.abs(1 - 2 * probabilities)) ** 2
    count = 1 + max(int(n_events / _EVENTS_PER_TEST), 1)
    is_distinct[0] = True
    tested = np.isin(np.arange(len(order)), order[is_distinct][:count])
    tested[2:] |= priorities < 0
    return tested


def _regression(
    family: type[WeightedLinearModel], residuals: Array, design: Array, changing: Array
) -> MomentModel:
    exogenous = np.zeros_like(changing)
    no_instruments = design[:0]
    return family(design, residuals, exogenous, no_instruments, changing, root=design[0])


def _means(family: type[_Products], products: Array) -> MomentModel:
    count = len(products)
    return family(products, -np.eye(count)[..., None], np.ones(count, dtype=bool))


def homoskedastic(errors: Errors, weights: Array | None) -> Errors:
    """Weight a regressor's rows by the inverse variance of the errors at their prediction.

    The errors of counts and amounts grow with the prediction. Unweighted, the largest would hide
    a break in the rest. The features' effects grow likewise, so their directions keep their size.
    """
    predictions = errors.directions[0, 1]
    errors = weigh(errors, weights)
    sizes = np.abs(errors.residuals[0])
    n_bins = min(len(sizes) // _ROWS_PER_BIN, _MAX_BINS)
    if len(errors.residuals) > 1 or n_bins < 2 or not sizes.any():
        return errors
    # Equal predictions share a bin, so that the order of the rows has no say.
    cuts = np.quantile(predictions, np.arange(1, n_bins) / n_bins)
    bins = np.unique(cuts.searchsorted(predictions), return_inverse=True)[1]
    counts = np.bincount(bins)
    centers = np.bincount(bins, predictions) / counts
    spreads = np.interp(predictions, centers, np.bincount(bins, sizes) / counts)
    weighted = weigh(errors, np.maximum(spreads / sizes.mean(), _SMALLEST_SPREAD) ** -2)
    weighted.directions[:, 2:] = errors.directions[:, 2:]
    return weighted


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
