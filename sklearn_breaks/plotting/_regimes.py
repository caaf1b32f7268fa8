"""The series, with its regimes and the intervals of the break dates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sklearn_breaks._adapters.corrected import RawInputFit
from sklearn_breaks._detectors.detector import BreakDetector
from sklearn_breaks._detectors.regimes import assign, read_rows, regimes_of, split
from sklearn_breaks._detectors.segmented import Segmented
from sklearn_breaks._detectors.sentences import label_breaks
from sklearn_breaks._input import Sample
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.plotting import _canvas as canvas
from sklearn_breaks.plotting._fitted import by_position, fitted_detector
from sklearn_breaks.plotting._timeline import Timeline, check_breakpoints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLE_WIDTH = 75
_MAX_VARIATION = 0.25  # of a fitted line drawn over the data, as a share of theirs
_PALE_BLUE = "#8CC8EE"
_LETTER_WIDTH = 0.013  # as a share of the axis
_SIZE_STYLE: dict[str, Any] = {
    **canvas.VERBATIM,
    "ha": "center",
    "va": "top",
    "fontsize": "small",
    "color": canvas.VERMILION,
    "bbox": {"facecolor": "white", "linewidth": 0, "pad": 1.5},
}


@dataclass(eq=False, repr=False)
class RegimeDisplay(canvas.StackedDisplay):
    """A series with its breaks, their sizes and intervals, its outliers and each regime's fit.

    Parameters
    ----------
    series : Series or DataFrame of shape (n_samples, n_series)
        In time order, indexed by date or label. NaN leaves a gap.
    breakpoints : array-like of shape (n_breaks,)
        The position of the first row of each new regime.
    intervals : array-like of shape (n_breaks, 2), optional
        The first and last position of each break's interval.
    fitted : array-like of shape (n_samples, n_series), optional
        Each row's value according to its regime's model.
    level : float, default=0.95
        The intervals' level, for the legend.
    sizes : array-like of str of shape (n_breaks, n_series), optional
        What is written above each break. Where they would overlap, the larger move has it.
    outliers : array-like of bool of shape (n_samples, n_series), optional
        The values to mark.

    Attributes
    ----------
    axes_ : ndarray of Axes of shape (n_series,)
    ax_ : Axes
        The first of them.
    figure_ : Figure

    Examples
    --------
    >>> from sklearn_breaks import BreakDetector
    >>> from sklearn_breaks.datasets import load_nile
    >>> from sklearn_breaks.plotting import RegimeDisplay
    >>> nile = load_nile()
    >>> display = RegimeDisplay.from_estimator(BreakDetector().fit(nile), nile)
    >>> display.ax_.get_title("left")
    '1 break: 1899'
    """

    series: pd.Series | pd.DataFrame
    breakpoints: Sequence[int] | Array
    _: KW_ONLY
    intervals: Array | None = None
    fitted: ArrayLike | None = None
    level: float = 0.95
    sizes: ArrayLike | None = None
    outliers: ArrayLike | None = None

    @classmethod
    def from_estimator(
        cls,
        detector: BreakDetector | Segmented,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        level: float = 0.95,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Self:
        """Draw `y`, or with no `y` each column of X, with the regimes that were found.

        Parameters
        ----------
        detector : BreakDetector or SegmentedRegressor
            Already fitted.
        X : array-like or DataFrame of shape (n_samples, n_features)
            The rows it was fitted to, and any later ones.
        y : array-like of shape (n_samples,), optional
        level : float, default=0.95
            The level of the intervals.
        ax : Axes or array-like of Axes, optional
            As in `plot`.

        Returns
        -------
        RegimeDisplay
        """
        canvas.require_matplotlib()
        finder = fitted_detector(detector)
        intervals = finder.confidence_intervals(level)
        sample = _read(finder, X, y)
        observed = sample.observed.T
        series = pd.DataFrame(
            by_position(sample, observed), sample.labels, _names(sample, y, observed.shape[1])
        )
        models = detector.estimators_
        fitted = None
        predicts_series = y is not None or regimes_of(finder).kind.target == "unused"
        if hasattr(models[0], "predict") and predicts_series and sample.classes is None:
            regimes = split(finder, sample, cast(list, [*map(RawInputFit, models)]))
            parts = [model.predict(rows.table, rows.callers_rows()) for model, rows in regimes]
            predictions = np.concatenate(parts).reshape(len(sample), -1)
            if predictions.shape == observed.shape:
                fitted = by_position(sample, predictions)
        return cls(
            series,
            finder.breakpoints_.copy(),
            intervals=intervals,
            fitted=fitted,
            level=level,
            sizes=label_breaks(regimes_of(finder), list(series.columns)),
            outliers=_outlying(finder, sample, series.shape),
        ).plot(ax)

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes or array-like of Axes, optional
            One a series, or a single one to be divided. By default, a new figure.

        Returns
        -------
        self
        """
        series = pd.DataFrame(self.series)
        check_breakpoints(self.breakpoints, len(series))
        timeline = Timeline(series.index)
        fitted = None if self.fitted is None else np.reshape(self.fitted, series.shape)
        self._stack(ax, series.columns)
        for j, subplot in enumerate(self.axes_):
            observed = series.iloc[:, j].to_numpy(dtype=float, na_value=np.nan)
            self._draw(subplot, timeline.x, observed, None if fitted is None else fitted[:, j])
            if self.outliers is not None:
                marked = np.reshape(self.outliers, series.shape)[:, j].astype(bool)
                _mark_outliers(subplot, timeline.x[marked], observed[marked])
            if self.sizes is not None:
                sizes = np.reshape(self.sizes, (-1, series.shape[1]))[:, j]
                _write_sizes(subplot, timeline.x, observed, np.asarray(self.breakpoints), sizes)
        timeline.label(self.axes_)
        canvas.add_heading(self.ax_, self._title(series.index), *self.axes_[1:])
        return self

    def _draw(self, ax: Axes, x: Array, observed: Array, fitted: Array | None) -> None:
        line = canvas.draw_line(ax, x, observed, color=canvas.GREY, linewidth=0.9, label="observed")
        if fitted is not None:
            style = {"color": canvas.BLUE, "linewidth": 1.8, "label": "fitted by regime"}
            # A fit that swings from row to row would hide the data, so it goes behind them.
            if np.nansum(np.abs(np.diff(fitted))) > _MAX_VARIATION * np.nansum(
                np.abs(np.diff(observed))
            ):
                style |= {"color": _PALE_BLUE, "zorder": 1.5}
                line.set(linewidth=0.6)
            for start, stop in pairwise([0, *self.breakpoints, len(x)]):
                canvas.draw_line(ax, x[start:stop], fitted[start:stop], **style)
        for position in self.breakpoints:
            ax.axvline(x[position], label="break", **canvas.THRESHOLD)
        label = f"{canvas.percent(self.level)} interval of its date"
        for first, last in () if self.intervals is None else self.intervals:
            ax.axvspan(x[first], x[last], color=canvas.ORANGE, alpha=0.25, linewidth=0, label=label)

    def _title(self, labels: pd.Index) -> str:
        count = len(self.breakpoints)
        if not count:
            return "No break found"
        title = f"{count} break{'s' * (count > 1)}"
        dated = f"{title}: " + ", ".join(format_label(labels[row]) for row in self.breakpoints)
        return dated if len(dated) <= _TITLE_WIDTH else title


