"""Numeric encodings of data that only the user's estimator can interpret, such as text.

They serve to recognise and compare rows, and are never given to the estimator.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_breaks._utils.typing import Array

# Results of `pandas.api.types.infer_dtype`.
NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")
TIMES = ("datetime64", "datetime", "date", "period", "timedelta64")
_N_SUMS = 4


def of_frame(frame: pd.DataFrame) -> tuple[Array, Array]:
    """Return floats (n, d), NaN where missing, and a mask (d,) of the categorical columns."""
    values = np.empty(frame.shape, order="F")
    categorical = np.zeros(frame.shape[1], dtype=bool)
    for j, (_, column) in enumerate(frame.items()):
        if column.dtype.kind in "biuf" or pd.api.types.infer_dtype(column) in NUMBERS:
            values[:, j] = column.to_numpy(dtype=float, na_value=np.nan)
        elif column.dtype.kind in "Mm":
            epoch = pd.Timestamp(0, tz=column.dt.tz) if column.dtype.kind == "M" else None
            elapsed = column if epoch is None else column - epoch
            values[:, j] = elapsed.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)
        else:
            values[:, j] = _hashed(column)
            categorical[j] = True
    values[np.isinf(values)] = np.nan
    return values, categorical


def _hashed(column: pd.Series) -> Array:
    """Return a number in [0, 1) for each value, the same in any batch and any process."""
    try:
        codes, levels = pd.factorize(column)
    except TypeError:  # lists and the like
        codes, levels = pd.factorize(column.map(repr))
    texts = np.array([str(level) for level in levels], dtype=object)
    hashes = pd.util.hash_array(texts, categorize=False) >> np.uint64(11)
    return np.append(hashes / 2.0**53, np.nan)[codes]


def of_sparse(matrix: sparse.sparray | sparse.spmatrix) -> Array:
    """Return a fixed random projection of the rows, of shape (n, `_N_SUMS`)."""
    # Fixed, not random: RandomState gives the same numbers in every version of NumPy.
    weights = np.random.RandomState(0).uniform(-1, 1, size=(matrix.shape[1], _N_SUMS))
    return np.asarray(matrix @ weights)
