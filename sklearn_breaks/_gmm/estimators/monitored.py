"""This package's estimators, fitted on a history and ready for the rows that follow it."""

from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator

from sklearn_breaks._gmm.moments.rows import RowNames, Rows, without_rounding
from sklearn_breaks._gmm.moments.user_functions import RowFunction, checked
from sklearn_breaks._input import Sample
from sklearn_breaks._utils.typing import Array


@dataclass(frozen=True)
class _Monitored:
    """What the `MonitoredModel`s of this package's estimators share."""

    estimator: BaseEstimator
    names: RowNames
    takes_numbers = True
    may_know_history = False


@dataclass(frozen=True)
class MonitoredRegression(_Monitored):
    slopes: Array  # for every column of X; zero for the excluded instruments
    instruments: Array  # the columns of X that are directions

    def rows(self, sample: Sample, first: int) -> Rows:
        intercept = self.estimator.intercept_
        residuals = sample.y - sample.X @ self.slopes - intercept
        magnitudes = np.abs(sample.X) @ np.abs(self.slopes) + abs(intercept)
        return Rows.of(without_rounding(residuals, magnitudes)[None], sample.X.T[self.instruments])


class MonitoredMeans(_Monitored):
    def rows(self, sample: Sample, first: int) -> Rows:
        means = self.estimator.params_[:, None]
        return Rows.of(without_rounding(sample.X.T - means, np.abs(means)))


@dataclass(frozen=True)
class MonitoredFunction(_Monitored):
    kept: Array  # a mask over the moments

    def rows(self, sample: Sample, first: int) -> Rows:
        fitted = self.estimator
        moments = _call("moment", fitted.moments, fitted.params_, sample, len(self.kept))
        return Rows.of(moments.T[self.kept])


class MonitoredResidual(_Monitored):
    def rows(self, sample: Sample, first: int) -> Rows:
        declared = self.estimator.moments
        params = self.estimator.params_
        width = len(self.names.directions)
        instruments = _call("instruments", declared.instruments, params, sample, width)
        return Rows.of(_call("residual", declared.residual, params, sample)[None], instruments.T)


def _call(name: str, function: RowFunction, params: Array, sample: Sample, *width: int) -> Array:
    with np.errstate(all="ignore"):
        values = checked(name, function(params.copy(), sample.X, sample.y), (len(sample), *width))
    faulty = ~np.isfinite(values.reshape(len(sample), -1)).all(axis=1)
    if faulty.any():
        raise ValueError(
            f"The {name} function is not finite in row {sample.callers_rows()[faulty][0]} of the "
            "batch, at the history's estimate. Check that row's data."
        )
    return values
