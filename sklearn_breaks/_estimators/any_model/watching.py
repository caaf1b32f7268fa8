"""A regressor's or classifier's errors, in the form that the monitors take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_breaks._estimators.any_model.capabilities import is_frozen
from sklearn_breaks._estimators.any_model.probe import CALIBRATION, Errors, Probe
from sklearn_breaks._input import Sample
from sklearn_breaks._moments.rows import RowNames, Rows

# Every output is watched along each of these first outputs' predictions.
_MOST_PREDICTIONS = 4


@dataclass(frozen=True)
class WatchedPredictor:
    estimator: Any
    probe: Probe
    takes_numbers = False

    @property
    def may_know_history(self) -> bool:
        return is_frozen(self.estimator)

    @property
    def names(self) -> RowNames:
        gauge = self.probe.gauge
        effects = [f"effect of {label}" for label in gauge.labels[2:]]
        if gauge.classes is not None:
            series = [f"class {label}" for label in gauge.classes[: gauge.n_series]]
        else:
            series = [f"output {j}" for j in range(gauge.n_series)]
        if gauge.n_series == 1:
            return RowNames([] if gauge.classes is None else series, [CALIBRATION, *effects])
        predictions = [f"{CALIBRATION} on {name}" for name in series[:_MOST_PREDICTIONS]]
        return RowNames(series, [*predictions, *effects])

    def rows(self, sample: Sample, first: int) -> Rows:
        return as_rows(self.probe.errors(sample, first))


def as_rows(errors: Errors) -> Rows:
    directions = np.vstack([errors.directions[:_MOST_PREDICTIONS, 1], errors.directions[0, 2:]])
    return Rows(errors.residuals, directions, errors.losses[None])
