"""As much of the rows' labels as reports and plots need, in a space that does not grow."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sklearn_breaks._utils.typing import Array

# Finer than a plot can show, and divisible by every number of gaps between an axis's ticks.
_N_GAPS = 1200


class SampledLabels:
    """The labels at the `wanted` positions, and at evenly spaced ones.

    Short samples lose none, and nor do row numbers or dates with a frequency.
    """

    def __init__(self, labels: pd.Index, wanted: Callable[[], Array]) -> None:
        self.n_rows = len(labels)
        self.positions = np.arange(self.n_rows)
        if self.n_rows > _N_GAPS:
            evenly = np.linspace(0, self.n_rows - 1, _N_GAPS + 1).round()
            self.positions = np.union1d(evenly, wanted()).astype(np.intp)
        self.labels = take_labels(labels, self.positions)
        self.range = labels if isinstance(labels, pd.RangeIndex) else None
        self.frequency = labels.freq if isinstance(labels, pd.DatetimeIndex) else None

    def at(self, positions: Array) -> pd.Index:
        """Return the label at each position, or if it was not kept, the last kept before it."""
        return self.labels[self.positions.searchsorted(positions, side="right") - 1]

    def every_row(self) -> pd.Index:
        if self.range is not None:
            return self.range
        if self.frequency is None:
            return self.at(np.arange(self.n_rows))
        first = self.labels[0]
        return pd.date_range(
            first, periods=self.n_rows, freq=self.frequency, name=self.labels.name, unit=first.unit
        )

    def begin(self, labels: pd.Index) -> bool:
        """Whether these rows are the first of those with the given labels."""
        return len(labels) >= self.n_rows and labels[self.positions].equals(self.labels)


def take_labels(labels: pd.Index, positions: Array) -> pd.Index:
    """Return some labels, without the levels that would carry all the others along."""
    taken = labels[positions]
    return taken.remove_unused_levels() if isinstance(taken, pd.MultiIndex) else taken
