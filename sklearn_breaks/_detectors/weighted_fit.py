"""The fit of `BreakWeighted`, checked against what its weights were chosen to do.

Light rows are meant to pull every prediction a little. A model that can tell them from the heavy
rows, by their month or by a leaf of their own, instead predicts rows like them as they were.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_breaks._adapters.cross_fit import ErrorBasis, Errors
from sklearn_breaks._adapters.moments import RIDGE, fitted, slopes
from sklearn_breaks._adapters.outputs import FoldModel
from sklearn_breaks._adapters.predictor import PredictorKind
from sklearn_breaks._detectors.discounts import SMALLEST_WEIGHT, row_discounts, with_main_effects
from sklearn_breaks._detectors.wrapper import Training
from sklearn_breaks._input import Sample
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import DoubtfulBreakWarning

_TOLERATED_SHORTFALL = 1 / 3  # of the move that the weights call for


def weighted_fit(estimator: Any, training: Training, is_drifting: bool) -> tuple[Any, Array]:
    """Return the fitted estimator and each row's weight, which is 1 for the last."""
    sample = training.sample
    if not sample.table.is_raw:
        numeric = np.zeros(len(sample.table.names), dtype=bool)
        sample = replace(sample, table=replace(sample.table, categorical=numeric))
    held_out, errors = PredictorKind(estimator, training.params).held_out(sample)
    relearnt = with_main_effects(held_out, errors, sample)
    weights = row_discounts(held_out, errors, relearnt, sample, training.regimes, is_drifting)
    if (weights == 1).all():
        return training.fit(estimator, slice(None)), weights

    move = _Move(held_out.basis, errors.residuals, sample, weights)
    model = training.fit(estimator, slice(None), weights)
    shortfall = move.shortfall(model)
    if not move.is_missed(shortfall):
        return model, weights

    is_light = weights < np.average(weights, weights=weights) / 2
    # A tree that is grown in full heeds any weight but 0, which could cost a classifier a class.
    heavy = np.where(is_light, 0.0 if sample.classes is None else SMALLEST_WEIGHT, weights)
    # The backtest has weighed what light rows do to the main effects, unless the move is fresh.
    foreseen = move.foreseen(relearnt, heavy) - move.foreseen(relearnt, weights)
    is_fresh = np.sum(~is_light) <= np.sqrt(len(weights))
    if is_fresh or move.exceeds(shortfall, foreseen):
        with suppress(ValueError, ZeroDivisionError):  # an inner fold may be left with no weight
            refitted = training.fit(estimator, slice(None), heavy)
            left = move.shortfall(refitted)
            if move.exceeds(shortfall, left):
                model, weights, shortfall = refitted, heavy, left
    if move.is_missed(shortfall):
        warn(
            "The errors have moved, but the weighted estimator follows only part of the way: it "
            "predicts rows that resemble earlier ones, as by their month, as those were. If the "
            "move will last, leave out the earlier rows, or the features that tell them apart.",
            DoubtfulBreakWarning,
        )
    return model, weights


class _Move:
    """How far the weights should move the mean prediction: by the errors' weighted mean."""

    def __init__(self, basis: ErrorBasis, residuals: Array, sample: Sample, weights: Array) -> None:
        self.basis = basis
        self.sample = sample
        self.given = 1.0 if sample.weights is None else sample.weights / sample.weights.mean()
        self.wanted = np.average(residuals, 1, self.given * weights) - self._mean(residuals)
        self.noise = np.mean(np.diff(residuals) ** 2, axis=1).sum() / 2  # a variance, less breaks

    def shortfall(self, model: Any) -> Array:
        """Return the part of the move that a fit has not made, for each series of errors."""
        X = self.sample.table.rows(self.sample.callers_rows())
        scores = FoldModel(model, self.basis.classes)(X)
        return self.wanted + self._mean(self.basis.errors(scores, self.sample).residuals)

    def foreseen(self, relearnt: Errors, weights: Array) -> Array:
        """Return the move of the regression that stands for the model in the backtest."""
        residuals, directions, _ = relearnt
        root = np.sqrt(self.given * weights)
        return self._mean(fitted(slopes(residuals * root, directions * root, RIDGE), directions))

    def is_missed(self, shortfall: Array) -> bool:
        size = self.wanted @ self.wanted
        is_short = shortfall @ self.wanted > _TOLERATED_SHORTFALL * size
        return bool(is_short and min(size, shortfall @ shortfall) > self.noise)

    def exceeds(self, shortfall: Array, other: Array) -> bool:
        return bool(shortfall @ shortfall > other @ other + self.noise)

    def _mean(self, residuals: Array) -> Array:
        return np.average(residuals, axis=1, weights=self.sample.weights)
