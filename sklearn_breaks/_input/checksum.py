"""Recognising a matrix without storing it."""

import numpy as np
import pandas as pd

from sklearn_breaks._utils.typing import Array

# How far a row's standardised values may move by rounding, as between the `fit_transform` and
# the `transform` of an earlier step.
_ROUNDING = 1e-9
_ROWS_AT_ONCE = 8192  # so that the work stays in the cache


class Checksum:
    """Two fixed random projections of a standardised matrix (n, d), which survive rounding."""

    def __init__(self, values: Array) -> None:
        self.n_rows = len(values)
        has_gaps = np.isnan(values).any()  # without them the plain functions are much quicker
        self.center = (np.nanmean if has_gaps else np.mean)(values, axis=0)
        spread = (np.nanstd if has_gaps else np.std)(values, axis=0)
        self.weights = np.cos(np.arange(len(spread))) / np.where(spread > 0, spread, 1.0)
        self.sums = self._sums(values)

    def _sums(self, values: Array) -> Array:
        centred = (np.nan_to_num(block - self.center, copy=False) for block in _blocks(values))
        rows = np.concatenate([block @ self.weights for block in centred])
        # Hashes serve as random numbers between -1 and 1 that are the same on every call.
        hashes = pd.util.hash_array(np.arange(1, 2 * len(rows) + 1))
        mixture = hashes.view(np.int64).reshape(2, -1) / 2.0**63
        return mixture @ rows / np.sqrt(len(rows))

    def begins(self, values: Array) -> bool:
        """Whether `values` starts with the rows of the original matrix."""
        if len(values) < self.n_rows:
            return False
        return bool(np.abs(self._sums(values[: self.n_rows]) - self.sums).max() < _ROUNDING)


def _blocks(values: Array) -> list[Array]:
    return np.split(values, range(_ROWS_AT_ONCE, len(values), _ROWS_AT_ONCE))
