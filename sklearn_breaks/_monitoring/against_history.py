"""A batch of any length against a fit to the history alone.

The statistic is Chow's, with the history's long-run variance in place of the errors' variance.
Nothing is estimated on the batch, so a break can neither pull the fit nor pass for noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_breaks._monitoring.periods import PeriodRows
from sklearn_breaks._monitoring.steps import MIN_VARIANCE, Standardizer
from sklearn_breaks._utils.linalg import prefix_sums
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions import NullLaw, chi2
from sklearn_breaks.distributions._empirical import Empirical

# A batch is also ranked among the history's windows if this many fit side by side.
_MIN_WINDOWS = 20
# Spread evenly, this many windows resolve any usual level.
_MAX_WINDOWS = 5000


@dataclass(frozen=True, eq=False)
class _Stricter(NullLaw):
    """Rejects where both of two laws do."""

    first: NullLaw
    second: NullLaw

    def _logsf(self, x: Array) -> Array:
        return np.maximum(self.first.logsf(x), self.second.logsf(x))

    def _isf(self, alpha: Array) -> Array:
        return np.maximum(self.first.isf(alpha), self.second.isf(alpha))


class Comparison(NamedTuple):
    statistic: float
    df: int
    reference: Array  # the statistic in the history's windows; empty for a long batch

    @property
    def law(self) -> NullLaw:
        # Ranks guard against heavy tails, and the chi-square against windows that fit too well.
        if len(self.reference):
            return _Stricter(Empirical(self.reference), chi2(self.df))
        return chi2(self.df)


class History:
    """The history's fit and noise."""

    def __init__(self, history: PeriodRows) -> None:
        standardizer = Standardizer(history)
        self.fit = standardizer.fit
        self.weights, errors = self.fit.measure(history.rows)
        self.scores = self.fit.channels(self.weights, errors)
        self.edges = history.edges
        self.is_silent = standardizer.noise.sizes == 0
        self.noise = standardizer.noise
        self.shortage = standardizer.shortage()

    def compare(self, batch: PeriodRows) -> Comparison:
        weights, errors = self.fit.measure(batch.rows)
        scores = self.fit.channels(weights, errors)
        n_periods = len(batch)
        gram = (weights @ weights.T)[None]
        statistic = self._statistics(scores.sum(axis=1)[None], gram, n_periods, is_fitted=False)[0]
        if scores[self.is_silent].any():  # the history had no noise at all
            statistic = np.inf
        is_short = n_periods * _MIN_WINDOWS <= len(self.edges) - 1
        reference = self._reference(n_periods) if is_short else np.empty(0)
        return Comparison(float(statistic), max(int(np.sum(~self.is_silent)), 1), reference)

    def _reference(self, n_periods: int) -> Array:
        n_windows = len(self.edges) - n_periods
        firsts = np.linspace(0, n_windows - 1, min(n_windows, _MAX_WINDOWS)).round().astype(int)
        starts = self.edges[firsts]
        stops = self.edges[firsts + n_periods]

        def window_sums(values: Array) -> Array:
            totals = prefix_sums(values)
            return (totals[:, stops] - totals[:, starts]).T

        grams = np.stack([window_sums(weight * self.weights) for weight in self.weights], axis=1)
        return self._statistics(window_sums(self.scores), grams, n_periods, is_fitted=True)

    def _statistics(self, sums: Array, grams: Array, n_periods: int, is_fitted: bool) -> Array:
        """Return the statistics of windows, from their sums (b, channel) and grams (b, q, q)."""
        n_history = len(self.edges) - 1
        mean_size = self.edges[-1] / n_history
        # How many of the history's periods each window is worth, in each of its own directions.
        worth, directions = np.linalg.eigh(grams / mean_size)
        periods = grams[:, :1, 0] / mean_size
        # Periods that are larger than usual may owe their whole sum to one shock.
        crowding = np.maximum(periods[:, 0] / n_periods, 1.0)

        def variances(amounts: Array) -> Array:
            amounts = np.maximum(amounts, MIN_VARIANCE * periods)
            # The fit's error adds to the variance of new rows, and takes from that of its own.
            change = -amounts / n_history if is_fitted else amounts / n_history
            return amounts * np.maximum(1 + change, 1 / n_history)

        white = sums @ self.noise.sum_whitening(n_periods)
        n_products = self.fit.n_residuals * self.fit.n_weights
        parts = white[:, :n_products].reshape(len(sums), self.fit.n_residuals, -1) @ directions
        found = np.sum(parts**2 / variances(worth)[:, None], axis=(1, 2))
        found += np.sum(white[:, n_products:] ** 2 / variances(periods), axis=1)
        return found / crowding
