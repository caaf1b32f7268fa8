"""Checks that rows with no clock are in time order, judged by their index."""

import numpy as np
import pandas as pd

from sklearn_breaks._input.clock import Clock
from sklearn_breaks._input.spelled_dates import possible_dates
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import InputWarning

# A shuffle puts neighbours a median of 1 - 1/sqrt(2) = 0.29 of the sample apart. This is far
# enough below that to catch 99% of the shuffles of 60 rows.
SHUFFLED_DISTANCE = 1 / 6


def check_row_order(labels: pd.Index) -> None:
    """Warn or raise if the index shows that the rows are not in time order."""
    if labels.dtype.kind == "b" or (isinstance(labels, pd.RangeIndex) and labels.step > 0):
        return
    if isinstance(labels, pd.MultiIndex):
        warn(
            "No level of the MultiIndex holds dates, so the rows are taken to be one series in "
            "time order, which is wrong for a panel. Name the level that is the time with time=, "
            "or turn it into dates. If the rows are one series, say so with "
            "reset_index(drop=True).",
            InputWarning,
        )
    elif labels.dtype.kind not in "iuf":
        _reject_unsorted_dates(labels)
    elif labels.is_monotonic_increasing:
        return
    elif labels.is_monotonic_decreasing and possible_dates(labels):
        warn(
            f"The index looks like dates, newest first ({labels[0]} to {labels[-1]}), but the rows "
            "are taken as they come, so time runs backwards. Use sort_index() or time='index'. If "
            "the rows are in time order, say so with reset_index(drop=True).",
            InputWarning,
        )
    elif labels.dtype.kind != "f" and _is_shuffled(labels.dropna().to_numpy()):
        warn(
            "The index is shuffled, as train_test_split and sample leave it, but the rows are "
            "taken to be in time order, and shuffling hides breaks and serial correlation. "
            "Restore the order with sort_index(), split with shuffle=False, or give a detector "
            "or test time='index'. If the rows are in time order, as after sorting by a date, "
            "say so with reset_index(drop=True).",
            InputWarning,
        )


def _is_shuffled(labels: Array) -> bool:
    """Whether integer labels look like a random permutation.

    In a shuffle, adjacent rows have distant labels and adjacent labels have distant rows.
    Reversing, concatenating, or sorting stacked series by date keeps one of those two median
    distances within sqrt(n), as in a grid read by columns instead of rows.
    """
    n_rows = len(labels)
    if n_rows < 2:
        return False
    rows_by_label = np.argsort(labels, kind="stable")
    ranks_by_row = np.argsort(rows_by_label)
    distance = min(_median_step(rows_by_label), _median_step(ranks_by_row))
    return distance > max(SHUFFLED_DISTANCE * n_rows, n_rows**0.5)


def _median_step(values: Array) -> float:
    return float(np.median(np.abs(np.diff(values))))


def _reject_unsorted_dates(labels: pd.Index) -> None:
    try:
        dates = Clock.read(labels, "the index")
    except ValueError:
        # Allow one step back, since two-digit years wrap around where the century is guessed.
        steps_back = [np.sum(each[1:] < each[:-1]) for each in possible_dates(labels)]
        if min(steps_back, default=0) > 1:
            raise ValueError(
                f"The index holds dates as text ({labels[0]!r} to {labels[-1]!r}) that are not in "
                "increasing order, and the rows would be taken as they come. Convert it with "
                "pandas.to_datetime(..., format=...), which makes it the clock."
            ) from None
        return
    if dates.order() is not None and not dates.is_numeric:
        raise ValueError(
            "The index holds dates that are not in increasing order, but it is not the clock, so "
            "the rows would be taken as they come. Sort them by date, or give X that index and "
            "set time='index'."
        )
