"""Data-quality checks on the columns of X, which compare later rows with reference rows.

The checks look for missing values, unseen categories, values out of range and stuck values.
Their thresholds come from the reference, and they allow a column to move on in small steps, so
an hour, a year, a counter or a seasonal temperature is no fault. No y is used.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse, special, stats

from sklearn_breaks._input.table import Table
from sklearn_breaks._utils.typing import Array

MISSING = "missing"
UNSEEN = "unseen category"
OUT_OF_RANGE = "out of range"
STUCK = "stuck"

# Anomalies are counted in windows of this many rows. A fault needs at least `_MIN_COUNT`, and a
# count that independent rows reach with a probability below `_CHANCE`.
_WINDOW = 200
_MIN_COUNT = 10
_CHANCE = 1e-7
# A run of equal or anomalous values is ordinary up to this many times the reference's longest.
_RUN_FACTOR = 3
# The shortest run that counts as stuck. The reference must hold half this many changes of value.
_MIN_RUN = 50
# The range leaves out this share of the values at each end, rounded up, as glitches or spikes.
_TRIMMED_SHARE = 0.0025


class InputFault(NamedTuple):
    """A column that broke. Rows are counted from the first one after the reference."""

    column: int
    kind: str
    start: int  # the first faulty row
    noticed: int  # the row at which it was detected


def find_faults(table: Table, reference: Array, later: Array) -> list[InputFault]:
    """Return the faults in the `later` rows of a table, in the order in which they show.

    Both arguments hold the caller's row numbers, in time order.
    """
    return FaultFinder(table, reference).advance(table.values[later])


class FaultFinder:
    """Finds faults as rows arrive, the same however they are batched.

    A fault is reported once, and again if it returns after the column has recovered. A sparse
    matrix is not checked.
    """

    def __init__(self, table: Table, reference: Array | slice) -> None:
        values = table.values[reference]
        self.n_rows = 0
        self.checks: list[tuple[int, _ShareCheck | _StuckCheck]] = []
        self.last_noticed: dict[int, int] = {}
        for column in range(0 if sparse.issparse(table.source) else values.shape[1]):
            is_category = table.categorical is not None and bool(table.categorical[column])
            self.checks += [(column, check) for check in _checks(values[:, column], is_category)]

    @property
    def lookback(self) -> int:
        """The earliest row at which a fault that is not yet detected may have started."""
        return min((check.earliest_start for _, check in self.checks), default=self.n_rows)

    @property
    def slack(self) -> int:
        """The fewest further rows in which a fault could be detected."""
        return min((check.slack for _, check in self.checks), default=_WINDOW)

    def advance(self, values: Array) -> list[InputFault]:
        """Take in the next rows of `Table.values`, and return the faults that show in them."""
        columns = np.ascontiguousarray(values.T)
        found = [
            InputFault(column, check.kind, start, noticed)
            for column, check in self.checks
            for start, noticed in check.advance(columns[column], self.n_rows)
        ]
        self.n_rows += len(values)
        faults = []
        for fault in sorted(found, key=lambda fault: fault.noticed):
            # One incident may fail two checks, as a column of zeros can.
            if fault.start > self.last_noticed.get(fault.column, -1):
                self.last_noticed[fault.column] = fault.noticed
                faults.append(fault)
        return faults


def _checks(reference: Array, is_category: bool) -> list["_ShareCheck | _StuckCheck"]:
    is_missing = np.isnan(reference)
    checks: list[_ShareCheck | _StuckCheck] = [_MissingCheck(is_missing)]
    known = reference[~is_missing]
    if len(known):
        checks.append(_UnseenCheck(reference) if is_category else _RangeCheck(reference))
    if np.count_nonzero(np.diff(known)) >= _MIN_RUN / 2:
        checks.append(_StuckCheck(known))
    return checks


class _ShareCheck:
    """Fails when a sliding window holds far more anomalies than those of the reference did."""

    kind: str

    def __init__(self, is_anomaly: Array) -> None:
        n_anomalies = int(is_anomaly.sum())
        self.share = (n_anomalies + 1) / (len(is_anomaly) + 2)
        states, lengths = _runs(is_anomaly)
        self.window = max(_WINDOW, _RUN_FACTOR * int(lengths[states].max(initial=0)))
        rows = np.flatnonzero(is_anomaly)
        most = np.max(rows.searchsorted(rows + self.window) - np.arange(n_anomalies), initial=0)
        # Anomalies may come in bursts, so allow twice the reference's largest excess.
        by_bursts = int(2 * most - self.share * self.window)
        self.count = max(
            _MIN_COUNT, by_bursts, _chance_count(n_anomalies, len(is_anomaly), self.window)
        )
        self.recent = np.empty(0, dtype=np.int64)  # the anomalous rows in the latest window
        self.last_failure = -np.inf
        self.earliest_start = 0

    @property
    def slack(self) -> int:
        return self.count - len(self.recent)

    def is_anomaly(self, values: Array) -> Array:
        raise NotImplementedError

    def advance(self, values: Array, first: int) -> list[tuple[int, int]]:
        """Return (start, detection row) of each new fault in values that begin at row `first`."""
        rows = np.concatenate([self.recent, first + np.flatnonzero(self.is_anomaly(values))])
        stop = first + len(values)
        self.recent = rows[rows > stop - self.window]
        self.earliest_start = int(self.recent[0]) if len(self.recent) else stop
        if len(rows) < self.count:
            return []
        ends = rows[self.count - 1 :]
        failures = np.flatnonzero((ends - rows[: len(ends)] < self.window) & (ends >= first))
        is_new = np.diff(ends[failures], prepend=self.last_failure) > self.window
        if len(failures):
            self.last_failure = ends[failures[-1]]
        return [(self._start(rows[j : j + self.count]), int(ends[j])) for j in failures[is_new]]

    def _start(self, rows: Array) -> int:
        """Return the anomalous row at which the rate rose, by maximum Bernoulli likelihood."""
        lengths = rows[-1] - rows + 1
        shares = np.arange(len(rows), 0, -1) / lengths
        divergence = special.rel_entr(shares, self.share)
        divergence += special.rel_entr(1 - shares, 1 - self.share)
        return int(rows[np.argmax(lengths * divergence)])


class _MissingCheck(_ShareCheck):
    kind = MISSING

    def is_anomaly(self, values: Array) -> Array:
        return np.isnan(values)


class _UnseenCheck(_ShareCheck):
    """A value is anomalous if its category is not in the reference.

    The expected rate is the Good-Turing estimate: the share of the reference in categories that
    occur once, where a run of equal values is one occurrence. So new identifiers and new months
    are expected.
    """

    kind = UNSEEN

    def __init__(self, reference: Array) -> None:
        visited, _ = _runs(reference[~np.isnan(reference)])
        self.categories, n_visits = np.unique(visited, return_counts=True)
        super().__init__(np.isin(reference, self.categories[n_visits == 1]))

    def is_anomaly(self, values: Array) -> Array:
        return ~np.isin(values, self.categories) & ~np.isnan(values)


class _RangeCheck(_ShareCheck):
    """A value is anomalous if it jumped to more than the range's width outside the range."""

    kind = OUT_OF_RANGE

    def __init__(self, reference: Array) -> None:
        known = reference[~np.isnan(reference)]
        n_extremes = int(np.ceil(_TRIMMED_SHARE * len(known))) if len(known) >= _MIN_RUN else 0
        low, high = np.sort(known)[[n_extremes, -1 - n_extremes]]
        self.width = (high - low) * (1 + _WINDOW / len(known))  # a few rows understate it
        # A constant column, or one that has only risen, has not shown its whole range.
        if low == high or (np.diff(known) >= 0).all():
            self.width = max(self.width, abs(low), abs(high), 1.0)
        self.bounds = (low, high)
        self.last_value = known[0]
        self.last_is_anomaly = False
        super().__init__(self.is_anomaly(reference))
        self.last_is_anomaly = False

    def is_anomaly(self, values: Array) -> Array:
        is_anomaly = np.zeros(len(values), dtype=bool)
        is_known = ~np.isnan(values)
        known = values[is_known]
        if not len(known):
            return is_anomaly
        distances = np.abs(known - known.clip(*self.bounds))
        is_far = distances > self.width
        if is_far.any():
            steps = np.abs(np.diff(known, prepend=self.last_value))
            jumps = is_far & (steps > np.maximum(self.width, distances / 2))
            jumps[0] |= is_far[0] and self.last_is_anomaly
            rows = np.arange(1, len(known) + 1)
            # A far value is anomalous if the column has jumped since it was last near the range.
            is_far = np.maximum.accumulate(rows * jumps) > np.maximum.accumulate(rows * ~is_far)
            is_anomaly[is_known] = is_far
        self.last_value = known[-1]
        self.last_is_anomaly = bool(is_far[-1])
        return is_anomaly


