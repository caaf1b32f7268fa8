"""Reading sample_weight."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_breaks._input import frames
from sklearn_breaks._input.columns import listing
from sklearn_breaks._input.sample import Sample
from sklearn_breaks._input.table import Table, check_aligned
from sklearn_breaks._utils.typing import Array


def read_weights(sample_weight: Any, table: Table) -> Array:
    """Return the weights (n_samples,) in the caller's row order. A scalar is broadcast."""
    n_rows = len(table.values)
    weights = np.asarray(frames.to_pandas(sample_weight)).astype(float)
    if not weights.ndim:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must hold one number for each of the {n_rows} rows of X; got shape "
            f"{weights.shape}."
        )
    check_aligned("sample_weight", sample_weight, table.index)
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
