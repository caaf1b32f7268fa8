"""A short cut for plain arrays: the usual reading costs more than the rest of a one-row update."""

import math
from typing import Any

import numpy as np

from sklearn_breaks._input import Sample, Table
from sklearn_breaks._monitoring.intake import NO_LABELS, Batch, target_shape


class PlainReader:
    """Reads finite arrays of floats that are shaped like the history's, and nothing else."""

    def __init__(self, history: Sample, takes_numbers: bool) -> None:
        self.applies = takes_numbers and history.clock is None and not history.table.has_names
        self.names = history.table.names
        self.target_shape = target_shape(history)

    def read(self, X: Any, y: Any) -> Batch | None:
        """Return the batch, or None if it must be read in the usual way."""
        if not self.applies or (y is None) != (self.target_shape is None):
            return None
        if y is None and isinstance(X, float):
            X = np.array([X])
        if y is None and type(X) is np.ndarray and X.ndim == 1:
            X = X[:, None]
        X = _checked(X, (len(self.names),))
        if X is None:
            return None
        if self.target_shape is not None:
            y = _checked(np.array([y]) if isinstance(y, float) else y, self.target_shape)
            if y is None or len(y) != len(X):
                return None
        table = Table(X, self.names, X, None, None)
        sample = Sample(X, y, table, np.arange(len(X)), None, NO_LABELS, None)
        return Batch(sample, None, None, len(X))


def _checked(values: Any, row_shape: tuple[int, ...]) -> Any:
    """Return a read-only view of an array that needs no reading, or else None."""
    if type(values) is not np.ndarray or values.dtype != np.float64 or not values.size:
        return None
    if values.ndim == 0 or values.shape[1:] != row_shape:
        return None
    if not math.isfinite(np.vdot(values, values)):
        return None
    view = values.view()
    view.flags.writeable = False
    return view
