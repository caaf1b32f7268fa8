"""A short cut for plain arrays: the usual reading costs more than the rest of a one-row update."""

import math
from typing import Any

import numpy as np

from sklearn_breaks._input import Sample, Table
from sklearn_breaks._input.sample import read_only
from sklearn_breaks._monitoring.intake import NO_LABELS, Batch, target_shape
from sklearn_breaks._utils.typing import Array

Arrays = tuple[Array, Array | None]


class PlainReader:
    """Reads finite arrays of floats that are shaped like the history's, and nothing else."""

    def __init__(self, history: Sample, takes_numbers: bool) -> None:
        self.applies = takes_numbers and history.clock is None and not history.table.has_names
        self.names = history.table.names
        self.target_shape = target_shape(history)

    def read(self, X: Any, y: Any) -> Arrays | None:
        """Return X and y as a sample holds them, or None if they must be read in the usual way."""
        if not self.applies or (y is None) != (self.target_shape is None):
            return None
        if y is None and isinstance(X, float):
            X = np.array([[X]])
        if y is None and type(X) is np.ndarray and X.ndim == 1:
            X = X[:, None]
        if not _is_plain(X, (len(self.names),)):
            return None
        if self.target_shape is None:
            return X, None
        y = np.array([y]) if isinstance(y, float) else y
        return (X, y) if _is_plain(y, self.target_shape) and len(y) == len(X) else None

    def batch(self, X: Array, y: Array | None) -> Batch:
        X = read_only(X)
        y = read_only(y)
        table = Table(X, self.names, X, None, None)
        sample = Sample(X, y, table, np.arange(len(X)), None, NO_LABELS, None)
        return Batch(sample, table, None, None, None)


def _is_plain(values: Any, row_shape: tuple[int, ...]) -> bool:
    if type(values) is not np.ndarray or values.dtype != np.float64 or not values.size:
        return False
    if values.ndim == 0 or values.shape[1:] != row_shape:
        return False
    return math.isfinite(np.vdot(values, values))
