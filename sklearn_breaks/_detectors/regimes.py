"""Which regime a row belongs to."""

import hashlib
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sklearn_breaks._input import Clock, Sample, Table
from sklearn_breaks._typing import Array
from sklearn_breaks.exceptions import UntimedRowsWarning


@dataclass(frozen=True)
class ByClock:
    """Assigns rows by their times."""

    starts: Clock  # of every regime but the first
    counts_rows: bool  # whether the training clock may itself have been row numbers

    def assign(self, table: Table, handle_untimed: str) -> Array:
        if table.clock is None:
            raise ValueError(
                "The detector was fitted with a clock, but these rows have none, so their regimes "
                "are unknown. Pass a DataFrame with the same kind of index; in a Pipeline, keep "
                "frames with set_output(transform='pandas')."
            )
        self.starts.check_comparable(table.clock, "X's clock now")
        was_reset = table.time_column is None and _counts_rows(table.clock)
        if was_reset and not self.counts_rows:
            raise ValueError(
                "The detector's clock is the index, but these rows have a default index that "
                "restarts at 0, which would put them in the first regime. Keep the index that "
                "holds their times."
            )
        regimes = np.zeros(len(table.values), dtype=np.intp)
        for start in self.starts.ticks:  # a comparison, unlike a search, converts time units
            regimes += table.clock.ticks >= start
        return regimes


class ByFingerprint:
    """Recognises training rows, and takes any other row to be the future."""

    def __init__(self, values: Array, breakpoints: Array) -> None:
        self.breakpoints = breakpoints
        self.digest = b""
        self.prints: Array | None = None
        if len(breakpoints):
            prints = _fingerprints(values)
            self.digest = hashlib.blake2b(prints.data).digest()
            self.positions = np.argsort(prints)
            prints = prints[self.positions]
            # A row that occurs twice has no one position, and makes a match by chance likely.
            self.prints = prints if (prints[1:] != prints[:-1]).all() else None

    def assign(self, table: Table, handle_untimed: str) -> Array:
        n, last = len(table.values), len(self.breakpoints)
        if not last:
            return np.zeros(n, dtype=np.intp)
        prints = _fingerprints(table.values)
        if hashlib.blake2b(prints.data).digest() == self.digest:
            return self.breakpoints.searchsorted(np.arange(n), side="right")
        regimes, known = np.full(n, last), np.zeros(n, dtype=bool)
        if self.prints is not None:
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
            warnings.warn(message, UntimedRowsWarning, stacklevel=4)
        return regimes


def assigner(sample: Sample, breakpoints: Array) -> ByClock | ByFingerprint:
    if sample.clock is not None:
        return ByClock(sample.clock.take(breakpoints), _starts_near_zero(sample.clock))
    return ByFingerprint(sample.table.values, breakpoints)


def _counts_rows(clock: Clock) -> bool:
    labels = clock.labels
    return isinstance(labels, pd.RangeIndex) and labels.start == 0 and labels.name is None


def _starts_near_zero(clock: Clock) -> bool:
    return (
        clock.is_numeric
        and bool(clock.ticks[0] < clock.ticks[-1] - clock.ticks[0])
        and clock.labels.name is None
    )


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
