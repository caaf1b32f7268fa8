"""Which regime a row belongs to."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_breaks._input import Clock, Sample, Table
from sklearn_breaks._typing import Array
from sklearn_breaks._warn import warn
from sklearn_breaks.exceptions import UntimedRowsWarning


@dataclass(frozen=True)
class ByClock:
    """Assigns rows by their times."""

    starts: Clock  # of every regime but the first
    first_tick: Any  # of the training rows

    def assign(self, table: Table, handle_untimed: str) -> Array:
        if table.clock is None:
            raise ValueError(
                "The detector was fitted with a clock, but these rows have none, so their regimes "
                "are unknown. Pass a DataFrame with the same kind of index; in a Pipeline, keep "
                "frames with set_output(transform='pandas')."
            )
        self.starts.check_comparable(table.clock, "X's clock now")
        if table.time_column is None and self._was_reset(table.clock.labels):
            raise ValueError(
                "The detector's clock is the index, but these rows have a default index that "
                "restarts at 0, which would put them in the first regime. Keep the index that "
                "holds their times; if this one does, give it the same name as in fit."
            )
        regimes = np.zeros(len(table.values), dtype=np.intp)
        for start in self.starts.ticks:  # a comparison, unlike a search, converts time units
            regimes += table.clock.ticks >= start
        return regimes

    def _was_reset(self, index: pd.Index) -> bool:
        """Whether an index counts rows, where the training index held something else."""
        if not isinstance(index, pd.RangeIndex) or index.name is not None:
            return False
        # Rows from 0 that end where the training rows begin are the first fold of a KFold.
        restarts = index[0] == 0 and self.first_tick not in (0, index[-1] + 1)
        return self.starts.labels.name is not None or bool(restarts)


class ByFingerprint:
    """Recognises training rows, and takes any other row to be the future."""

    def __init__(self, values: Array, breakpoints: Array) -> None:
        self.breakpoints = breakpoints
        if not len(breakpoints):
            return
        self.center, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        self.weights = np.cos(np.arange(len(spread))) / np.where(spread > 0, spread, 1.0)
        self.sketch = self._sketch(values)
        prints = _fingerprints(values)
        order = np.argsort(prints)
        same = prints[order[1:]] == prints[order[:-1]]
        repeated = np.r_[same, False] | np.r_[False, same]
        # A row that occurs twice has no one position, and makes a match by chance likely. Rows
        # that are alike only in being incomplete, as lags make them, do not count against the rest.
        distinct = np.isnan(values[order[repeated]]).any(1).all()
        self.positions = order[~repeated & distinct]
        self.prints = prints[self.positions]

    def _sketch(self, values: Array) -> Array:
        """Return one number a row, by which the whole matrix is known again despite rounding."""
        return np.nan_to_num(values - self.center) @ self.weights

    def assign(self, table: Table, handle_untimed: str) -> Array:
        n, last = len(table.values), len(self.breakpoints)
        if not last:
            return np.zeros(n, dtype=np.intp)
        if n == len(self.sketch) and np.abs(self._sketch(table.values) - self.sketch).max() < 1e-9:
            return self.breakpoints.searchsorted(np.arange(n), side="right")
        prints = _fingerprints(table.values)
        regimes, known = np.full(n, last), np.zeros(n, dtype=bool)
        if len(self.prints):
            nearest = np.minimum(self.prints.searchsorted(prints), len(self.prints) - 1)
            known = self.prints[nearest] == prints
            regimes[known] = self.breakpoints.searchsorted(
                self.positions[nearest[known]], side="right"
            )
        if not known.all() and handle_untimed != "last":
            message = (
                f"{np.sum(~known)} of {n} rows have no clock and are not recognised as training "
                "rows, so they can only be taken for the future, in the last regime. That is right "
                "for forecasts and TimeSeriesSplit, and wrong for KFold. Give X a DatetimeIndex or "
                "a time= column, or accept it with handle_untimed='last'."
            )
            if handle_untimed == "error":
                raise ValueError(message)
            warn(message, UntimedRowsWarning)
        return regimes


def assigner(sample: Sample, breakpoints: Array) -> ByClock | ByFingerprint:
    if sample.clock is not None:
        return ByClock(sample.clock.take(breakpoints), sample.clock.ticks[0])
    return ByFingerprint(sample.table.values, breakpoints)


def _fingerprints(values: Array) -> Array:
    """Return a 64-bit hash of each row, the same on every platform and in every process."""
    prints = np.zeros(len(values), dtype=np.uint64)
    for column in values.T:
        # Adding zero merges the two zeros; every NaN gets the same bits.
        prints ^= np.where(np.isnan(column), np.nan, column + 0.0).view(np.uint64)
        for shift, factor in ((32, 0x9E3779B97F4A7C15), (29, 0xBF58476D1CE4E5B9), (32, 1)):
            prints ^= prints >> np.uint64(shift)
            prints *= np.uint64(factor)
    return prints
