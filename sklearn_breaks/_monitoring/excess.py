"""Scores against "the change is no larger than `min_change`".

They take over once there is evidence of some break. From then on nothing is learnt: rows are
measured from the fit before that break, so small steps add up. Nor are they filtered, since a
filter would magnify a step in its first rows. They are divided by their long-run spread instead.
"""

import copy
from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.moments.rows import Rows
from sklearn_breaks._monitoring.noise import MEMORY
from sklearn_breaks._monitoring.periods import PeriodRows
from sklearn_breaks._monitoring.steps import CHUNK_ROWS, Snapshot, StepScores
from sklearn_breaks._monitoring.watched import Watched
from sklearn_breaks._utils.min_change import MinChange
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

# The direction of a change in several coefficients is renewed after this many steps, and the
# older steps' say in it then falls by this factor.
_STEPS_A_DIRECTION = 64
_DECAY = 7 / 8
# A stretch is dated from where it passed this share of the tolerance, so that noise does not cut
# short one that passes the tolerance narrowly.
_DATING_SHARE = 0.75


class Tolerance(NamedTuple):
    """The user's `min_change`, as how far each series may move with no alarm."""

    option: MinChange
    watched: Watched
    is_of_loss: bool

    def check(self) -> None:
        """Raise if a share has no level to refer to."""
        if not self.option.is_share or self.is_of_loss:
            return
        if (targets := self.watched.targets()) is None:
            raise ValueError(
                "min_change cannot be a share for a moment function, whose moments have a level "
                "of zero. Give it as a number in their units."
            )
        names = self.watched.names.residuals or ["the target"]
        for name, values in zip(names, targets, strict=True):
            self.option.amount(values, name.removeprefix("mean of "))

    def of(self, regime: Rows) -> Array:
        """Return the tolerances in a regime, of shape (up or down, residuals and then plain)."""
        watched = self.watched
        value, is_share = self.option
        n_residuals = len(regime.residuals)
        if self.is_of_loss:
            amount = value * regime.plain[-1].mean() if is_share else value
            return np.full((2, n_residuals + len(regime.plain)), amount)
        amounts = np.full(n_residuals, value)
        if is_share:
            moves = regime.residuals.mean(axis=1) - watched.usual_residuals
            amounts *= np.abs(watched.levels + moves)
        if not len(regime.plain):
            return np.tile(amounts, (2, 1))
        # The loss is a square. Its root may move as far as the fitted values may.
        root = np.sqrt(max(regime.plain[-1].mean(), 0.0))
        moved = np.maximum(root + np.array([[1], [-1]]) * np.linalg.norm(amounts), 0.0)
        residuals = np.tile(amounts, (2, 1 + watched.adds_plain))
        return np.hstack([residuals, np.abs(moved**2 - root**2)])


class ExcessScorer:
    """Gives each channel's scores from a fixed fit, and by how much they exceed the tolerance.

    The change in the fitted values is their root mean square. If it is within the tolerance t,
    an error times any weight w has a mean of at most that of ``t (1 + w**2) / 2``. Besides the
    channels' own weights, w is the combination along which the latest errors lie, which finds a
    change that is spread over many.

    Parameters
    ----------
    tolerances : ndarray of shape (2, n_series)
    changes : ndarray of shape (n_channels,)
        The channels' mean scores since the break.
    """

    def __init__(self, before: Snapshot, tolerances: Array, changes: Array) -> None:
        fit = self.fit = copy.copy(before.fit)
        fit.limits = fit.limits + fit.max_weight * tolerances[0, :, None]
        self.mean_size = fit.n_rows / before.n_steps
        n_steps = min(before.n_steps, MEMORY)
        inflations = [
            max(each.inflation(n_steps, n_steps), 1 / max(each.variance, 1 / n_steps))
            for each in before.filters
        ]
        spreads = before.sizes * np.sqrt(inflations)
        self.tolerances = tolerances[:, fit.channel_series]
        # The fit's own error never averages out.
        self.margins = spreads * (1 + fit.n_weights**0.5) / before.n_steps**0.5
        # Where there is little noise, look for an excess of the tolerance's own order.
        self.scales = np.maximum(spreads, self.tolerances[0] * self.mean_size / 2)
        self.scales = np.where(self.scales > 0, self.scales, np.finfo(float).eps)
        self.n_combined = fit.n_residuals if fit.n_weights > 1 else 0
        self.recent = self._by_residual(changes).copy()
        self.direction = self._recent_direction()
        self.n_steps = 0

    def shares(self, shares: Array) -> Array:
        """Return the mixture's weights on the excesses, of which only a rise counts."""
        combined = self._by_residual(shares.sum(axis=0)).sum(axis=1)
        rising = np.concatenate([shares.ravel(), combined])
        return np.array([rising / rising.sum(), np.zeros(len(rising))])

    def allowances(self) -> Array:
        """Return how much of each channel's score does not count in dating the break."""
        spread_over = np.abs(self.direction).max() if self.direction.any() else 1.0
        return _DATING_SHARE * spread_over * self.tolerances * self.mean_size / self.scales

    def advance(self, periods: PeriodRows) -> tuple[StepScores, Array, Array]:
        """Take in the first periods. Return their steps, and the excesses with their variances."""
        left = _STEPS_A_DIRECTION - self.n_steps % _STEPS_A_DIRECTION
        periods = periods.take(0, left if self.n_combined else CHUNK_ROWS)
        weights, errors = self.fit.measure(periods.rows)
        raw = periods.sums(self.fit.channels(weights, errors))
        squares = periods.sums(weights**2)[self.fit.channel_weights]
        sizes = np.diff(periods.edges)

        def variances(squares: Array) -> Array:
            # A period that is larger than usual may owe its whole sum to one shock.
            return np.maximum(squares / self.mean_size, 1.0) * np.maximum(sizes / self.mean_size, 1)

        def excess(sums: Array, squares: Array, limits: Array) -> Array:
            tolerances, margins, scales = limits[..., None]
            allowed = tolerances * (sizes + squares) / 2 + margins * sizes / self.mean_size
            return (sums - allowed) / scales

        steps = StepScores(raw, raw / self.scales[:, None], variances(squares))
        rising, falling = (np.array([each, self.margins, self.scales]) for each in self.tolerances)
        excesses = [excess(raw, squares, rising), excess(-raw, squares, falling)]
        along = self.direction @ weights
        sums = periods.sums(errors[: self.n_combined] * along)
        squares = periods.sums(along**2)
        widest = np.array([self._by_residual(each).max(axis=1) for each in rising])
        excesses.append(excess(sums, squares, widest))

        self.recent += self._by_residual(raw.sum(axis=1))
        self.n_steps += len(sizes)
        if self.n_steps % _STEPS_A_DIRECTION == 0:
            self.direction = self._recent_direction()
            self.recent *= _DECAY
        spreads = [steps.variances, steps.variances, variances(squares)]
        return steps, np.concatenate(excesses), np.concatenate(spreads)

    def _recent_direction(self) -> Array:
        return self.recent / np.linalg.norm(self.recent, axis=1, keepdims=True).clip(TINY)

    def _by_residual(self, channels: Array) -> Array:
        n_weights = self.fit.n_weights
        return channels[: self.n_combined * n_weights].reshape(self.n_combined, n_weights)
