"""Which regime a row belongs to."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sklearn_breaks._input import Clock, Sample, Table
from sklearn_breaks._input.checksum import Checksum
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import UntimedRowsWarning

# A fingerprint keeps 48 of its 64 bits. Each then stands for 65,536 values of a single column,
# and an unseen row matches one of a million training rows with a chance of 4e-9.
_DROPPED_BITS = np.uint64(16)


@dataclass(frozen=True)
class ByClock:
    """Assigns rows by their times."""

    needs_clock: ClassVar[bool] = True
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
    """Recognises training rows, and takes any other row to be the future.

    It keeps each row's regime but not its place, under a hash that cannot be undone.
    """

    needs_clock: ClassVar[bool] = False

    def __init__(self, values: Array, breakpoints: Array) -> None:
        self.breakpoints = breakpoints
        if not len(breakpoints):
            return
        self.training_rows = Checksum(values)
        hashes = _hash_rows(values)
        # A row that occurs twice has no one position, and makes a match by chance likely. Rows
        # that are alike only in being incomplete, as lags make them, do not count against the rest.
        are_distinct = not _is_repeated(np.sort(hashes[~np.isnan(values).any(1)])).any()
        # Sorting each regime and merging them is several times quicker than one `argsort`.
        hashes = np.concatenate([np.sort(each) for each in np.split(hashes, breakpoints)])
        rows = np.argsort(hashes, kind="stable")
        prints = hashes[rows] >> _DROPPED_BITS
        kept = ~_is_repeated(prints) & are_distinct
        self.prints = prints[kept]
        self.regimes = self._regimes_at(rows[kept]).astype(np.min_scalar_type(len(breakpoints)))

    def _regimes_at(self, positions: Array) -> Array:
        return self.breakpoints.searchsorted(positions, side="right")

    def assign(self, table: Table, handle_untimed: str) -> Array:
        n = len(table.values)
        last = len(self.breakpoints)
        if not last or (n == self.training_rows.n_rows and self.training_rows.begins(table.values)):
            return self._regimes_at(np.arange(n))
        regimes = np.full(n, last)
        known = np.zeros(n, dtype=bool)
        if len(self.prints):
            prints = _hash_rows(table.values) >> _DROPPED_BITS
            nearest = np.minimum(self.prints.searchsorted(prints), len(self.prints) - 1)
            known = self.prints[nearest] == prints
            regimes[known] = self.regimes[nearest[known]]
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


def _is_repeated(ordered: Array) -> Array:
    same = ordered[1:] == ordered[:-1]
    return np.append(same, False) | np.append(False, same)


def _hash_rows(values: Array) -> Array:
    """Return a 64-bit hash of each row, the same on every platform and in every process."""
    # Adding zero merges the two zeros; every NaN gets the same bits.
    bits = np.where(np.isnan(values), np.nan, values + 0.0).view(np.uint64)
    hashes = np.zeros(len(values), dtype=np.uint64)
    for column in bits.T:
        hashes = pd.util.hash_array(hashes ^ column)
    # pandas' hash can be undone. Adding its input to it cannot.
    return hashes + pd.util.hash_array(hashes)
