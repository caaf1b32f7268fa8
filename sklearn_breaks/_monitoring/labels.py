"""The dates or labels of those rows that the monitor may yet have to name."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.typing import Array

# Labels are sifted once this many rows have come, since sifting costs as much as a small batch.
_PRUNE_AFTER = 64


def format_when(date: Any, position: int) -> str:
    label = format_label(date)
    return f"row {position}" if label == str(position) else f"{label} (row {position})"


class Labels:
    """Rows that came with no label are known by their position."""

    def __init__(self) -> None:
        self.positions: list[Array] = []
        self.labels: list[pd.Index] = []
        self.n_unpruned = 0

    def add(self, first: int, labels: pd.Index) -> None:
        self.positions.append(first + np.arange(len(labels)))
        self.labels.append(labels)
        self.n_unpruned += len(labels)

    @property
    def needs_pruning(self) -> bool:
        return self.n_unpruned >= _PRUNE_AFTER

    def prune(self, wanted: Array) -> None:
        """Forget all but these positions."""
        positions, labels = self._joined()
        kept = np.flatnonzero(np.isin(positions, wanted))
        self.positions = [positions[kept]]
        self.labels = [labels[kept]]
        self.n_unpruned = 0

    def at(self, wanted: Array) -> pd.Index:
        if self.labels:
            positions, labels = self._joined()
            found = pd.Index(positions).get_indexer(wanted)
            if (found >= 0).all():
                return labels[found]
        return pd.Index(wanted)

    def of(self, position: int) -> Any:
        return self.at(np.array([position])).tolist()[0]

    def _joined(self) -> tuple[Array, pd.Index]:
        return np.concatenate(self.positions), self.labels[0].append(self.labels[1:])
