"""Rows' dates or labels as a horizontal axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sklearn_breaks._utils.options import is_integer
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.plotting._canvas import VERBATIM

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_TICKS, _CHARACTERS_ACROSS = 6, 70


class Timeline:
    """Places rows at their dates or numbers if those rise, and otherwise at their positions."""

    def __init__(self, labels: pd.Index) -> None:
        self.labels = labels
        times = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
        self.zone = getattr(times, "tz", None)
        is_scale = times.dtype.kind in "Miuf" and times.is_monotonic_increasing
        self.is_scale = is_scale and len(times) > 1
        if not self.is_scale:
            self.x: Array = np.arange(len(labels))
        else:  # local times would run backwards when the clocks go back
            self.x = (times if self.zone is None else times.tz_convert(None)).to_numpy()

    def label(self, axes: Sequence[Axes] | Array) -> None:
        """Put the ticks on all the axes, and the axis's name under the last."""
        for ax in axes:
            self._set_ticks(ax)
            ax.margins(x=0.01)
        name = self.labels.name
        if name is None:
            name = "row" if self._counts_rows else ""
        zone = f" ({self.zone})" if self.zone is not None else ""
        axes[-1].set_xlabel(f"{name}{zone}".strip(), **VERBATIM)

    @property
    def _counts_rows(self) -> bool:
        labels = self.labels
        return isinstance(labels, pd.RangeIndex) and labels.equals(pd.RangeIndex(len(labels)))

    def _set_ticks(self, ax: Axes) -> None:
        from matplotlib import dates, ticker

        if not self.is_scale:
            widest = max(len(format_label(label)) for label in self.labels[[0, -1]])
            count = min(len(self.x), _MAX_TICKS, max(_CHARACTERS_ACROSS // (widest + 2), 2))
            rows = np.linspace(0, len(self.x) - 1, count).round().astype(int)
            ax.set_xticks(self.x[rows], map(format_label, self.labels[rows]), **VERBATIM)
        elif self.x.dtype.kind == "M":
            zone = "UTC" if self.zone is None else self.zone
            locator = dates.AutoDateLocator(tz=zone, minticks=4, maxticks=10)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
        else:
            whole = self.x.dtype.kind != "f"
            ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5], integer=whole))
            ax.xaxis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))


def check_breakpoints(breakpoints: Sequence[int] | Array, n_rows: int) -> None:
    if not all(map(is_integer, breakpoints)) or (np.diff([0, *breakpoints, n_rows]) <= 0).any():
        raise ValueError(
            f"breakpoints must be rising positions from 1 to {n_rows - 1}, each the first row of "
            f"a new regime; got {breakpoints!r}."
        )
