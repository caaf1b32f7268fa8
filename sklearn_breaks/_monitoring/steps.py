"""From rows to steps: each period's scores, standardised by what the earlier rows showed.

The fits are renewed at points that depend only on the rows, never on how they were batched.
Between those points every operation is a sum or a linear filter, so a batch takes few calls.
"""

import copy
from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.moments.rows import Rows
from sklearn_breaks._monitoring.noise import ScoreNoise
from sklearn_breaks._monitoring.periods import period_sums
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
    """The running fit and the noise, and when each is renewed.

    Periods are given by `edges`: the first row of each, then the number of rows.
    """

    used: Array  # the sums of the weights' squares, then of the weights, under the present fit
    mean_size: float  # of a period, in rows
    mean_summed: Array  # the mean square of each weight's sum over a period

    def __init__(self, history: Rows, edges: Array) -> None:
        self.fit = RunningFit(history)
        self.channel_weights = self.fit.channel_weights()
        weights, errors = self.fit.measure(history)
        n_steps = len(edges) - 1
        # Errors in the rows that were fitted are smaller than those in new rows.
        stretch = np.sqrt(n_steps / max(n_steps - len(weights), n_steps / 2))
        scores = stretch * period_sums(self.fit.channels(weights, errors), edges)
        self.noise = ScoreNoise(scores, np.arange(len(scores)) - self.channel_weights)
        self.weight_squares = np.sum(period_sums(weights, edges) ** 2, axis=1)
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

    def advance(self, rows: Rows, edges: Array) -> StepScores:
        """Take in the first periods, as many as suit one pass, and return their steps."""
        parts = []
        first = 0
        while first < len(edges) - 1 and edges[first] - edges[0] < CHUNK_ROWS:
            n_rows = min(int(self.n_fitted * FIT_GROWTH) + _MIN_STEPS_A_FIT, CHUNK_ROWS)
            stop = max(int(edges.searchsorted(edges[first] + n_rows)), first + 1)
            some = edges[first : stop + 1]
            parts.append(self._standardize(rows.take(slice(some[0], some[-1])), some - some[0]))
            first += parts[-1].raw.shape[1]
        if len(parts) == 1:
            return parts[0]
        return StepScores(*(np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True)))

    def _standardize(self, rows: Rows, edges: Array) -> StepScores:
        """Take in the periods for which the present fit serves."""
        weights, errors = self.fit.measure(rows)
        squares = period_sums(weights**2, edges)
        sums = period_sums(weights, edges)
        used = np.concatenate([squares, sums])
        used[:, :1] += self.used
        used.cumsum(axis=1, out=used)
        growth = _growth(used, self.n_fitted)
        # The margin keeps rounding from deciding where growth is a whole number of rows.
        is_stale = growth > FIT_GROWTH * (1 + 1e-9)
        is_stale[: max(_MIN_STEPS_A_FIT - self.n_since_refit - 1, 0)] = False
        last = int(is_stale.argmax())
        is_due = bool(is_stale[last])
        due = last + 1 if is_due else len(is_stale)
        edges = edges[: due + 1]
        steps = slice(due)
        weights = weights[:, : edges[-1]]
        errors = errors[:, : edges[-1]]

        winsorized = self.fit.winsorized(weights, errors)
        raw = period_sums(self.fit.channels(weights, winsorized), edges)
        summed = squares[:, steps]
        variances = summed * (1 / self.mean_size)
        variances.clip(MIN_VARIANCE, np.inf, out=variances)
        # A period's rows may be independent or share one shock, so allow for the worse.
        if len(rows) > squares.shape[1]:
            summed = sums[:, steps] ** 2
            np.maximum(variances, summed / self.mean_summed, out=variances)
        # The fit's own error is in every step that it serves, and so adds up.
        variances = variances.take(self.channel_weights, axis=0)
        n_products = len(raw) - self.fit.n_plain
        variances[:n_products] *= 1 + 2 * growth[steps]
        variances[n_products:] *= 1 + 2 * used[0, steps] / self.n_fitted
        innovations = self.noise.whiten(raw)
        variances *= self.noise.conditional_variances(raw, innovations)
        found = StepScores(raw, innovations, variances)
        if winsorized is not errors:  # what is not learnt from is evidence all the same
            clipped_off = period_sums(self.fit.channels(weights, errors - winsorized), edges)
            found = StepScores(
                raw + clipped_off, innovations + self.noise.scaled(clipped_off), found.variances
            )

        self.fit.add(weights, winsorized)
        self.noise.remember(raw)
        self.weight_squares = self.weight_squares + summed.sum(axis=1)
        self.used = used[:, due - 1 : due].copy()
        self.n_since_refit += raw.shape[1]
        if is_due:
            self._refit()
        return found

    def _refit(self) -> None:
        moves = self.fit.refit()[self.fit.channel_series()]
        self.noise.recentre(moves * (self.channel_weights == 0) * self.mean_size)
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
        self.used = np.zeros((2 * self.fit.n_weights, 1))
        self.mean_size = self.n_fitted / self.noise.n_steps
        mean_summed = self.weight_squares / self.noise.n_steps
        self.mean_summed = np.maximum(mean_summed, self.mean_size)[:, None]


def _growth(used: Array, n_fitted: float) -> Array:
    """Return the information in the rows served, relative to that in the rows fitted.

    `used` holds the running sums of the directions' squares, then of the directions. The most
    is gained along one of them or, if they are persistent, along their mean.
    """
    squares = used[: len(used) // 2]
    sums = used[len(used) // 2 :]
    along_mean = (sums * sums).sum(axis=0) / squares[0]
    return np.maximum(squares.max(axis=0), along_mean) / n_fitted
