"""The model used when there is no target: each column has a mean."""

from typing import Self

import numpy as np

from sklearn_breaks._gmm.estimators.function import GMM
from sklearn_breaks._gmm.estimators.means_kind import MeansKind
from sklearn_breaks._utils.typing import Array


def _deviations(theta: Array, X: Array, y: Array | None) -> Array:
    return X - theta


def _means(theta: Array, X: Array) -> Array:
    return np.tile(theta, (len(X), 1))


class ColumnMeans(GMM):
    """GMM for the mean of every column."""

    @classmethod
    def unnamed(cls, missing: str) -> Self:
        """Return the model before any data. Its fitted copies name a mean after each column."""
        return cls(_deviations, {}, predictor=_means, missing=missing)

    def _kind(self) -> MeansKind:
        return MeansKind(self)
