"""Which regime a row belongs to."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sklearn_breaks._input import Clock, Sample, Table
from sklearn_breaks._typing import Array
from sklearn_breaks._warn import warn
from sklearn_breaks.exceptions import UntimedRowsWarning

# A fingerprint keeps 48 of its 64 bits. Each then stands for 65,536 values of a single column,
# and an unseen row matches one of a million training rows with a chance of 4e-9.
_DROPPED_BITS = np.uint64(16)
# How far a row's standardised values may move by rounding, as between the `fit_transform` and
# the `transform` of an earlier step.
_ROUNDING = 1e-9
_ROWS_AT_ONCE = 8192  # so that the work stays in the cache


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


class Checksum:
    """Two numbers by which a matrix is known again despite rounding."""

    def __init__(self, values: Array) -> None:
        self.n_rows = len(values)
        has_gaps = np.isnan(values).any()  # without them the plain functions are much quicker
        self.center = (np.nanmean if has_gaps else np.mean)(values, axis=0)
        spread = (np.nanstd if has_gaps else np.std)(values, axis=0)
        self.weights = np.cos(np.arange(len(spread))) / np.where(spread > 0, spread, 1.0)
        self.sums = self._sums(values)

    def _sums(self, values: Array) -> Array:
        centred = (np.nan_to_num(block - self.center, copy=False) for block in _blocks(values))
        rows = np.concatenate([block @ self.weights for block in centred])
        # Fixed, not random: RandomState gives the same numbers in every version of NumPy.
        mixture = np.random.RandomState(0).uniform(-1, 1, size=(2, len(rows)))
        return mixture @ rows / np.sqrt(len(rows))

    def begins(self, values: Array) -> bool:
        """Whether the matrix is the first rows of these."""
        if len(values) < self.n_rows:
            return False
        return bool(np.abs(self._sums(values[: self.n_rows]) - self.sums).max() < _ROUNDING)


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
        rows = np.argsort(hashes)
        hashes = hashes[rows]
        # A row that occurs twice has no one position, and makes a match by chance likely. Rows
        # that are alike only in being incomplete, as lags make them, do not count against the rest.
        are_distinct = np.isnan(values[rows[_is_repeated(hashes)]]).any(1).all()
        prints = hashes >> _DROPPED_BITS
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
    return np.r_[same, False] | np.r_[False, same]


def _hash_rows(values: Array) -> Array:
    """Return a 64-bit hash of each row, the same on every platform and in every process."""
    return np.concatenate([_hash_block(block) for block in _blocks(values)])


def _blocks(values: Array) -> list[Array]:
    return np.split(values, range(_ROWS_AT_ONCE, len(values), _ROWS_AT_ONCE))


def _hash_block(values: Array) -> Array:
    hashes = np.zeros(len(values), dtype=np.uint64)
    for column in values.T:
        # Adding zero merges the two zeros; every NaN gets the same bits.
        bits = np.where(np.isnan(column), np.nan, column + 0.0).view(np.uint64)
        hashes = _scramble(hashes ^ bits)
    # Scrambling can be undone step by step. Adding its input to its output cannot.
    return hashes + _scramble(_scramble(hashes))


def _scramble(bits: Array) -> Array:
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return bits ^ (bits >> np.uint64(32))
