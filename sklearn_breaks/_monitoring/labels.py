"""The dates or labels of those rows that the monitor may yet have to name."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.typing import Array


def format_when(date: Any, position: int) -> str:
    label = format_label(date)
    return f"row {position}" if label == str(position) else f"{label} (row {position})"


class Labels:
    """Labels by position. Rows that came with none are known by their position."""

    def __init__(self) -> None:
        self.positions = np.empty(0, dtype=np.int64)
        self.labels = pd.Index([])

    def add(self, first: int, labels: pd.Index | None) -> None:
        if labels is not None:
            self.labels = self.labels.append(labels) if len(self.labels) else labels
            self.positions = np.append(self.positions, first + np.arange(len(labels)))

    def keep(self, is_kept: Array) -> None:
        """Forget all but the marked `positions`."""
        self.positions = self.positions[is_kept]
        self.labels = self.labels[is_kept]

    def at(self, wanted: Any) -> pd.Index:
        found = pd.Index(self.positions).get_indexer(wanted)
        return self.labels[found] if (found >= 0).all() else pd.Index(wanted)

    def of(self, position: int) -> Any:
        return self.at([position]).tolist()[0]
