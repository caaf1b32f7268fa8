"""An e-process against "the scores have mean zero": a mixture of Shiryaev-Roberts statistics.

Each statistic tests whether one score has risen, or fallen. It averages, over a prior on the date
of the break, the product of the e-values of all steps since. An e-value has a mean of at most 1
while the scores have mean zero, so by Ville's inequality the chance that the mixture ever reaches
``1 / alpha`` is at most ``alpha``. That mixture is the evidence.

References
----------
Shiryaev, A. N. (1963). On optimum methods in quickest detection problems.
Catoni, O. (2012). Challenging the empirical mean and empirical variance: a deviation study.
"""

from typing import Any

import numpy as np
from scipy import signal
from scipy.linalg import blas

from sklearn_breaks._utils.typing import Array

# A shift of one standard deviation is looked for in single steps, in sums of this many steps, in
# sums of as many of those, and so on. Each scale has its share of the mixture.
SCALE_RATIO = 8
SCALE_SHARES = (0.5, 0.25, 0.13, 0.08, 0.04)
LARGEST_E_VALUE = 20.0  # so that one outlier raises no alarm
# The latest step's weight in the moving variance, and the most that its square counts for.
_SMOOTHING = 1 / 16
_LARGEST_SQUARE = 100.0
# With no horizon, half of the prior lies on the first three times this many rows.
_PRIOR_ROWS = 300


def prior_cdf(n_rows: Any, horizon: int | None) -> Any:
    """Return the prior probability of a break within the first `n_rows`."""
    if horizon is None:
        return 1 - (1 + n_rows / _PRIOR_ROWS) ** -0.5
    return n_rows / horizon


def e_values(scores: Array, variances: Array) -> Array:
    """Return Catoni's e-value of each step, with shape (up or down, channel, step).

    Its mean is at most 1 for a score of mean zero and at most the given variance, whatever the
    distribution, since ``1 / (1 - x + x**2 / 2) <= 1 + x + x**2 / 2``.
    """
    rises = scores.clip(0.0, np.inf)
    up = ((rises + 1) ** 2 + 1) / ((rises - scores + 1) ** 2 + 1)
    found = np.array([up, 1 / up])
    found /= 1 + variances / 2
    return found.clip(0.0, LARGEST_E_VALUE, out=found)


def shiryaev_roberts(start: Array, priors: Array, factors: Array) -> Array:
    """Return the paths of ``R = (R + prior) * factor``, with the factors' shape (test, step)."""
    paths = factors * priors
    paths[:, 0] += factors[:, 0] * start
    # The recursion is a bidiagonal system, which BLAS solves step by step.
    band = np.zeros((2, len(priors)), order="F")
    for path, own in zip(paths, factors[:, 1:], strict=True):
        np.negative(own, out=band[1, :-1])
        path[:] = blas.dtbsv(1, band, path, lower=1, diag=1, overwrite_x=1)
    return paths


class Evidence:
    """The statistics at one time scale, and through `slower` those at all longer ones.

    Parameters
    ----------
    shares : ndarray of shape (2, n_channels)
        The mixture's weights on each channel's rising, and on its falling.
    """

    def __init__(self, shares: Array, scale: int = 0) -> None:
        n_channels = shares.shape[1]
        self.share = SCALE_SHARES[scale]
        # A statistic with no weight is not followed: its overflow would make the total undefined.
        self.is_followed = shares > 0
        self.weights = shares[self.is_followed] * self.share
        self.statistics = np.zeros(len(self.weights))
        self.last_scores = np.zeros((n_channels, 1))
        self.filter_state = np.full((n_channels, 1), 1 - _SMOOTHING)
        self.slower = Evidence(shares, scale + 1) if scale + 1 < len(SCALE_SHARES) else None
        self.slower_total = 0.0
        self.n_sums = 0
        # The scores, variances and prior of the steps that do not yet fill a slower step.
        self.waiting = np.empty((2 * n_channels + 1, 0))

    def advance(self, scores: Array, variances: Array, priors: Array) -> Array:
        """Return the evidence after each step, given scores of shape (channel, step)."""
        volatility = self._volatility(scores / np.sqrt(variances))
        factors = e_values(scores, variances * volatility.clip(1.0, np.inf))
        paths = shiryaev_roberts(self.statistics, priors, factors[self.is_followed])
        self.statistics = paths[:, -1].copy()
        return self.weights @ paths + self._advance_slower(scores, variances, priors[None])

    def ceiling(self, n_steps: int, prior: float) -> float:
        """Return a bound on the evidence in the next steps, which have this prior together."""
        total = float(self.weights @ self.statistics)
        own = (total + self.share * prior) * LARGEST_E_VALUE**n_steps
        n_slower = (self.waiting.shape[1] + n_steps) // SCALE_RATIO
        if self.slower is None or not n_slower:
            return own + self.slower_total
        return own + self.slower.ceiling(n_slower, prior + self.waiting[-1].sum())

    def _volatility(self, scores: Array) -> Array:
        """Return the moving variance, from successive differences so that a shift adds little."""
        changes = scores - np.concatenate([self.last_scores, scores[:, :-1]], axis=1)
        self.last_scores = scores[:, -1:].copy()
        squares = (changes**2 / 2).clip(0.0, _LARGEST_SQUARE)
        volatility, self.filter_state = signal.lfilter(
            [_SMOOTHING], [1, _SMOOTHING - 1], squares, zi=self.filter_state
        )
        return volatility

    def _advance_slower(self, *parts: Array) -> Array | float:
        if self.slower is None:
            return 0.0
        n_waited = self.waiting.shape[1]
        steps = np.concatenate([self.waiting, np.concatenate(parts)], axis=1)
        n_sums = steps.shape[1] // SCALE_RATIO
        used, waiting = steps[:, : n_sums * SCALE_RATIO], steps[:, n_sums * SCALE_RATIO :]
        self.waiting = waiting.copy()
        if not n_sums:
            return self.slower_total
        sums = used.reshape(len(steps), n_sums, SCALE_RATIO) @ np.ones(SCALE_RATIO)
        scores, variances = sums[:-1].reshape(2, -1, n_sums)
        # Few sums have been seen at first, so allow for a standard error of their variance.
        margins = 1 + np.sqrt(2 / (self.n_sums + 1 + np.arange(n_sums)))
        self.n_sums += n_sums
        found = self.slower.advance(
            scores / SCALE_RATIO**0.5, variances * margins / SCALE_RATIO, sums[-1]
        )
        totals = np.append(self.slower_total, found)
        self.slower_total = totals[-1]
        return totals.repeat(SCALE_RATIO)[n_waited + 1 : steps.shape[1] + 1]