def _mark_outliers(ax: Axes, x: Array, values: Array) -> None:
    if len(values):
        ax.scatter(
            x, values, 28, zorder=3, label="outlier", facecolors="none", edgecolors=canvas.VERMILION
        )


def _write_sizes(ax: Axes, x: Array, observed: Array, breakpoints: Array, sizes: Array) -> None:
    """Write the sizes in room made above the data, as many as fit and the largest moves first."""
    if not any(sizes):
        return
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + (high - low) / 8)
    regimes = breakpoints.searchsorted(np.arange(len(x)), side="right")
    moves = np.abs(np.diff(pd.Series(observed).groupby(regimes).mean()))
    places = (x[breakpoints] - x[0]) / (x[-1] - x[0])
    half_widths = _LETTER_WIDTH / 2 * np.array([len(size) for size in sizes])
    written: list[int] = []
    for index in np.argsort(-moves, kind="stable"):
        gaps = np.abs(places[written] - places[index])
        if sizes[index] and (gaps > half_widths[written] + half_widths[index]).all():
            written.append(index)
            top = ax.get_xaxis_transform()
            ax.text(x[breakpoints[index]], 0.99, sizes[index], transform=top, **_SIZE_STYLE)


def _outlying(detector: BreakDetector, sample: Sample, shape: tuple[int, int]) -> Array:
    """Mark the outliers. Where rows share times, each is a whole period."""
    marked = np.zeros(shape, dtype=bool)
    state = regimes_of(detector)
    if state.outliers is None:
        return marked
    _, positions, _, series = state.outliers
    stops = positions + 1
    if state.is_by_period and sample.clock is not None:
        stops = sample.clock.ticks.searchsorted(sample.clock.ticks[positions], side="right")
    for start, stop, column in zip(positions, stops, series, strict=True):
        marked[start:stop, column if state.kind.target == "unused" else slice(None)] = True
    return marked


def _read(detector: BreakDetector, X: ArrayLike, y: ArrayLike | None) -> Sample:
    """Return the sample, or raise if the detector's positions do not refer to its rows."""
    state = regimes_of(detector)
    if state.kind.target == "unused" and y is not None:
        raise ValueError("The detector was fitted without y. Leave y out, or fit it with y.")
    sample = read_rows(detector, X, y)
    regimes = detector.breakpoints_.searchsorted(sample.positions, side="right")
    starts_alike = state.row_labels.begin(sample.labels)
    if not starts_alike or (assign(detector, sample.table)[sample.callers_rows()] != regimes).any():
        raise ValueError(
            "X must hold the rows that the detector was fitted to, with the same index, and may "
            "go on to later ones. To show a part of them, draw all and call ax_.set_xlim."
        )
    return sample


def _names(sample: Sample, y: ArrayLike | None, count: int) -> list:
    if y is None:
        return sample.table.names
    if hasattr(y, "columns"):
        return list(y.columns)
    name = getattr(y, "name", None)
    return [f"y{j}" for j in range(count)] if count > 1 else ["y" if name in (None, "") else name]
