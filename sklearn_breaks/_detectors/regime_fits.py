"""Fitting an estimator to each regime, and what stands in where a regime has too little."""

import math
import warnings
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.dummy import DummyClassifier

from sklearn_breaks._adapters.capabilities import is_frozen, last_step
from sklearn_breaks._adapters.fitting import predicts
from sklearn_breaks._adapters.folds import discrete_columns, with_gaps_as_a_level
from sklearn_breaks._detectors.wrapper import Training
from sklearn_breaks._gmm.estimators.base import MomentEstimator
from sklearn_breaks._gmm.estimators.fitting import mark_as_regime
from sklearn_breaks._input import Table
from sklearn_breaks._input.columns import listing
from sklearn_breaks._input.labels import target_of
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import deferring_warnings, in_regime, warn
from sklearn_breaks.exceptions import FallbackWarning, ShortSampleWarning

# A regime with fewer rows has its model tried out. Some fit without complaint and then cannot
# predict, as nearest neighbours do, or have learnt nothing, as trees with large leaves do.
_SHORT = 250
_CLEARLY_WORSE = 1.2  # a ratio of squared errors


@dataclass(frozen=True)
class Fallbacks:
    """The model of all rows, and the categories that each regime's own model refuses."""

    pooled: Any = None
    refused: dict[int, dict[int, Array]] = field(default_factory=dict)  # by regime, then column

    def share_out(self, table: Table, regimes: Array) -> Iterator[tuple[Array, int]]:
        """Yield the rows that can be predicted, in lots, with their regime or -1 for `pooled`."""
        owners = regimes.copy()
        for regime, columns in self.refused.items():
            for column, levels in columns.items():
                is_refused = np.isin(with_gaps_as_a_level(table.values[:, column]), levels)
                owners[is_refused & (owners == regime)] = -1
        complete = ~table.incomplete()
        for owner in np.unique(owners[complete]):
            yield np.flatnonzero(complete & (owners == owner)), int(owner)


