"""A short cut for single rows of floats: the usual reading costs more than their update."""

from typing import Any

import numpy as np

from sklearn_breaks._input import Sample, Table
from sklearn_breaks._monitoring.intake import NO_LABELS
from sklearn_breaks._utils.typing import Array


class HeldRows:
    """Single rows of a regression or a series, which wait while they cannot raise the alarm."""

    def __init__(self, history: Sample, is_linear: bool) -> None:
        self.applies = is_linear and history.clock is None and not history.table.has_names
        self.names = history.table.names
        self.has_target = history.y is not None
        self.rows: list[Array] = []

    def hold(self, X: Any, y: Any) -> Array | None:
        """Keep a finite row like the history's, and return its X. Return None for all else."""
        given = [X, y] if self.has_target else [X]
        is_plain = all(isinstance(each, float) or _is_one_row(each) for each in given)
        if not (self.applies and is_plain and (y is not None) == self.has_target):
            return None
        row = np.concatenate(given, axis=None)
        width = len(self.names)
        if self.has_target and (np.shape(X) != (1, width) or np.ndim(y) > 1):
            return None
        if len(row) != width + self.has_target or not np.isfinite(row).all():
            return None
        self.rows.append(row)
        return row[None, :width]

    def release(self) -> Sample:
        values = np.array(self.rows)
        self.rows = []
        X, y = (values[:, :-1], values[:, -1]) if self.has_target else (values, None)
        table = Table(X, self.names, X, None, None)
        return Sample(X, y, table, np.arange(len(X)), None, NO_LABELS, None)


def _is_one_row(values: Any) -> bool:
    is_array = type(values) is np.ndarray and values.dtype == float
    return is_array and values.ndim <= 2 and values.shape[:1] == (1,)