class _StuckCheck:
    """Fails when one value repeats for far longer than any did in the reference.

    The commonest value, such as no rain, has a limit of its own. Missing values are skipped.
    """

    kind = STUCK

    def __init__(self, known: Array) -> None:
        levels, counts = np.unique(known, return_counts=True)
        self.mode = levels[counts.argmax()]
        values, lengths = _runs(known)
        self.limit = _run_limit(lengths[values != self.mode])
        self.mode_limit = max(_run_limit(lengths[values == self.mode]), self.limit)
        # The run that is under way.
        self.value = np.nan
        self.length = 0
        self.earliest_start = 0

    @property
    def slack(self) -> int:
        left = (self.mode_limit if self.value == self.mode else self.limit) - self.length
        return min(left, self.limit) if left > 0 else self.limit

    def advance(self, values: Array, first: int) -> list[tuple[int, int]]:
        rows = np.flatnonzero(~np.isnan(values))
        if not len(rows):
            return []
        repeated, lengths = _runs(values[rows])
        carried = self.length if repeated[0] == self.value else 0
        lengths[0] += carried
        offsets = lengths.cumsum() - lengths - carried  # of each run's start, among `rows`

        def start(run: int) -> int:
            return self.earliest_start if offsets[run] < 0 else first + int(rows[offsets[run]])

        found = []
        for run in np.flatnonzero(lengths >= self.limit).tolist():
            limit = self.mode_limit if repeated[run] == self.mode else self.limit
            if lengths[run] >= limit and offsets[run] + limit > 0:
                found.append((start(run), first + int(rows[offsets[run] + limit - 1])))
        self.earliest_start = start(-1)
        self.value = repeated[-1]
        self.length = int(lengths[-1])
        return found


def _runs(values: Array) -> tuple[Array, Array]:
    """Return the value and the length of each run of equal values."""
    edges = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))
    return values[edges[:-1]], np.diff(edges)


def _run_limit(lengths: Array) -> int:
    """Return a run length that is implausible, given the lengths of the reference runs."""
    # The predictive quantile of exponential lengths, which is far out if there are few.
    by_chance = lengths.sum() * (_CHANCE ** (-1 / len(lengths)) - 1)
    return int(max(_MIN_RUN, _RUN_FACTOR * lengths.max(), by_chance))


@lru_cache(maxsize=256)
def _chance_count(n_anomalies: int, n_rows: int, window: int) -> int:
    """Return the count in a window that is exceeded with beta-binomial probability `_CHANCE`."""
    chances = stats.betabinom.pmf(
        np.arange(window + 1), window, n_anomalies + 1, n_rows - n_anomalies + 1
    )
    return int(np.sum(chances[::-1].cumsum() > _CHANCE))
