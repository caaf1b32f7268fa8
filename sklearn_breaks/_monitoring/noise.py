"""The scores' serial correlation and size, measured on the latest steps."""

import numpy as np
from sklearn.preprocessing import normalize

from sklearn_breaks._noise.cautious_filter import LONGEST_LAG, fit_filter
from sklearn_breaks._utils.typing import Array

# The steps that are kept: enough to know the long-run variance to about 5%.
MEMORY = 2048
# A recent shift of this many standard errors may be a break that has not yet raised the alarm.
# It is kept out of the measurement, where it would pass for persistence and hide itself.
SHIFT_THRESHOLD = 3.5
# Errors may grow with the level by at most this factor, or a gross break would excuse itself.
MAX_SCALE_FACTOR = 3.0
# Where there was no noise at all, any departure counts as this many standard deviations.
_LARGEST_SCORE = 1e6
# The noise is in doubt if its variance has a larger relative standard error than this, as with
# under four events, or if the filter passes under this many standard errors of a shift.
_MAX_VARIANCE_ERROR = 0.5
_MIN_GAIN = 0.5


class ScoreNoise:
    """Turns scores of shape (channel, step) into uncorrelated ones of unit variance."""

    def __init__(self, scores: Array, level_channels: Array) -> None:
        self.level_channels = level_channels
        self.recent = np.zeros((len(scores), MEMORY))
        self.n_steps = 0
        self.squares = np.zeros(len(scores))
        self.remember(scores)
        recent = self.recent[:, -self.n_steps :]
        self._measure(recent - recent.mean(axis=1, keepdims=True))

    def remember(self, scores: Array) -> None:
        kept = self.recent[:, scores.shape[1] :]
        self.recent = np.concatenate([kept, scores[:, -MEMORY:]], axis=1)
        self.n_steps += scores.shape[1]
        self.squares = self.squares + np.vecdot(scores, scores)

    def recentre(self, moves: Array) -> None:
        """Measure the remembered scores from a mean that has moved, as the next ones will be."""
        self.recent[:, -self.n_steps :] -= moves[:, None]

    def whiten(self, scores: Array) -> Array:
        """Return the standardised innovations of scores that follow those remembered."""
        past = self.recent[:, -LONGEST_LAG:]
        return self._innovations(np.concatenate([past, scores], axis=1), scores.shape[1])

    def conditional_variances(self, scores: Array, innovations: Array) -> Array:
        """Return each innovation's variance, at least one, which grows with the predicted level."""
        predicted = scores - innovations * self.sizes[:, None]
        return (1 + self.variance_slopes * predicted).clip(1.0, MAX_SCALE_FACTOR) ** 2

    def scaled(self, innovations: Array) -> Array:
        """Return the innovations in standard deviations."""
        is_silent = self.sizes == 0
        ratios = innovations / (self.sizes + is_silent)[:, None]
        ratios[is_silent] = np.sign(ratios[is_silent]) * _LARGEST_SCORE
        return ratios

    def past_innovations(self) -> Array:
        """Return the standardised innovations of the remembered steps that have a full past."""
        longest = max(len(fitted.taps) for fitted in self.filters)
        return self._innovations(self.recent, min(self.n_steps, MEMORY) - longest + 1)

    def refit(self) -> None:
        """Measure the noise again, on the steps remembered by now."""
        recent = self.recent[:, -self.n_steps :]
        centred = recent - recent.mean(axis=1, keepdims=True)
        lengths = np.arange(1, recent.shape[1] // 2 + 1)
        latest_first = self._innovations(self.recent, len(lengths))[:, ::-1]
        shifts = np.abs(latest_first.cumsum(axis=1)) / np.sqrt(lengths)
        for series, shift in zip(centred, shifts, strict=True):
            length = int(lengths[shift.argmax()])
            # One or two rows are an outlier, which belongs to the noise.
            if shift.max() > SHIFT_THRESHOLD and length > 2:
                series[-length:] -= series[-length:].mean()
                series[:-length] -= series[:-length].mean()
        self._measure(centred)

    def sum_whitening(self, n_new: int) -> Array:
        """Return the map that makes the sums of the next steps like those of white noise."""
        standardized = normalize(self.past_innovations())
        # The correlations of many channels are too extreme in few steps, so shrink them.
        shrinkage = min(2 * len(standardized) / standardized.shape[1], 1.0)
        values, vectors = np.linalg.eigh(standardized @ standardized.T)
        values += shrinkage * (1 - values)
        lengths = min(self.n_steps, MEMORY), min(n_new, MEMORY)
        sizes = self.sizes * np.sqrt([fitted.inflation(*lengths) for fitted in self.filters])
        sizes = np.maximum(sizes, sizes[self.level_channels])
        scales = 1 / np.where(sizes > 0, sizes, np.inf)
        return scales[:, None] * (vectors / np.sqrt(values)) @ vectors.T

    def unreliability(self, n_plain: int) -> str | None:
        """Say why the steps so far do not pin the noise down, and what to do, if they do not."""
        levels = np.unique(self.level_channels)
        if not self.sizes[levels].all():
            return "nothing varies, so that any lasting departure raises the alarm. Add history"
        # A loss squares its residual's tails, so a few rows always hold much of its variance.
        if self.variance_errors[levels[: len(levels) - n_plain]].max() > _MAX_VARIANCE_ERROR:
            return (
                "a few rare events or outliers hold most of the variance, so alarms may be false "
                "more often than alpha, or late. Add history, or correct the outliers"
            )
        filters = [self.filters[j] for j in levels if not self.is_cycle[j]]
        if any(fitted.gain < _MIN_GAIN * fitted.gain_error for fitted in filters):
            return (
                "the errors wander too slowly to tell a break from a swing, so only sudden jumps "
                "will be found. Add history, model the trend and seasons, or take differences"
            )
        return None

    def _innovations(self, series: Array, n_latest: int) -> Array:
        found = np.empty((len(series), n_latest))
        for channel, fitted in enumerate(self.filters):
            needed = n_latest + len(fitted.taps) - 1
            found[channel] = np.correlate(series[channel, -needed:], fitted.taps[::-1])
        return self.scaled(found)

    def _measure(self, centred: Array) -> None:
        spreads = np.mean(centred**2, axis=1)
        scales = np.sqrt(np.where(spreads > 0, spreads, 1.0))[:, None]
        standardized = centred / scales
        self.filters = [fit_filter(series) for series in standardized]
        self.variance_slopes = (
            np.array([[fitted.variance_slope] for fitted in self.filters]) / scales
        )
        kurtosis = np.mean(np.square(standardized**2), axis=1)
        # Rare events may be missing from the latest steps, so the older ones have their say.
        if self.n_steps > MEMORY:
            spreads = np.maximum(spreads, self.squares / self.n_steps)
        # The relative standard error of each variance, which is added to it.
        self.variance_errors = np.sqrt(np.maximum(kurtosis - 1, 0) / self.n_steps)
        shares = np.array([fitted.variance for fitted in self.filters])
        # A cycle that repeats exactly leaves no innovation but the error in its mean. So does
        # a line, but two lags are enough for that.
        self.is_cycle = (shares < 1 / centred.shape[1]) & [
            len(each.taps) > 3 for each in self.filters
        ]
        shares = np.maximum(shares, 1 / centred.shape[1])
        sizes = np.sqrt(shares * spreads * (1 + self.variance_errors))
        # A direction may rest on a few rows, such as those of a rare flag, that happened to be
        # calm. So it is given at least the noise that it would have if all rows were alike.
        self.sizes = np.maximum(sizes, sizes[self.level_channels])
