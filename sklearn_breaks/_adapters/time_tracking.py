"""Features that tell the time, through which a model can learn a break and so hide it."""

import numpy as np
from scipy import sparse

from sklearn_breaks._adapters.outputs import FoldModel
from sklearn_breaks._input import Sample, frames
from sklearn_breaks._input.columns import listing
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import InputWarning

_N_BINS = 20
_N_PERIODS = 20
_MIN_ROWS = 100
_MAX_ROWS = 5000
# The share of a step that a function of the feature can fit. An input whose mean moves by one
# standard deviation has 0.2, by three 0.8, and a row number 1.
_MIN_R2 = 0.8
_N_TRIED = 50


def warn_if_time_is_learnt(sample: Sample, fold_model: FoldModel) -> None:
    """Warn of the features that separate earlier rows from later ones, if the model uses them."""
    if len(sample) < _MIN_ROWS or sparse.issparse(sample.table.source):
        return
    table = sample.table
    assert table.categorical is not None
    values = sample.X[:: max(len(sample) // _MAX_ROWS, 1)]
    names = [
        name
        for j, name in enumerate(table.names)
        if _share_of_a_step(values[:, j], table.categorical[j]) > _MIN_R2
        and is_used(sample, fold_model, j)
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


def _share_of_a_step(column: Array, is_categorical: bool) -> float:
    """Return the largest R2, over dates, of the indicator of being past that date."""
    n = len(column)
    if not is_categorical and not np.isnan(column).all():
        cuts = np.nanquantile(column, np.linspace(0, 1, _N_BINS + 1))
        column = cuts.searchsorted(column) + cuts.searchsorted(column, side="right")
    bins = np.unique(column, return_inverse=True)[1]
    n_bins = bins.max() + 1
    if n_bins > n / 2:  # identifiers or free text
        return 0.0
    cells = bins * _N_PERIODS + np.arange(n) * _N_PERIODS // n
    counts = np.bincount(cells, minlength=n_bins * _N_PERIODS).reshape(n_bins, -1).cumsum(1)
    totals = counts[:, -1:]
    before = counts[:, 1:-2]
    shares = before.sum(0) / n
    within = (before * (1 - before / totals)).sum(0) / (n - n_bins)
    return float(np.max(1 - within / (shares * (1 - shares))))


def is_used(sample: Sample, fold_model: FoldModel, column: int) -> bool:
    """Whether the predictions change when early and late rows swap this feature."""
    rows = sample.callers_rows()[np.linspace(0, len(sample) - 1, _N_TRIED).astype(np.intp)]
    X = sample.table.rows(rows)
    return not np.array_equal(fold_model(X), fold_model(frames.reverse_column(X, column)))
