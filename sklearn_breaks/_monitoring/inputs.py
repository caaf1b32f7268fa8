"""The monitors' watch on the columns of X: faults by name and date, and their warnings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_breaks._input import Sample, faults
from sklearn_breaks._monitoring.intake import Batch
from sklearn_breaks._monitoring.labels import Labels, format_when
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import InputFaultWarning

_COLUMNS = ["feature", "kind", "date", "position"]
_SYMPTOMS = {
    faults.MISSING: "has been missing far more often than in the history",
    faults.UNSEEN: "has held categories that the history never had",
    faults.OUT_OF_RANGE: "has held values far outside the history's range",
    faults.STUCK: "has been stuck at one value",
}


class DatedFault(NamedTuple):
    """A row of `input_faults_`. The feature is None where it is y that went missing."""

    feature: str | None
    kind: str
    date: Any
    position: int


class InputWatch:
    """Follows the columns of X, and if incomplete rows are dropped, the gaps in y."""

    def __init__(self, history: Sample, drops_rows: bool, start: int = 0) -> None:
        table = history.table
        self.names: list[str | None] = [*table.names]
        self.drops_rows = drops_rows
        self.is_one_series = history.y is None and len(table.names) == 1
        self.follows_target = drops_rows and history.y is not None
        if self.follows_target:
            self.names.append(None)
        categorical = None if table.categorical is None else np.append(table.categorical, False)
        values = self.values(Batch.of(history, has_labels=False))
        self.finder = faults.FaultFinder(
            replace(table, values=values, categorical=categorical), slice(None)
        )
        self.start = start  # the position of the first row
        self.n_rows = 0
        self.held: list[Array] = []
        self.due = self.finder.slack
        self.labels = Labels()
        self.found: list[DatedFault] = []

    def values(self, batch: Batch) -> Array:
        """Return a batch's rows in time order. If y is followed, a last column has its gaps."""
        rows = slice(None) if batch.order is None else batch.order
        if not self.follows_target:
            return batch.table.values[rows]
        target = np.where(batch.table.incomplete()[rows], 0.0, np.nan)
        target[batch.positions] = 0.0
        return np.column_stack([batch.table.values[rows], target])

    def add(self, values: Array, labels: pd.Index | None) -> None:
        """Take in the next `values`, and warn of faults. Rows wait while they cannot show one."""
        self.labels.add(self.start + self.n_rows, labels)
        self.n_rows += len(values)
        if self.n_rows < self.due:
            self.held.append(values.copy())
            return
        values = np.concatenate([*self.held, values])
        self.held = []
        n_known = len(self.found)
        for column, kind, row, _ in self.finder.advance(values):
            if self.is_one_series and kind == faults.OUT_OF_RANGE:
                continue  # the series is the target, and its jump is a break
            position = self.start + row
            self.found.append(
                DatedFault(self.names[column], kind, self.labels.of(position), position)
            )
        if found := self.found[n_known:]:
            self._warn(found)
        self.due = self.n_rows + self.finder.slack
        self.labels.keep(self.labels.positions >= self.start + self.finder.lookback)

    def table(self) -> pd.DataFrame:
        of_features = [fault for fault in self.found if fault.feature is not None]
        return pd.DataFrame(of_features, columns=_COLUMNS).astype({"position": np.int64})

    def _warn(self, found: Sequence[DatedFault]) -> None:
        """Issue one warning for these faults."""
        sentences = [
            f"{'y' if fault.feature is None else f'Column {fault.feature!r}'} "
            f"{_SYMPTOMS[fault.kind]} since {format_when(fault.date, fault.position)}."
            for fault in found
        ]
        if self.drops_rows and any(fault.kind == faults.MISSING for fault in found):
            sentences.append("No break can be seen in the rows that missing='drop' leaves out.")
        warn(" ".join([*sentences, "Check the source of these data."]), InputFaultWarning)
