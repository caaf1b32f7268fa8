"""Reading sample_weight."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_breaks._input import frames
from sklearn_breaks._input.columns import listing
from sklearn_breaks._input.sample import Sample
from sklearn_breaks._input.table import Table
from sklearn_breaks._utils.typing import Array


def read_weights(sample_weight: Any, table: Table) -> Array:
    """Return the weights (n_samples,) in the caller's row order. A scalar is broadcast."""
    n_rows = len(table.values)
    is_indexed = isinstance(sample_weight, pd.Series) and table.index is not None
    weights = np.array(np.asarray(frames.to_pandas(sample_weight)), dtype=float)
    if not weights.ndim:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must hold one number for each of the {n_rows} rows of X; got shape "
            f"{weights.shape}."
        )
    if is_indexed and not sample_weight.index.equals(table.index):
        raise ValueError(
            "X and sample_weight have different indexes, so their rows may not match. Align them, "
            "or pass sample_weight.to_numpy() if the rows do match by position."
        )
    faulty = ~(np.isfinite(weights) & (weights >= 0))
    if faulty.any():
        raise ValueError(
            "sample_weight is negative, missing or infinite in rows "
            f"{listing(np.flatnonzero(faulty), 5)}. Give a row 0 to leave it out."
        )
    return weights


def weighted(sample: Sample, sample_weight: Any) -> Sample:
    """Return the sample with weights attached, and without the rows of zero weight."""
    if sample_weight is None:
        return sample
    weights = read_weights(sample_weight, sample.table)
    kept = weights[sample.callers_rows()] > 0
    if not kept.any():
        raise ValueError("sample_weight is zero in every complete row. Give some rows a weight.")
    sample = replace(sample, callers_weights=weights)
    return sample if kept.all() else sample.select(kept)
