"""A regressor's or classifier's errors, in the form that the monitors take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_breaks._adapters.capabilities import is_frozen
from sklearn_breaks._adapters.cross_fit import CALIBRATION, CrossFit, Errors
from sklearn_breaks._gmm.moments.rows import RowNames, Rows
from sklearn_breaks._input import Sample
from sklearn_breaks._utils.typing import Array

# Every output is watched along each of these first outputs' predictions.
_MAX_PREDICTIONS = 4


@dataclass(frozen=True)
class MonitoredPredictor:
    estimator: Any
    held_out: CrossFit
    takes_numbers = False

    @property
    def may_know_history(self) -> bool:
        return is_frozen(self.estimator)

    @property
    def names(self) -> RowNames:
        basis = self.held_out.basis
        effects = [f"effect of {label}" for label in basis.labels[2:]]
        if basis.classes is not None:
            series = [f"class {label}" for label in basis.classes[: basis.n_series]]
        else:
            series = [f"output {j}" for j in range(basis.n_series)]
        if basis.n_series == 1:
            return RowNames([] if basis.classes is None else series, [CALIBRATION, *effects])
        predictions = [f"{CALIBRATION} on {name}" for name in series[:_MAX_PREDICTIONS]]
        return RowNames(series, [*predictions, *effects])

    @property
    def subjects(self) -> list[str]:
        """What each direction is about: the calibration, or a column of X."""
        basis = self.held_out.basis
        return [CALIBRATION] * min(basis.n_series, _MAX_PREDICTIONS) + basis.names[2:]

    def rows(self, sample: Sample, first: int) -> Rows:
        return as_rows(self.held_out.errors(sample, first))


def class_variances(residuals: Array) -> Array:
    """Return p (1 - p) for each residual's class, and then for the others together.

    A residual's size is p or 1 - p. Their sum is the Brier score that the classifier expects.
    """
    sizes = np.abs(np.vstack([residuals, residuals.sum(axis=0)]))
    return sizes * (1 - sizes)


def as_rows(errors: Errors) -> Rows:
    directions = np.vstack([errors.directions[:_MAX_PREDICTIONS, 1], errors.directions[0, 2:]])
    return Rows(errors.residuals, directions, errors.losses[None])
