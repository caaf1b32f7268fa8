"""A regime's model: the model of the whole sample, plus that regime's correction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.metaestimators import available_if

from sklearn_breaks._adapters.cross_fit import CrossFit
from sklearn_breaks._adapters.moments import fitted
from sklearn_breaks._input import Sample, Table, read_table
from sklearn_breaks._utils.typing import Array


class CorrectedModel:
    """A fitted model, with a linear correction of its predictions in one regime.

    Attributes
    ----------
    estimators_ : list
        The folds' models, whose predictions are averaged, or the frozen one. Regimes share them.
    classes_ : ndarray
        A classifier's labels.
    """

    def __init__(self, held_out: CrossFit, coefficients: Array) -> None:
        self.estimators_ = [fold_model.model for fold_model in held_out.fold_models]
        self._fold_models = held_out.fold_models
        self._basis = basis = held_out.basis
        self._coefficients = coefficients
        if basis.classes is not None:
            self.classes_ = np.array(sorted(basis.classes))

    def __repr__(self) -> str:
        return f"CorrectedModel({self.estimators_[0]!r})"

    def predict(self, X: Any) -> Array:
        """Predict rows of this regime, given without their time column."""
        if self._basis.classes is not None:
            return self.classes_[self.predict_proba(X).argmax(1)]
        predictions = self._corrected(X)
        return predictions[0] if len(predictions) == 1 else predictions.T

    @available_if(lambda self: hasattr(self, "classes_"))
    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each of `classes_`."""
        probabilities = np.clip(self._corrected(X), 0.0, 1.0)
        watched = probabilities[: self._basis.n_series]
        others = probabilities[self._basis.n_series :]
        others += 1e-12  # so that they can share what is left, even if they had nothing
        others *= np.maximum(1 - watched.sum(0), 0.0) / np.maximum(others.sum(0), 1e-12)
        order = pd.Index(self._basis.classes).get_indexer(self.classes_)
        return (probabilities / probabilities.sum(0))[order].T

    def _corrected(self, X: Any) -> Array:
        basis = self._basis
        table = read_table(X, index_clock=False, raw=True)
        predictions = np.mean(
            [basis.predictions(fold_model(X)) for fold_model in self._fold_models], axis=0
        )
        directions = basis.directions(predictions, table, slice(None))
        predictions[: basis.n_series] += fitted(self._coefficients, directions)
        return predictions


@dataclass(frozen=True)
class RawInputFit:
    """A fitted estimator that is given rows in the user's own kind of table."""

    estimator: Any

    def predict(self, table: Table, rows: Array | slice) -> Array:
        indices = np.arange(len(table.values))[rows]
        return np.asarray(self.estimator.predict(table.rows(indices)))


@dataclass(frozen=True)
class PredictorFit(RawInputFit):
    """Any fitted regressor or classifier, as a `FittedModel`."""

    n_rows: int = 0
    error_slopes: pd.DataFrame | None = None
    what_changed: str | None = None
    converged: bool = True  # if not, the estimator has warned for itself

    def moments(self, sample: Sample) -> Array:
        raise TypeError("Only GMMRegressor, GELRegressor, GMM and GEL have moments to score.")

    def coefficient_table(self) -> pd.DataFrame:
        if self.error_slopes is None:
            raise TypeError(f"{type(self.estimator).__name__} has no standard errors to report.")
        return self.error_slopes
