"""Features that tell the time, through which a model can learn a break and so hide it."""

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_breaks._adapters.directions import standardized
from sklearn_breaks._adapters.outputs import FoldModel
from sklearn_breaks._input import Sample, frames
from sklearn_breaks._input.columns import listing
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import InputWarning

_N_BINS = 20  # of a feature's values, and of time
_MIN_ROWS = 100
_MAX_ROWS = 5000
# The share of a step that a function of the feature can fit. An input whose mean moves by one
# standard deviation has 0.2, by three 0.8, and a row number 1.
_MIN_R2 = 0.8


def warn_if_time_is_learnt(sample: Sample, fold_model: FoldModel) -> None:
    """Warn of the features that separate earlier rows from later ones, if the model uses them."""
    if len(sample) < _MIN_ROWS or sparse.issparse(sample.table.source):
        return
    rows = slice(None, None, max(len(sample) // _MAX_ROWS, 1))
    times = np.linspace(0, _N_BINS, len(sample))[rows]
    steps = standardized(times >= np.arange(2, _N_BINS - 1)[:, None])
    names = [
        name
        for j, name in enumerate(sample.table.names)
        if binned_r2(sample, j, rows, steps) > _MIN_R2 and is_used(sample, fold_model, j)
    ]
    if names:
        warn(
            f"The features {listing(names)} track time: they tell earlier rows from later ones, as "
            "a year does, or an input that broke. The model can learn a break from them, which "
            "then goes unreported, and its errors between the dates that it saw can pass for one. "
            "Mend them, leave them out of X (time= names the clock), or test a model trained on "
            "earlier rows, in a FrozenEstimator.",
            InputWarning,
        )


def binned_r2(sample: Sample, column: int, rows: slice, targets: Array) -> float:
    """Return the best adjusted R2 of any of the targets on a column's quantile bins.

    The targets are standardised, with shape (k, rows). A category is a bin, and so are the gaps.
    """
    values = pd.Series(sample.X[rows, column])
    if sample.table.categorical is None or not sample.table.categorical[column]:
        values = np.ceil(values.rank(pct=True) * _N_BINS)
    bins, levels = pd.factorize(values, use_na_sentinel=False)
    n = len(bins)
    if len(levels) >= n / 2:  # identifiers or free text
        return 0.0
    sums = np.array([np.bincount(bins, target) for target in targets])
    explained = np.max(sums**2 @ (1 / np.bincount(bins)))
    return float(1 - (n - explained) / (n - len(levels)))


def is_used(sample: Sample, fold_model: FoldModel, column: int) -> bool:
    """Whether the predictions change when early and late rows swap this feature."""
    rows = sample.callers_rows()[np.linspace(0, len(sample) - 1).astype(np.intp)]
    X = sample.table.rows(rows)
    return not np.array_equal(fold_model(X), fold_model(frames.reverse_column(X, column)))
