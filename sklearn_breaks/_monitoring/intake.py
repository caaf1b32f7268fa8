"""What stands between batches and the stream: order, repeats, and periods that arrive in parts."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_breaks._input import Clock, Sample, Table
from sklearn_breaks._monitoring.periods import PeriodRows
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.typing import Array

# How many batches are remembered, and how many of its first rows stand for one at most.
_REMEMBERED = 64
_ROWS_DIGESTED = 1024
# Counts and labels repeat by chance, so equal batches of them are a repeat only if this many of
# their values differ from the commonest. Chance then does it less than once in a billion.
_MIN_DISTINCT = 16
NO_LABELS = pd.RangeIndex(0)


class Batch(NamedTuple):
    """A batch that has been read."""

    sample: Sample | None  # None if every row was dropped as missing
    table: Table  # with the dropped rows
    order: Array | None  # its row at each position, unless they are the same
    clock: Clock | None  # in time order
    labels: pd.Index | None  # of each position, if the rows came with any

    @property
    def positions(self) -> Array:
        """Those of the rows that were not dropped."""
        return np.empty(0, dtype=int) if self.sample is None else self.sample.positions

    @classmethod
    def of(cls, sample: Sample, has_labels: bool) -> "Batch":
        has_labels = has_labels or sample.clock is not None or sample.table.index is not None
        return cls(
            sample, sample.table, sample.order, sample.clock, sample.labels if has_labels else None
        )

    @classmethod
    def without_rows(cls, table: Table) -> "Batch":
        clock = table.clock
        order = None if clock is None else clock.order()
        if clock is not None and order is not None:
            clock = clock.take(order)
        return cls(None, table, order, clock, table.index if clock is None else clock.labels)


class BatchChecker:
    """Checks that each batch continues the stream, and holds back a period that may go on.

    Where the history's rows share timestamps, a period is known to be complete only once a later
    one begins. Where they do not, a timestamp that comes again is a repeat.
    """

    def __init__(self, history: Sample) -> None:
        edges = history.regime_starts()
        self.target_shape = target_shape(history)
        self.has_clusters = len(edges) - 1 < len(history)
        self.latest = None if history.clock is None else _last_time(history.clock)
        self.latest_label = history.labels[-1]
        self.may_continue = self.has_clusters
        self.open: PeriodRows | None = None  # the latest period, if it may go on
        values = _values(history, slice(-4 * _ROWS_DIGESTED, None))
        self.rows_are_distinct = len({row.tobytes() for row in values}) == len(values)
        self.digests: list[bytes] = []
        self.ending: Array | None = None  # the last two rows of the latest batch that had two
        self._remember(history)

    def check(self, batch: Batch) -> None:
        """Raise unless the batch can come next. Nothing is changed."""
        if batch.sample is not None:
            check_target(self.target_shape, batch.sample)
        if self.latest is None and batch.clock is not None:
            raise ValueError(
                "The batch has a clock and the history had none. Fit on a history with the same "
                "kind of date index, or drop the batch's."
            )
        if self.latest is None:
            self._check_new(batch.sample, "The batch is a repeat: the same rows were given before.")
            self._check_overlap(batch.sample)
            return
        check_clock(self.latest, batch.clock)
        assert batch.clock is not None
        start = batch.clock.ticks[0]
        if start > self.latest.ticks[0]:
            return
        first = format_label(batch.clock.labels[0])
        if start < self.latest.ticks[0]:
            raise ValueError(
                f"The batch is repeated or out of order: it starts at {first}, and rows up to "
                f"{format_label(self.latest_label)} have been seen. Pass only later rows."
            )
        if not self.may_continue:
            why = "was declared complete" if self.has_clusters else "has one row in this stream"
            raise ValueError(
                f"The batch is repeated or out of order: it starts at {first}, which has been "
                f"seen already and {why}. Pass only later rows."
            )
        self._check_new(batch.sample, f"The batch is a repeat: its rows for {first} came before.")

    def admit(self, batch: Batch, periods: PeriodRows | None, complete: bool) -> PeriodRows | None:
        """Take in a checked batch, and return the periods that are complete by now."""
        opened = self.latest
        if batch.clock is not None:
            self.latest = _last_time(batch.clock)
            self.latest_label = batch.clock.labels[-1]
        if batch.sample is not None and (self.has_clusters or self.latest is None):
            self._remember(batch.sample)
        if not self.has_clusters:
            return periods

        assert opened is not None and self.latest is not None and batch.clock is not None
        self.may_continue = not complete
        ticks = batch.clock.ticks[batch.positions]
        if periods is not None and self.open is not None:
            continues = ticks[0] == opened.ticks[0]
            periods = PeriodRows.join([self.open, periods])
            if continues:
                periods = replace(periods, edges=np.delete(periods.edges, 1))
        elif periods is None:
            periods, ticks = self.open, opened.ticks
        self.open = None
        if periods is None or complete or ticks[-1] < self.latest.ticks[0]:
            return periods
        self.open = periods.take(len(periods) - 1).copy()
        return periods.take(0, len(periods) - 1)

    def _check_new(self, sample: Sample | None, problem: str) -> None:
        """Raise if the rows that the clock cannot tell from earlier ones are a known batch."""
        if sample is None:
            return
        stop = len(sample) if sample.clock is None else sample.regime_starts()[1]
        if self._digest(sample, 0, stop) in self.digests:
            raise ValueError(f"{problem} Pass each row once.")

    def _check_overlap(self, sample: Sample | None) -> None:
        """Raise if a batch with no clock holds an earlier one's end, as rolling windows do."""
        if sample is None or self.ending is None or len(sample) < 2:
            return
        outcomes = sample.observed[-1]
        before, last = self.ending[:, -1]
        for row in np.flatnonzero((outcomes[:-1] == before) & (outcomes[1:] == last)):
            if np.array_equal(_values(sample, slice(row, row + 2)), self.ending):
                raise ValueError(
                    f"The batch is partly a repeat: its row {sample.positions[row + 1]} ended an "
                    "earlier batch or the history. Pass only the rows after it."
                )

    def _remember(self, sample: Sample) -> None:
        if self.rows_are_distinct and sample.clock is None and len(sample) > 1:
            ending = _values(sample, slice(-2, None)).copy()
            self.ending = None if np.array_equal(*ending) else ending
        first = 0 if sample.clock is None else sample.regime_starts()[-2]
        digest = self._digest(sample, first, len(sample))
        if digest is not None:
            self.digests = [*self.digests[1 - _REMEMBERED :], digest]

    def _digest(self, sample: Sample, first: int, stop: int) -> bytes | None:
        """Return what marks a run of rows, or None if another run could equal it by chance."""
        if self.rows_are_distinct:
            size = 2 if sample.clock is None else 1
            if stop - first < size:
                return None
            values = _values(sample, slice(first, first + size))
            if size > 1 and np.array_equal(*values):  # a feed that is stuck repeats no batch
                return None
        else:
            if stop - first <= _MIN_DISTINCT:
                return None
            values = _values(sample, slice(first, min(stop, first + _ROWS_DIGESTED)))
            outcomes = values[:, -1]
            if len(outcomes) - np.unique(outcomes, return_counts=True)[1].max() < _MIN_DISTINCT:
                return None
        time = "" if sample.clock is None else str(sample.clock.labels[sample.positions[first]])
        return hashlib.blake2b(values.tobytes() + time.encode(), digest_size=12).digest()


def target_shape(sample: Sample) -> tuple[int, ...] | None:
    return None if sample.y is None else sample.y.shape[1:]


def check_target(shape: tuple[int, ...] | None, batch: Sample) -> None:
    if target_shape(batch) != shape:
        wanted = "no y" if shape is None else f"a y of {shape[0] if shape else 1} column(s)"
        raise ValueError(f"The history was given {wanted}. Give the batch the same.")


def check_clock(history: Clock, batch: Clock | None) -> None:
    if batch is None:
        raise ValueError(
            "The history has a clock and the batch has none, so it cannot be placed after the "
            "history. Pass a DataFrame with the same kind of date index."
        )
    history.check_comparable(batch, "the batch")


def _last_time(clock: Clock) -> Clock:
    """Return the clock's end, sharing no memory with the rest."""
    return Clock(NO_LABELS, clock.ticks[-1:].copy(), clock.kind)


def _values(sample: Sample, rows: slice) -> Array:
    if sample.y is None:
        return sample.X[rows]
    return np.column_stack([sample.X[rows], sample.y[rows]])
