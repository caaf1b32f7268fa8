"""From rows to steps: each period's scores, standardised by what the earlier rows showed.

The fits are renewed at points that depend only on the rows, never on how they were batched.
Between those points every operation is a sum or a linear filter, so a batch takes few calls.
"""

import copy
from typing import NamedTuple

import numpy as np

from sklearn_breaks._monitoring.noise import ScoreNoise
from sklearn_breaks._monitoring.periods import PeriodRows
from sklearn_breaks._monitoring.scores import RunningFit
from sklearn_breaks._noise.cautious_filter import Filter
from sklearn_breaks._utils.typing import Array

# The running fit is renewed once the information in any direction has grown by this share, and
# the noise is measured again once the number of steps has grown by this one.
FIT_GROWTH = 1 / 8
NOISE_GROWTH = 1 / 3
# A copy of both is kept whenever the number of steps has grown by this share.
_SNAPSHOT_GROWTH = 1 / 2
# A fit serves at least this many steps, so that a gross break raises the alarm before it is
# learnt, and at most this many rows are handled at once, so that they stay in the cache.
_MIN_STEPS_A_FIT = 8
CHUNK_ROWS = 16384
# A step's variance is taken to follow its direction's square, down to this share of the mean.
MIN_VARIANCE = 0.5
# The least history, in steps: in all, and for each coefficient.
_MIN_STEPS = 50
_STEPS_A_WEIGHT = 5


class StepScores(NamedTuple):
    """Successive periods. Each array has shape (channel, step)."""

    raw: Array  # the sums of the rows' scores
    scores: Array  # uncorrelated, with a variance of one on average
    variances: Array  # what each of those may be expected to have


class Snapshot(NamedTuple):
    """The fit and the noise as they were after some steps, the history's included."""

    n_steps: int
    fit: RunningFit
    sizes: Array  # of each channel's innovations
    filters: list[Filter]


class Standardizer:
    """The running fit and the noise, and when each is renewed."""

    used: Array  # (2, q, 1): the weights' squares and the weights, summed since the last refit
    mean_size: float  # of a period, in rows
    mean_summed: Array  # the mean square of each weight's sum over a period

    def __init__(self, history: PeriodRows) -> None:
        self.fit = RunningFit(history.rows)
        weights, errors = self.fit.measure(history.rows)
        n_steps = len(history)
        # Errors in the rows that were fitted are smaller than those in new rows.
        stretch = np.sqrt(n_steps / max(n_steps - len(weights), n_steps / 2))
        scores = stretch * history.sums(self.fit.channels(weights, errors))
        self.noise = ScoreNoise(scores, np.arange(len(scores)) - self.fit.channel_weights)
        self.weight_squares = np.sum(history.sums(weights) ** 2, axis=1)
        self.noise_due = n_steps * (1 + NOISE_GROWTH)
        self._reset_usage()
        self.snapshots = [self._snapshot()]

    @property
    def least_steps(self) -> int:
        return max(_MIN_STEPS, _STEPS_A_WEIGHT * self.fit.n_weights)

    def before(self, step: int) -> Snapshot:
        """Return the latest snapshot that knows nothing of this step after the history."""
        n_steps = self.snapshots[0].n_steps + step
        return [each for each in self.snapshots if each.n_steps <= n_steps][-1]

    def shortage(self) -> str | None:
        """Return a warning if there are too few steps to measure any noise."""
        n_steps = self.noise.n_steps
        needed = self.least_steps
        if n_steps >= needed:
            return None
        noun = "rows" if self.mean_size == 1 else "distinct timestamps"
        return (
            f"The history is too short: it has {n_steps} {noun}, and measuring this model's noise "
            f"takes {needed}. Alarms may be false more often than alpha, or be missed. Add history."
        )

    def advance(self, periods: PeriodRows) -> StepScores:
        """Take in the first periods, for which the present fit serves, and return their steps."""
        n_rows = min(int(self.n_fitted * FIT_GROWTH) + _MIN_STEPS_A_FIT, CHUNK_ROWS)
        periods = periods.take(0, int(periods.edges.searchsorted(n_rows)))
        weights, errors = self.fit.measure(periods.rows)
        squares, sums = periods.sums(weights**2), periods.sums(weights)
        used = np.array([squares, sums]).cumsum(axis=2)
        used += self.used
        # The most information is gained along one weight or, if they persist, along their mean.
        along_mean = (used[1] ** 2).sum(axis=0) / used[0, 0]
        growth = np.maximum(used[0].max(axis=0), along_mean) / self.n_fitted
        # The margin keeps rounding from deciding where growth is a whole number of rows.
        is_stale = growth > FIT_GROWTH * (1 + 1e-9)
        is_stale[: max(_MIN_STEPS_A_FIT - self.n_since_refit - 1, 0)] = False
        if is_due := is_stale.any():
            periods = periods.take(0, int(is_stale.argmax()) + 1)
            weights, errors = weights[:, : len(periods.rows)], errors[:, : len(periods.rows)]
        steps = slice(len(periods))

        winsorized = self.fit.winsorized(weights, errors)
        raw = periods.sums(self.fit.channels(weights, winsorized))
        # A period's rows may be independent or share one shock, so allow for the worse.
        summed = sums[:, steps] ** 2
        variances = np.maximum(squares[:, steps] / self.mean_size, summed / self.mean_summed)
        variances = variances.clip(MIN_VARIANCE, np.inf)[self.fit.channel_weights]
        # The fit's own error is in every step that it serves, and so adds up.
        n_products = len(raw) - self.fit.n_plain
        variances[:n_products] *= 1 + 2 * growth[steps]
        variances[n_products:] *= 1 + 2 * used[0, 0, steps] / self.n_fitted
        innovations = self.noise.whiten(raw)
        variances *= self.noise.conditional_variances(raw, innovations)
        # What is not learnt from is evidence all the same.
        whole = raw
        if winsorized is not errors:
            whole = periods.sums(self.fit.channels(weights, errors))
            innovations += self.noise.scaled(whole - raw)

        self.fit.add(weights, winsorized)
        self.noise.remember(raw)
        self.weight_squares = self.weight_squares + summed.sum(axis=1)
        self.used = used[..., len(periods) - 1, None].copy()
        self.n_since_refit += len(periods)
        if is_due:
            self._refit()
        return StepScores(whole, innovations, variances)

    def _refit(self) -> None:
        moves = self.fit.refit()[self.fit.channel_series]
        self.noise.recentre(moves * (self.fit.channel_weights == 0) * self.mean_size)
        if self.noise.n_steps >= self.noise_due or not self.noise.sizes.all():
            self.noise.refit()
            self.noise_due = self.noise.n_steps * (1 + NOISE_GROWTH)
        self._reset_usage()
        if self.noise.n_steps >= self.snapshots[-1].n_steps * (1 + _SNAPSHOT_GROWTH):
            self.snapshots.append(self._snapshot())

    def _snapshot(self) -> Snapshot:
        noise = self.noise
        return Snapshot(noise.n_steps, copy.copy(self.fit), noise.sizes, noise.filters)

    def _reset_usage(self) -> None:
        self.n_fitted = self.fit.n_rows
        self.n_since_refit = 0
        self.used = np.zeros((2, self.fit.n_weights, 1))
        self.mean_size = self.n_fitted / self.noise.n_steps
        mean_summed = self.weight_squares / self.noise.n_steps
        self.mean_summed = np.maximum(mean_summed, self.mean_size)[:, None]
