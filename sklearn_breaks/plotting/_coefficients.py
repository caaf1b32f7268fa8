"""Each regime's coefficients, with their intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from sklearn_breaks._adapters.kinds import is_moment_estimator, kind_of
from sklearn_breaks._detectors.detector import BreakDetector
from sklearn_breaks._detectors.regimes import regimes_of
from sklearn_breaks._detectors.segmented import Segmented
from sklearn_breaks._input import select
from sklearn_breaks._utils.options import check_between
from sklearn_breaks._utils.typing import Array, Columns
from sklearn_breaks.plotting import _canvas as canvas
from sklearn_breaks.plotting._fitted import fitted_detector
from sklearn_breaks.plotting._timeline import Timeline, check_breakpoints

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class CoefficientDisplay(canvas.StackedDisplay):
    """Coefficients as steps over time, with a subplot for each.

    The intervals are normal ones that take the break dates as known.

    Parameters
    ----------
    estimates : DataFrame of shape (n_breaks + 1, n_params)
        A row for each regime, and a named column for each coefficient.
    std_errors : array-like of shape (n_breaks + 1, n_params)
        NaN leaves an estimate without an interval.
    dates : Index of shape (n_samples,)
        Every row's date or label, in time order.
    breakpoints : array-like of shape (n_breaks,)
        The position of the first row of each new regime.
    level : float, default=0.95
        The level of the intervals.

    Attributes
    ----------
    axes_ : ndarray of Axes of shape (n_params,)
    ax_ : Axes
        The first of them.
    figure_ : Figure

    Examples
    --------
    >>> from sklearn_breaks import BreakDetector
    >>> from sklearn_breaks.datasets import load_us_macro
    >>> from sklearn_breaks.plotting import CoefficientDisplay
    >>> data = load_us_macro()
    >>> detector = BreakDetector(n_breaks=1).fit(data[["infl"]], data["tbilrate"])
    >>> [ax.get_ylabel() for ax in CoefficientDisplay.from_estimator(detector).axes_]
    ['intercept', 'infl']
    """

    estimates: pd.DataFrame
    std_errors: ArrayLike
    dates: pd.Index
    breakpoints: Sequence[int] | Array
    _: KW_ONLY
    level: float = 0.95

    @classmethod
    def from_estimator(
        cls,
        detector: BreakDetector | Segmented,
        *,
        params: Columns = None,
        level: float = 0.95,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Self:
        """Draw the coefficients of the regimes that were found.

        Parameters
        ----------
        detector : BreakDetector or SegmentedRegressor
            Already fitted. A SegmentedRegressor must hold one of this package's estimators.
        params : names or positions, optional
            Which of the regimes' ``param_names_`` to draw; by default, all.
        level : float, default=0.95
            The level of the intervals.
        ax : Axes or array-like of Axes, optional
            As in `plot`.

        Returns
        -------
        CoefficientDisplay
        """
        finder = fitted_detector(detector)
        models = detector.estimators_
        if not is_moment_estimator(models[0]):
            raise TypeError(
                f"{type(models[0]).__name__} has no standard errors to draw. Use RegimeDisplay or "
                "the detector's summary(). If a SegmentedRegressor found its breaks by least "
                "squares, pass its detector_."
            )
        tables = [kind_of(model).fitted().coefficient_table() for model in models]
        names = tables[0].index
        chosen = select("params", slice(None) if params is None else params, list(names))
        if not chosen.any():
            raise ValueError("params chooses no coefficient. Name at least one, or leave it out.")
        values, errors = (
            np.array([table[column] for table in tables])[:, chosen]
            for column in ("estimate", "std. error")
        )
        estimates = pd.DataFrame(values, columns=names[chosen])
        dates = regimes_of(finder).row_labels.every_row()
        display = cls(estimates, errors, dates, finder.breakpoints_.copy(), level=level)
        return display.plot(ax)

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes or array-like of Axes, optional
            One a coefficient, or a single one to be divided. By default, a new figure.

        Returns
        -------
        self
        """
        check_between("level", self.level, 0, 1)
        check_breakpoints(self.breakpoints, len(self.dates))
        estimates, timeline = pd.DataFrame(self.estimates), Timeline(pd.Index(self.dates))
        margins = special.ndtri((1 + self.level) / 2) * np.asarray(self.std_errors)
        edges = timeline.x[[0, *self.breakpoints, -1]]
        self._stack(ax, estimates.columns)
        for j, subplot in enumerate(self.axes_):
            self._draw(subplot, edges, estimates.iloc[:, j].to_numpy(), margins[:, j])
        timeline.label(self.axes_)
        canvas.add_heading(self.ax_, "Coefficients by regime")
        return self

    def _draw(self, ax: Axes, edges: Array, estimates: Array, margins: Array) -> None:
        label = f"{canvas.percent(self.level)} interval, given the dates"
        for ends, estimate, margin in zip(pairwise(edges), estimates, margins, strict=True):
            span = np.array(ends)
            ax.plot(span, [estimate] * 2, color=canvas.BLUE, linewidth=1.8, label="estimate")
            if np.isfinite(margin):
                band = estimate - margin, estimate + margin
                ax.fill_between(span, *band, color=canvas.BLUE, alpha=0.2, linewidth=0, label=label)
        for edge in edges[1:-1]:
            ax.axvline(edge, label="break", **canvas.THRESHOLD)
        # Forcing zero into view would flatten the steps of a coefficient far from it.
        low, high = ax.get_ylim()
        if low < 0 < high:
            ax.axhline(0, color=canvas.GREY, linewidth=0.6, zorder=1)
