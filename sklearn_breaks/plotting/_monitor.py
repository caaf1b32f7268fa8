"""A monitor's evidence against its boundary."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sklearn_breaks._monitoring.online_monitor import OnlineMonitor
from sklearn_breaks._utils.state import state_of
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks.plotting import _canvas as canvas
from sklearn_breaks.plotting._timeline import Timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class MonitorDisplay(canvas.SingleAxesDisplay):
    """The path of an `OnlineMonitor`'s evidence, on a logarithmic scale.

    It ends at the alarm. With `restart` it shows the latest alarm's regime, and the one since.

    A monitor keeps every one of its latest 128 periods and ever fewer of the older ones, so the
    early part of a long path is drawn more coarsely.

    Parameters
    ----------
    evidence : Series or array-like of shape (n_points,)
        In time order. A Series' index gives the dates.
    boundary : float
    break_point : int, optional
        The point of `evidence` at which the new regime starts. The alarm is then the next one that
        reaches the boundary, or the last.
    title : str, default=""

    Attributes
    ----------
    ax_ : Axes
    figure_ : Figure

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_breaks import OnlineMonitor
    >>> from sklearn_breaks.plotting import MonitorDisplay
    >>> series = np.random.RandomState(0).normal(size=300)
    >>> monitor = OnlineMonitor().fit(series[:200]).update(series[200:])
    >>> MonitorDisplay.from_estimator(monitor).boundary
    20.0
    """

    evidence: ArrayLike
    boundary: float
    _: KW_ONLY
    break_point: int | None = None
    title: str = ""

    @classmethod
    def from_estimator(cls, monitor: OnlineMonitor, *, ax: Axes | None = None) -> Self:
        """Draw what a monitor has seen.

        Parameters
        ----------
        monitor : OnlineMonitor
            Fitted, and updated at least once.
        ax : Axes, optional
            By default, a new figure.

        Returns
        -------
        MonitorDisplay
        """
        if not isinstance(monitor, OnlineMonitor):
            raise TypeError(f"monitor must be an OnlineMonitor; got {type(monitor).__name__}.")
        run = state_of(monitor)
        evidence = run.path()
        if evidence.empty:
            raise ValueError("The monitor has counted no rows yet. Call update first.")
        title = f"No alarm in {monitor.n_samples_seen_} rows"
        point = None
        if monitor.alarm_:
            title = f"Alarm at {format_label(monitor.alarm_date_)}: {run.alarms[-1].what_moved}"
            point = int(run.alarmed.step_log.positions.searchsorted(monitor.break_position_))
        return cls(evidence, run.stream.boundary, break_point=point, title=title).plot(ax)

    def _draw(self, ax: Axes) -> None:
        evidence = pd.Series(self.evidence, dtype=float)
        timeline = Timeline(evidence.index)
        values = evidence.to_numpy()
        canvas.draw_line(ax, timeline.x, values, color=canvas.BLUE, label="evidence")
        ax.axhline(self.boundary, label=f"boundary: {self.boundary:g}", **canvas.THRESHOLD)
        if self.break_point is not None:
            label = f"break: {format_label(evidence.index[self.break_point])}"
            ax.axvline(timeline.x[self.break_point], color=canvas.GREY, linestyle=":", label=label)
            reached = self.break_point + np.flatnonzero(values[self.break_point :] >= self.boundary)
            alarm = [int(reached[0]) if len(reached) else -1]
            ax.plot(timeline.x[alarm], values[alarm], "o", color=canvas.VERMILION, label="alarm")
        ax.set(ylabel="evidence", yscale="log")
        timeline.label([ax])
