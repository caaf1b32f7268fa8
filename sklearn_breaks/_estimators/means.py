"""The model used when there is no target: each column has a mean."""

from typing import Any

import numpy as np

from sklearn_breaks._estimators.function import GMM
from sklearn_breaks._input import Sample, Table, select
from sklearn_breaks._moments import MomentModel, mean_model
from sklearn_breaks._typing import Array


def _deviations(theta: Array, X: Array, y: Array | None) -> Array:
    return X - theta


def _means(theta: Array, X: Array) -> Array:
    return np.tile(theta, (len(X), 1))


class ColumnMeans(GMM):
    """GMM for the mean of every column, with the closed forms that the model allows."""

    @classmethod
    def of(cls, table: Table, missing: str) -> "ColumnMeans":
        if not table.names:
            raise ValueError("X has no column besides its clock. Add the series to it, or pass y.")
        return cls(_deviations, dict.fromkeys(table.names, 0.0), predictor=_means, missing=missing)

    def _bind(self, sample: Sample, changing: Any = None, *, strict: bool = True) -> MomentModel:
        chosen = slice(None) if changing is None else changing
        return mean_model(
            sample.X.T, select("changing", chosen, sample.table.names, sample.table.source)
        )

    def _changing_columns(self, model: MomentModel, table: Table) -> tuple[Array, bool]:
        return model.changing, True
