"""The broken input behind a break.

A column that is missing or constant has no effect left to test, so its correlates would take the
blame. Only a look at the inputs themselves can name it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse, stats

from sklearn_breaks._adapters.changes import break_size
from sklearn_breaks._adapters.cross_fit import Errors
from sklearn_breaks._adapters.directions import standardized
from sklearn_breaks._adapters.logged import logged_columns
from sklearn_breaks._adapters.outputs import FoldModel
from sklearn_breaks._adapters.time_tracking import binned_r2, is_used
from sklearn_breaks._gmm.estimators.protocol import FittedModel
from sklearn_breaks._input import Sample, Table
from sklearn_breaks._input.faults import find_faults
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import DoubtfulBreakWarning, InputFaultWarning

# A break at the fault's first row may fit worse than the one found, by this many standard errors.
_TOLERANCE = 2.0
_N_COMPARED = 300  # rows on each side of a fault
_CHANCE = 1e-4
_EXTREME_SHARE = 0.01  # of the rows at each end of an input's range


def without_moved_predictions(errors: Errors, faults: list[tuple[int, int]]) -> Errors:
    """Take out the calibration's direction if the faults account for half of its variance.

    It then tells the time, and would absorb the errors that they cause.
    """
    starts = np.unique([0, *(row for _, row in faults)])
    predictions = errors.directions[0, 1]
    sums = np.add.reduceat(predictions, starts)
    if sums**2 @ (1 / np.diff(starts, append=len(predictions))) <= predictions @ predictions / 2:
        return errors
    directions = errors.directions.copy()
    directions[:, 1] = 0.0
    return errors._replace(directions=directions)


def warn_of_dropped_rows(sample: Sample) -> None:
    """Warn of a column that went missing, if that removed its rows from the sample."""
    table = sample.table
    if sample.y is None or not table.incomplete().any():
        return
    rows = np.arange(len(table.values)) if sample.order is None else sample.order
    gaps = replace(table, values=np.where(np.isnan(table.values), np.nan, 0.0))
    for column, row in _onsets(gaps, rows, len(sample) // 2)[:1]:
        warn(
            f"The input {table.names[column]!r} went missing at {format_label(sample.labels[row])}"
            ". No break can be seen in the rows that missing='drop' leaves out. Check that column.",
            InputFaultWarning,
        )


def broken_regressors(
    sample: Sample, edges: Array, models: Sequence[FittedModel]
) -> list[str | None]:
    """Name the broken input, if any, at each break of a model with a coefficient for each column.

    `edges` are the regimes' first rows, and then the number of rows.
    """
    found: list[str | None] = [None] * (len(models) - 1)
    if not found or sample.y is None or sample.table.is_raw:
        return found
    # The checks are slow, so they are made only where a column's range moves or shrinks.
    middles = [sample.X[a + (b - a) // 4 : b - (b - a) // 4] for a, b in pairwise(edges)]
    bounds = np.array([[middle.min(0), middle.max(0)] for middle in middles])
    for index in range(len(found)):
        pair = slice(index, index + 2)
        widths = np.ptp(bounds[pair], axis=1)
        is_suspect = np.ptp(bounds[pair], axis=(0, 1)) > 2 * widths.min(0)
        if not is_suspect.any():
            continue
        # A column must have an effect in the regime in which it varies more.
        tables = [model.coefficient_table() for model in models[pair]]
        effective = [table.index[table["p-value"] < _CHANCE] for table in tables]
        has_effect = [np.isin(sample.table.names, names) for names in effective]
        is_suspect &= np.choose(widths.argmax(0), has_effect)
        start, split, stop = edges[index : index + 3]
        part = sample.take(start, stop)
        design = np.vstack([np.ones(len(part)), standardized(part.X.T)])
        errors = Errors(part.observed[:1], design[None], np.zeros(len(part)))
        table = replace(part.table, values=part.table.values * is_suspect)
        found[index] = broken_input(replace(part, table=table), errors, split - start, None)
    return found


def broken_input(sample: Sample, errors: Errors, split: int, model: FoldModel | None) -> str | None:
    """Name the column that broke, or recovered, where the errors of these two regimes change."""

    def fits_the_break(row: int) -> bool:
        return break_size(errors, row) >= break_size(errors, split) - _TOLERANCE

    fault = _likeliest_fault(sample, split, model, fits_the_break)
    return None if fault is None else sample.table.names[fault[0]]


def warn_of_costly_fault(sample: Sample, losses: Array, model: FoldModel) -> None:
    """Warn of an input that broke within one regime, and changed the size of the errors.

    Renamed categories can do so and leave their mean and slopes as before, which is no break.
    """

    def around(row: int) -> tuple[Array, Array]:
        return losses[max(row - _N_COMPARED, 0) : row], losses[row : row + _N_COMPARED]

    def changes_the_loss(row: int) -> bool:
        return bool(stats.mannwhitneyu(*around(row)).pvalue < _CHANCE)

    if fault := _likeliest_fault(sample, None, model, changes_the_loss):
        column, row = fault
        before, after = around(row)
        warn(
            f"The input {sample.table.names[column]!r} broke or recovered at "
            f"{format_label(sample.labels[sample.positions[row]])}, where the model's mean squared "
            f"error goes from {before.mean():.3g} to {after.mean():.3g}. No break is reported "
            "there, as their mean and slopes stay the same. Check that column.",
            InputFaultWarning,
        )


def warn_of_extrapolation(sample: Sample, start: int, stop: int, name: str | None) -> None:
    """Warn if most of a regime's values of the input `name` are beyond those of the other rows.

    The folds that predict it have then seen few like them, and fail with no change in the truth.
    """
    table = sample.table
    if name not in table.names or sparse.issparse(table.source) or 2 * (stop - start) > len(sample):
        return
    column = table.names.index(name)
    if table.categorical is not None and table.categorical[column]:
        return
    values = pd.Series(sample.X[:, column])
    low, high = values.drop(range(start, stop)).quantile([_EXTREME_SHARE, 1 - _EXTREME_SHARE])
    inside = values[start:stop]
    if ((inside < low) | (inside > high)).mean() > 0.5:
        warn(
            f"In the regime from {format_label(sample.labels[sample.positions[start]])}, the input "
            f"{name!r} is mostly beyond its usual range. The model may only extrapolate badly "
            "there, with no change in how y depends on X. Check those rows.",
            DoubtfulBreakWarning,
        )


def _likeliest_fault(
    sample: Sample, split: int | None, model: FoldModel | None, matters: Callable[[int], bool]
) -> tuple[int, int] | None:
    """Return the column and row of the fault in the most useful input, of those that matter."""
    rows = sample.callers_rows()
    table = sample.table
    target = sample.observed[:1]

    def faults_in(table: Table) -> list[tuple[int, int]]:
        return [(column, row) for column, row in fault_edges(table, rows, split) if matters(row)]

    def usefulness(fault: tuple[int, int]) -> float:
        column, row = fault
        sides = slice(row), slice(row, None)
        return max(binned_r2(sample, column, side, standardized(target[:, side])) for side in sides)

    faults = faults_in(table)
    if model and (logged := logged_columns(model.model, table.names)):  # an input breaks them too
        faults = [fault for fault in faults if fault[0] not in logged] or faults
    elif model:
        faults = [fault for fault in faults if is_used(sample, model, fault[0])]
    if not faults:
        return None
    # Where y itself leaps or stops, an input that does so too is more likely its lag.
    values = np.zeros((len(table.values), 1))
    values[rows] = target.T
    if faults_in(replace(table, values=values, categorical=None)):
        return None
    return max(faults, key=usefulness)


def fault_edges(table: Table, rows: Array, split: int | None = None) -> list[tuple[int, int]]:
    """Return each fault's column and the row at which it starts, or seen backwards, ends.

    The references are the two sides of `split`, or with none, the first and last thirds.
    """
    n = len(rows)
    n_before, n_after = (n // 3, n // 3) if split is None else (split, n - split)
    backwards = [(column, n - row) for column, row in _onsets(table, rows[::-1], n_after)]
    return _onsets(table, rows, n_before) + backwards


def _onsets(table: Table, rows: Array, split: int) -> list[tuple[int, int]]:
    """The reference is the middle half of the rows before `split`, whose dates are uncertain."""
    first = split // 4
    stop = split - first
    faults = find_faults(table, rows[first:stop], rows[stop:]) if first else []
    return [(fault.column, stop + fault.start) for fault in faults]