class RegimeFitter:
    def __init__(self, estimator: Any, training: Training) -> None:
        self.estimator = estimator
        self.training = training
        self.sample = training.sample

    @cached_property
    def pooled(self) -> Any:
        return _without_row_values(self.training.fit(self.estimator, slice(None)))

    def fit(self, n_regimes: int) -> tuple[list[Any], Fallbacks]:
        if n_regimes == 1:
            return [self.pooled], Fallbacks()
        estimators = []
        refused = {}
        for regime in range(n_regimes):
            inside = self.training.regimes == regime
            with in_regime(regime):
                estimators.append(self._fit_one(inside))
                if columns := self._refused_categories(estimators[-1], inside):
                    refused[regime] = columns
        self._warn_if_pooling_is_better(estimators[-1])
        return estimators, Fallbacks(self.pooled if refused else None, refused)

    def _warn_if_pooling_is_better(self, last: Any) -> None:
        """Warn if a regressor of all rows forecasts the last regime better than its own model.

        Both are fitted again without the later half of that regime, and without its latest rows.
        """
        regimes = self.training.regimes
        is_last = regimes == regimes[-1]
        if self.sample.y is None or self.sample.classes is not None or not hasattr(last, "predict"):
            return
        if last is vars(self).get("pooled") or is_frozen(last):
            return
        half = is_last.sum() // 2
        for n_held in half, min(half // 2, math.isqrt(len(regimes))):
            is_past = np.arange(len(regimes)) < len(regimes) - n_held
            # Either model may refuse so few rows, or a category that they lack.
            with warnings.catch_warnings(action="ignore"), deferring_warnings():
                try:
                    own = self._loss(self.training.fit(self.estimator, is_past & is_last), ~is_past)
                    pooled = self._loss(self.training.fit(self.estimator, is_past), ~is_past)
                except ValueError:
                    continue
            if own > _CLEARLY_WORSE * pooled:
                warn(
                    f"The last regime's {is_last.sum()} rows are too few or too unsettled for "
                    f"{type(last_step(self.estimator)).__name__}: in a backtest on the latest "
                    f"{n_held}, its model has a root mean squared error of "
                    f"{np.sqrt(own / n_held):.3g}, and the model of all rows "
                    f"{np.sqrt(pooled / n_held):.3g}. To forecast, use BreakWeighted.",
                    ShortSampleWarning,
                )
                return

    def _fit_one(self, inside: Array) -> Any:
        sample = self.sample
        if not inside.any():
            return self._pooled_instead(inside, "there is nothing to fit")
        if sample.classes is not None and len(set(labels := target_of(sample)[inside])) == 1:
            warn(
                "Every row has the same class, which is predicted there with probability 1.",
                FallbackWarning,
            )
            return DummyClassifier().fit(np.empty((len(labels), 0)), labels)
        try:
            fitted = _without_row_values(self.training.fit(self.estimator, inside))
            is_blank = inside.sum() < _SHORT and self._is_constant(deepcopy(fitted), inside)
        except ValueError as error:
            return self._pooled_instead(inside, str(error).splitlines()[0].rstrip("."))
        if is_blank and self._loss(self.pooled, inside) < self._loss(deepcopy(fitted), inside):
            return self._pooled_instead(inside, "it predicts a constant")
        return fitted

    def _pooled_instead(self, inside: Array, reason: str) -> Any:
        pooled = self.pooled  # a fault that is not the regime's is raised here
        warn(
            f"{type(self.estimator).__name__} cannot learn from {inside.sum()} rows ({reason}), so "
            "the model of all rows stands in. Raise the detector's min_size, or use BreakWeighted.",
            ShortSampleWarning,
        )
        return pooled

    def _rows(self, chosen: Array) -> Any:
        return self.sample.table.rows(self.sample.callers_rows()[chosen])

    def _is_constant(self, fitted: Any, inside: Array) -> bool:
        if self.sample.y is None or not hasattr(fitted, "predict"):
            return False
        method = getattr(fitted, "predict_proba", fitted.predict)
        predictions = np.asarray(method(self._rows(inside)))
        return bool((predictions == predictions[0]).all())

    def _loss(self, fitted: Any, inside: Array) -> float:
        predictions = np.asarray(fitted.predict(self._rows(inside)))
        target = target_of(self.sample)[inside]
        if self.sample.classes is not None:
            return float(np.sum(predictions != target))
        return float(np.sum((predictions.reshape(target.shape) - target) ** 2))

    @cached_property
    def _discrete(self) -> dict[int, Array]:
        return discrete_columns(self.sample)

    def _refused_categories(self, fitted: Any, inside: Array) -> dict[int, Array]:
        """Return, by column, the values of other regimes at which this one's model fails."""
        if not inside.any() or isinstance(fitted, MomentEstimator):
            return {}
        unseen = {j: ~np.isin(values, values[inside]) for j, values in self._discrete.items()}
        unseen = {j: rows for j, rows in unseen.items() if rows.any()}
        # Each column is tried on the row that is least unusual in the others.
        oddity = np.sum(list(unseen.values()), axis=0)
        trials = {j: np.flatnonzero(rows)[oddity[rows].argmin()] for j, rows in unseen.items()}
        if not trials or self._predicts(fitted, np.array(list(trials.values()))):
            return {}
        columns = [j for j, row in trials.items() if not self._predicts(fitted, np.array([row]))]
        names = listing(self.sample.table.names[j] for j in columns)
        warn(
            f"The estimator refuses values of {names} that only other regimes have, so the model "
            "of all rows will predict the rows with them.",
            FallbackWarning,
        )
        return {j: np.unique(self._discrete[j][unseen[j]]) for j in columns}

    def _predicts(self, fitted: Any, chosen: Array) -> bool:
        return predicts(fitted, self._rows(chosen))


def _without_row_values(fitted: Any) -> Any:
    if isinstance(fitted, MomentEstimator):
        mark_as_regime(fitted)
    return fitted
