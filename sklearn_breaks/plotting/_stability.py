"""A stability test's path, with its critical value."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sklearn_breaks._stability.single_break import StabilityResult, stability_test
from sklearn_breaks._utils.options import check_between, check_choice
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks.plotting import _canvas as canvas
from sklearn_breaks.plotting._timeline import Timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUMMARIES = {"sup": "maximum", "ave": "mean", "exp": "log mean exp(path / 2)"}


@dataclass(eq=False, repr=False)
class StabilityDisplay(canvas.SingleAxesDisplay):
    """The statistic at each candidate date, and the test that is made from it.

    The critical value of a "sup" test is drawn across the path, since the test rejects when
    the path crosses it. That of an "ave" or "exp" test, Sowell's included, is no bound on the
    path, so it is drawn beside it, against the statistic, on a scale of its own.

    Parameters
    ----------
    path : Series of shape (n_candidates,)
        Indexed by date or label, in time order. NaN leaves a gap.
    statistic : float
    critical_value : float
    functional : {"sup", "ave", "exp"}, default="sup"
        How `statistic` is made from `path`.
    alpha : float, default=0.05
        The critical value's level, for the legend.
    title : str, default=""

    Attributes
    ----------
    ax_ : Axes
        The path's.
    statistic_ax_ : Axes or None
        The scale beside the path, which a "sup" test does not have.
    figure_ : Figure

    Examples
    --------
    >>> from sklearn_breaks.datasets import load_nile
    >>> from sklearn_breaks.plotting import StabilityDisplay
    >>> display = StabilityDisplay.from_estimator(None, load_nile())
    >>> bool(display.statistic == display.path.max())
    True
    """

    path: pd.Series
    statistic: float
    critical_value: float
    _: KW_ONLY
    functional: str = "sup"
    alpha: float = 0.05
    title: str = ""

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator | None,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        alpha: float = 0.05,
        ax: Axes | None = None,
        **test_options: Any,
    ) -> Self:
        """Run `stability_test` and draw it.

        Parameters
        ----------
        estimator : GMMRegressor, GELRegressor, GMM or GEL
            The model. It is not fitted or changed.
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : array-like of shape (n_samples,), optional
        alpha : float, default=0.05
            The level of the critical value.
        ax : Axes, optional
            By default, a new figure.
        **test_options
            For `stability_test`, such as `functional`, `time` and `missing`.

        Returns
        -------
        StabilityDisplay
        """
        canvas.require_matplotlib()
        check_between("alpha", alpha, 0, 1)
        return cls.from_result(stability_test(estimator, X, y, **test_options), alpha=alpha, ax=ax)

    @classmethod
    def from_result(
        cls, result: StabilityResult, *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Self:
        """Draw a test that has been run.

        Parameters
        ----------
        result : StabilityResult
            From `stability_test` or `sowell_test`.
        alpha : float, default=0.05
            The level of the critical value.
        ax : Axes, optional
            By default, a new figure.

        Returns
        -------
        StabilityDisplay
        """
        if not isinstance(result, StabilityResult):
            raise TypeError(
                f"result must come from stability_test or sowell_test; got {type(result).__name__}."
            )
        return cls(
            result.path,
            result.statistic,
            result.critical_value(alpha),
            functional=result.functional,
            alpha=alpha,
            title=canvas.verdict(result.name, result.pvalue),
        ).plot(ax)

    def _draw(self, ax: Axes) -> None:
        check_choice("functional", self.functional, _SUMMARIES)
        timeline, values = Timeline(self.path.index), self.path.to_numpy(dtype=float)
        if len(values) > 1:
            canvas.draw_line(ax, timeline.x, values, color=canvas.BLUE, label="path")
        ax.set_ylabel("statistic for a break at this date")
        timeline.label([ax])

        label = f"{_SUMMARIES[self.functional] if len(values) > 1 else 'statistic'}: "
        label += f"{self.statistic:.4g}"
        if self.functional == "sup":
            peak = np.nanargmax(values)
            scale, place = ax, timeline.x[peak]
            label += f" at {format_label(self.path.index[peak])}"
        else:
            scale, place = _side_scale(ax), 0
        self.statistic_ax_ = None if scale is ax else scale
        scale.plot([place], [self.statistic], "o", color="black", clip_on=False, label=label)
        canvas.draw_critical_value(scale.axhline, self.critical_value, self.alpha)
        for one in (ax, scale):
            one.update_datalim([(0, 0)], updatex=False)
            one.autoscale_view()


def _side_scale(ax: Axes) -> Axes:
    scale = ax.inset_axes((1.03, 0, 0.05, 1), xticks=[], xlim=(-1, 1), xlabel="test")
    scale.yaxis.tick_right()
    return scale
