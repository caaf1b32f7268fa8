"""Intervals for break dates from the likelihood of every other date (Siegmund, 1988).

Bai's intervals assume long regimes, stationary regressors and short memory. These assume none of
that, so they also serve a short regime, a bend in a trend, and a jump in persistent noise.
"""

from typing import NamedTuple, Self

import numpy as np

from sklearn_breaks._utils.typing import Array

_MAX_DROP = 40.0  # enough for any level up to 1 - 4e-9
_MAX_STEPS = 200  # kept on each side


class ProfileInterval(NamedTuple):
    """For each side, how far the date can move before the fit falls by more than some amount."""

    drops: tuple[Array, Array]  # increasing, on the scale of a chi-square
    distances: tuple[Array, Array]

    @classmethod
    def of(cls, drops: Array, offsets: Array) -> Self:
        """Summarise the drop in twice the log-likelihood at each offset from the estimate."""
        before = _envelope(drops[offsets < 0], -offsets[offsets < 0])
        after = _envelope(drops[offsets > 0][::-1], offsets[offsets > 0][::-1])
        return cls((before[0], after[0]), (before[1], after[1]))

    def extent(self, level: float) -> Array:
        """Return how many rows the interval extends before and after the estimate."""
        critical = -2 * np.log1p(-np.sqrt(level))
        pairs = zip(self.drops, self.distances, strict=True)
        return np.array([rows[drops <= critical].max(initial=0) for drops, rows in pairs])


def _envelope(drops: Array, distances: Array) -> tuple[Array, Array]:
    """Keep the dates, listed farthest first, that fit better than all those farther away."""
    least = np.minimum.accumulate(np.round(drops * (_MAX_STEPS / _MAX_DROP)))
    records = (np.diff(least, prepend=np.inf) < 0) & (least <= _MAX_STEPS)
    return least[records][::-1] * (_MAX_DROP / _MAX_STEPS), distances[records][::-1]
