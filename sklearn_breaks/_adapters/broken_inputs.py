"""The broken input behind a break.

A column that is missing or constant has no effect left to test, so its correlates would take the
blame. Only a look at the inputs themselves can name it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from sklearn_breaks._adapters.changes import break_size
from sklearn_breaks._adapters.cross_fit import Errors
from sklearn_breaks._adapters.logged import logged_columns
from sklearn_breaks._adapters.outputs import FoldModel
from sklearn_breaks._adapters.time_tracking import is_used
from sklearn_breaks._input import Sample, Table
from sklearn_breaks._input.faults import find_faults
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import InputFaultWarning

# A break at the fault's first row may fit worse than the one found, by this many standard errors.
_TOLERANCE = 2.0
_N_BINS = 10
_N_COMPARED = 300  # rows on each side of a fault
_CHANCE = 1e-4


def broken_input(sample: Sample, errors: Errors, split: int, model: FoldModel) -> str | None:
    """Name the column that broke, or recovered, where the errors of these two regimes change."""
    rows = sample.callers_rows()
    table = sample.table

    def faulty_columns(table: Table) -> list[int]:
        return [
            column
            for column, row in _fault_edges(table, rows, split)
            if break_size(errors, row) >= break_size(errors, split) - _TOLERANCE
        ]

    columns = faulty_columns(table)
    if logged := logged_columns(model.model, table.names):  # an input would break them too
        columns = [column for column in columns if column not in logged] or columns
    else:
        columns = [column for column in columns if is_used(sample, model, column)]
    if not columns:
        return None
    assert sample.y is not None
    target = sample.y.reshape(len(sample), -1)[:, 0]
    # Where y itself leaps or stops, an input that does so too is more likely its lag.
    values = np.zeros((len(table.values), 1))
    values[rows, 0] = target
    if faulty_columns(replace(table, values=values, categorical=None)):
        return None
    assert table.categorical is not None
    shares = {
        column: max(
            _share_explained(sample.X[side, column], target[side], table.categorical[column])
            for side in (slice(split), slice(split, None))
        )
        for column in columns
    }
    return table.names[max(shares, key=shares.__getitem__)]


def warn_of_costly_faults(sample: Sample, errors: Errors) -> None:
    """Warn of an input that broke within one regime, and changed the size of the errors.

    A renamed category can do so and leave them leaning as before, which is no break.
    """
    rows = sample.callers_rows()
    for column, row in _fault_edges(sample.table, rows, (len(rows) + 2) // 3):
        before = errors.losses[max(row - _N_COMPARED, 0) : row]
        after = errors.losses[row : row + _N_COMPARED]
        if len(before) and len(after) and stats.mannwhitneyu(before, after).pvalue < _CHANCE:
            warn(
                f"The input {sample.table.names[column]!r} broke or recovered at "
                f"{format_label(sample.labels[sample.positions[row]])}, where the model's mean "
                f"squared error goes from {before.mean():.3g} to {after.mean():.3g}. No break is "
                "reported there, as the errors lean the same way as before. Check that column.",
                InputFaultWarning,
            )


def _fault_edges(table: Table, rows: Array, split: int) -> list[tuple[int, int]]:
    """Return each fault's column and the row at which it starts, or seen backwards, ends."""
    n = len(rows)
    backwards = [(column, n - row) for column, row in _onsets(table, rows[::-1], n - split)]
    return _onsets(table, rows, split) + backwards


def _onsets(table: Table, rows: Array, split: int) -> list[tuple[int, int]]:
    """The reference is the middle half of the rows before `split`, whose dates are uncertain."""
    first = split // 4
    stop = split - first
    faults = find_faults(table, rows[first:stop], rows[stop:]) if first else []
    return [(fault.column, stop + fault.start) for fault in faults]


def _share_explained(column: Array, target: Array, is_category: bool) -> float:
    """Return the adjusted R2 of the target on a column's categories, or on its deciles."""
    bins = pd.Series(column)
    if not is_category:
        bins = np.ceil(bins.rank(pct=True) * _N_BINS)
    groups = pd.Series(target).groupby(bins, dropna=False)
    left = np.sum((target - groups.transform("mean")) ** 2) / max(len(target) - groups.ngroups, 1)
    return float(1 - left / target.var()) if target.var() and groups.ngroups < len(target) else 0.0
