"""The folds that give every row a prediction from a model that did not see it."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from sklearn_breaks._input import Sample
from sklearn_breaks._noise.outliers import USUAL_SHARE
from sklearn_breaks._utils.typing import Array

N_FOLDS = 3
# A column in which more of the rows have a value to themselves holds no categories.
_MAX_RARE_SHARE = 0.05
# An error is gross if it is this many times the size that most stay under.
_GROSS = 5.0
# Gross errors in a greater share of the sample's stretches are the target's ordinary tail.
_MAX_BURST_SHARE = 0.2


def folds_of(sample: Sample) -> Array:
    """Return each row's fold. Rows that share a time share their noise, and so their fold."""
    clusters = sample.clusters
    if clusters is None or clusters.n_periods < 2 * N_FOLDS:
        return assign_folds(len(sample))
    return clusters.spread(assign_folds(clusters.n_periods))


def assign_folds(n_rows: int) -> Array:
    """Deal short blocks of rows to the folds, so that each fold spans the whole sample.

    Dealing single rows would let a model learn a row's noise from its neighbours in time.
    """
    length = max(round(math.sqrt(n_rows) / 2), 1)
    n_rounds = math.ceil(n_rows / (length * N_FOLDS))
    # Each round is in its own order, lest the folds fall in step with a season.
    rounds = np.random.RandomState(0).uniform(size=(n_rounds, N_FOLDS)).argsort(1)
    return rounds.ravel()[np.arange(n_rows) // length]


def always_trained_on(sample: Sample, folds: Array) -> Array:
    """Mark one row of each class or category that only one fold has.

    Without it the other folds' model would meet a value that it may refuse.
    """
    marked = np.zeros(len(folds), dtype=bool)
    if sample.classes is not None and sample.y is not None:
        marked[_confined(sample.y, folds)] = True
    for column in discrete_columns(sample).values():
        rows = _confined(column, folds)
        if len(rows) <= max(_MAX_RARE_SHARE * len(folds), 1):
            marked[rows] = True
    return marked


def without_bursts(sample: Sample, predictions: Array) -> Sample | None:
    """Return the sample with its `predictions` (k, n) for y in any bursts that swamp the errors.

    A burst spoils the models of the folds that are trained on it, whose errors then jump from
    block to block throughout the sample. None means that there is no such burst.
    """
    assert sample.y is not None
    target = sample.observed.T
    squares = np.sum((target - predictions.T) ** 2, axis=1)
    is_gross = squares > _GROSS**2 * np.quantile(squares, USUAL_SHARE)
    length = math.isqrt(len(sample))
    n_stretches = len(np.unique(np.flatnonzero(is_gross) // length))
    if squares[is_gross].sum() <= squares.sum() / 2 or n_stretches > _MAX_BURST_SHARE * length:
        return None
    ordinary = target[~is_gross]
    stand_ins = np.clip(predictions.T, ordinary.min(0), ordinary.max(0))
    mended = np.where(is_gross[:, None], stand_ins, target)
    return replace(sample, y=mended.reshape(sample.y.shape))


def discrete_columns(sample: Sample) -> dict[int, Array]:
    """Return the columns that an estimator might encode: categories and whole numbers."""
    if sparse.issparse(sample.table.source):
        return {}
    categorical = sample.table.categorical
    found = {}
    for j, column in enumerate(sample.X.T):
        is_category = categorical is not None and categorical[j]
        if is_category or not np.any(column % 1 > 0):
            found[j] = with_gaps_as_a_level(column)
    return found


def with_gaps_as_a_level(column: Array) -> Array:
    return np.where(np.isnan(column), np.inf, column)


def _confined(column: Array, folds: Array) -> Array:
    """Return the first row of each value that lies in one fold alone."""
    _, firsts, codes = np.unique(column, return_index=True, return_inverse=True)
    strays = np.bincount(codes, folds != folds[firsts][codes])
    return firsts[strays == 0]
