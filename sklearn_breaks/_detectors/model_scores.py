"""Scores and error slopes of a scikit-learn model, from its held-out errors in each regime."""

import numpy as np

from sklearn_breaks._adapters.changes import single_slopes
from sklearn_breaks._detectors.settled import SettledRegimes
from sklearn_breaks._utils.typing import Array

# An estimate, and its influence values (n,): each row's contribution to the estimation error.
Estimate = tuple[float, Array]


def mean_of(values: Array, weights: Array | None) -> Estimate:
    """Return the weighted mean of values (n,), and its influence values."""
    shares = np.full(len(values), 1 / len(values)) if weights is None else weights / weights.sum()
    mean = float(values @ shares)
    return mean, (values - mean) * shares


def model_scores(regimes: SettledRegimes, regime: int) -> dict[str, Estimate]:
    """Return the model's MAE in a regime, or its accuracy and, with two classes, its AUC."""
    binding = regimes.sample.table.memo[regimes.kind, len(regimes.sample)]
    weighted, directions, losses = binding.errors.take(regimes.rows(regime))
    residuals = weighted / directions[:, 0]
    part = regimes.part(regime)
    if (classes := binding.held_out.basis.classes) is None:
        return {"MAE": mean_of(np.abs(residuals).mean(0), part.weights)}
    if len(classes) > len(residuals) + 1:  # the rare classes' probabilities are not kept
        return {"Brier score": mean_of(losses, part.weights)}
    outcomes = binding.held_out.basis.observed(part)
    # Rounded, so that equal probabilities are still equal after the subtraction.
    probabilities = np.round(outcomes - residuals, 12)
    # The last class comes first, as a tie between two goes to the negative one.
    predicted, actual = (
        np.vstack([1 - each.sum(0), each]).argmax(0) for each in (probabilities, outcomes)
    )
    scores = {"accuracy": mean_of(predicted == actual, part.weights)}
    if len(classes) == 2:
        scores["AUC"] = _area_under_curve(probabilities[0], outcomes[0] > 0, part.weights)
    return scores


def _area_under_curve(scores: Array, is_positive: Array, weights: Array | None) -> Estimate:
    """Return the AUC and the influence values of DeLong's variance. With one class it is NaN."""
    if is_positive.all() or not is_positive.any():
        return np.nan, np.zeros(len(scores))
    weights = np.ones(len(scores)) if weights is None else weights
    positive, negative = (weights * each / (weights @ each) for each in (is_positive, ~is_positive))
    ranks = np.unique(scores, return_inverse=True)[1]

    def share_below(shares: Array) -> Array:
        tied = np.bincount(ranks, shares)
        return (tied.cumsum() - tied / 2)[ranks]

    placements = share_below(negative)
    area = float(positive @ placements)
    return area, positive * (placements - area) + negative * (1 - share_below(positive) - area)


def slope_errors(regimes: SettledRegimes, regime: int) -> Array:
    """Return the influence values (p, n) of the slopes in a regime's coefficient table."""
    binding = regimes.sample.table.memo[regimes.kind, len(regimes.sample)]
    _, influences = single_slopes(binding.errors.take(regimes.rows(regime)))
    return np.nan_to_num(np.concatenate(influences[:, binding.changing]))
