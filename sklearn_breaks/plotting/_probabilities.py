"""The weights that make a model's moment conditions hold."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sklearn_breaks._adapters.kinds import kind_of
from sklearn_breaks.plotting import _canvas as canvas
from sklearn_breaks.plotting._fitted import by_position
from sklearn_breaks.plotting._timeline import Timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class ImpliedProbabilityDisplay(canvas.SingleAxesDisplay):
    """Each row's implied probability, as a departure from equal weights.

    Rows that contradict the overidentifying restrictions are weighed down, and rows that
    offset them are weighed up. With no such restrictions, all weights are equal.

    Parameters
    ----------
    probabilities : Series of shape (n_samples,)
        In time order, indexed by date or label. NaN marks a row that was not used.
    title : str, default="Implied probabilities"

    Attributes
    ----------
    ax_ : Axes
    figure_ : Figure

    Examples
    --------
    >>> from sklearn_breaks import GELRegressor
    >>> from sklearn_breaks.datasets import make_iv_breaks
    >>> from sklearn_breaks.plotting import ImpliedProbabilityDisplay
    >>> X, y, _ = make_iv_breaks("one-break", 300, random_state=0)
    >>> model = GELRegressor(endog=["x"], instruments=["z1", "z2", "z3", "z4"])
    >>> display = ImpliedProbabilityDisplay.from_estimator(model, X, y)
    >>> float(display.probabilities.sum().round(6))
    1.0
    """

    probabilities: pd.Series
    _: KW_ONLY
    title: str = "Implied probabilities"

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        time: Hashable = None,
        missing: str = "raise",
        ax: Axes | None = None,
    ) -> Self:
        """Fit a copy of the model to the data, and draw its implied probabilities.

        Parameters
        ----------
        estimator : GMMRegressor, GELRegressor, GMM or GEL
            The model. It is not fitted or changed.
        X : array-like or DataFrame of shape (n_samples, n_features)
        y : array-like of shape (n_samples,), optional
        time : str or int, optional
            The column, or "index", that orders the rows. A date index does so by default.
        missing : {"raise", "drop"}, default="raise"
            Whether rows with missing values are an error or are left out.
        ax : Axes, optional
            By default, a new figure.

        Returns
        -------
        ImpliedProbabilityDisplay
        """
        canvas.require_matplotlib()
        kind = kind_of(estimator)
        sample = kind.read(X, y, time=time, missing=missing)
        model = kind.fit(sample).estimator
        probabilities = pd.Series(by_position(sample, model.implied_probabilities_), sample.labels)
        title = "Implied probabilities are equal: the model is exactly identified"
        if model.j_test_.df:
            title = f"Implied probabilities ({canvas.verdict('J test', model.j_test_.pvalue)})"
        return cls(probabilities, title=title).plot(ax)

    def _draw(self, ax: Axes) -> None:
        probabilities = pd.Series(self.probabilities)
        timeline, values = Timeline(probabilities.index), probabilities.to_numpy(dtype=float)
        used = ~np.isnan(values)
        x, values, count = timeline.x[used], values[used], int(used.sum())
        ax.plot(x, values, ".", color=canvas.BLUE, markersize=4, label="implied probability")
        ax.vlines(x, 1 / count, values, color=canvas.BLUE, linewidth=0.7, alpha=0.6)
        ax.axhline(1 / count, label=f"equal weights: 1/{count}", **canvas.THRESHOLD)
        if values.min() < 0:
            ax.axhline(0, color=canvas.GREY, linewidth=0.6)
        ax.set_ylabel("probability")
        timeline.label([ax])
