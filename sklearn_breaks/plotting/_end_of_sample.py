"""The end-of-sample statistic among those of the other windows."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sklearn_breaks._stability.end_of_sample.result import EndOfSampleResult
from sklearn_breaks._stability.end_of_sample.window import end_of_sample_test
from sklearn_breaks._utils.summary import format_label
from sklearn_breaks.plotting import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A statistic beyond this multiple of the largest reference would squash the histogram.
_FARTHEST = 4


@dataclass(eq=False, repr=False)
class EndOfSampleDisplay(canvas.SingleAxesDisplay):
    """A histogram of the reference windows, with the statistic and the critical value.

    A statistic far beyond the histogram is drawn as an arrowhead at the right edge.

    Parameters
    ----------
    reference : array-like of shape (n_windows,)
        The statistic on each of the other windows.
    statistic : float
    critical_value : float
    alpha : float, default=0.05
        The critical value's level, for the legend.
    title : str, default=""

    Attributes
    ----------
    ax_ : Axes
    figure_ : Figure

    Examples
    --------
    >>> from sklearn_breaks import GMMRegressor
    >>> from sklearn_breaks.datasets import load_us_macro
    >>> from sklearn_breaks.plotting import EndOfSampleDisplay
    >>> data = load_us_macro().diff().dropna()
    >>> X, y = data[["realgdp"]], data["unemp"]
    >>> len(EndOfSampleDisplay.from_estimator(GMMRegressor(), X, y, window=4).reference)
    195
    """

    reference: ArrayLike
    statistic: float
    critical_value: float
    _: KW_ONLY
    alpha: float = 0.05
    title: str = ""

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator | None,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        window: int,
        ax: Axes | None = None,
        **test_options: Any,
    ) -> Self:
        """Run `end_of_sample_test` and draw it.

        Parameters
        ----------
        estimator : GMMRegressor, GELRegressor, GMM or GEL
            The model. It is not fitted or changed.
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : array-like of shape (n_samples,), optional
        window : int
            The number of rows tested.
        ax : Axes, optional
            By default, a new figure.
        **test_options
            For `end_of_sample_test`, such as `alpha`, `start`, `time` and `missing`.

        Returns
        -------
        EndOfSampleDisplay
        """
        canvas.require_matplotlib()
        result = end_of_sample_test(estimator, X, y, window=window, **test_options)
        return cls.from_result(result, ax=ax)

    @classmethod
    def from_result(cls, result: EndOfSampleResult, *, ax: Axes | None = None) -> Self:
        """Draw a test that has been run, at its own `alpha`.

        Parameters
        ----------
        result : EndOfSampleResult
            From `end_of_sample_test` or `DriftMonitor.test`.
        ax : Axes, optional
            By default, a new figure.

        Returns
        -------
        EndOfSampleDisplay
        """
        if not isinstance(result, EndOfSampleResult):
            raise TypeError(
                "result must come from end_of_sample_test or DriftMonitor.test; got "
                f"{type(result).__name__}."
            )
        span = " to ".join(dict.fromkeys(map(format_label, result.dates[[0, -1]])))
        outcome = canvas.verdict(result.name, result.pvalue)
        if not result.pvalue and len(result.reference):
            outcome = f"{canvas.in_words(result.name)}: above all other windows"
        title = f"{outcome}\nWindow: {span}"
        critical_value = result.critical_value(result.alpha)
        return cls(
            result.reference, result.statistic, critical_value, alpha=result.alpha, title=title
        ).plot(ax)

    def _draw(self, ax: Axes) -> None:
        reference = np.asarray(self.reference, dtype=float)
        if len(reference):
            largest = reference.max() or self.statistic or 1.0
            bins = np.linspace(min(reference.min(), 0), largest, 31).tolist()
            label = f"{len(reference)} other windows"
            ax.hist(reference, bins, color=canvas.BLUE, alpha=0.6, edgecolor="white", label=label)
        else:  # a long batch is judged by a limit law
            largest = self.critical_value
            ax.update_datalim([(0, 0)])
        label = f"tested window: {self.statistic:.4g}"
        if self.statistic <= _FARTHEST * largest:
            ax.axvline(self.statistic, color="black", linewidth=1.8, label=label)
        else:
            label += " (off the scale)"
            ax.plot(1, 0.5, "k>", label=label, transform=ax.transAxes, clip_on=False, markersize=9)
        canvas.draw_critical_value(ax.axvline, self.critical_value, self.alpha)
        ax.set(xlabel="statistic", ylabel="windows")
        ax.locator_params(axis="y", integer=True)
