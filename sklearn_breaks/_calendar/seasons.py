"""Seasonal patterns as Fourier series, shared by all the regimes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_breaks._noise.dependence import fit_dependence, periodogram
from sklearn_breaks._noise.regression import ErrorRegression, log_squares
from sklearn_breaks._utils.tolerances import PERFECT_FIT
from sklearn_breaks._utils.typing import Array

# A year of days resolves a holiday week with this many harmonics.
_MAX_HARMONICS = 52
_ROWS_PER_HARMONIC = 6
_MAX_LEVELS = 336  # a week of half hours
_MAX_CELLS = 2e7  # rows times levels
_SMOOTH_HARMONICS = 2
MANY_CYCLES = 30  # with this many, one jump hardly affects the fitted season
SHORT_SEASON = 12  # each of whose steps, such as the months, may have its own level
# Akaike's penalty for a sine and a cosine: a season left out does more harm than one too many.
_HARMONIC_PENALTY = 4.0
# A season in proportion to the level has an elasticity of one.
_MAX_ELASTICITY = 2.0


class Gain(NamedTuple):
    """The amplitude of a season that grows with the level: piecewise linear, with mean near 1."""

    starts: Array  # the time at which each regime begins
    lines: Array  # (n_regimes, 2): the value there, and the slope
    last: float = np.inf  # the time after which it is held

    def __call__(self, time: Array) -> Array:
        time = np.clip(time, self.starts[0], self.last)
        regimes = self.starts.searchsorted(time, side="right") - 1
        values, slopes = self.lines[regimes].T
        return np.maximum(values + slopes * (time - self.starts[regimes]), 0.0)


class Season(NamedTuple):
    """A Fourier series for each of the series. Frequencies are in cycles per step."""

    frequencies: Array
    effects: Array  # (n_series, 2 * n_frequencies)
    gain: Gain | None = None
    mean: float = 0.0  # over the sample; subtracted before a gain is applied

    def __call__(self, time: Array) -> Array:
        pattern = self.effects @ waves(self.frequencies, time)
        return pattern if self.gain is None else (pattern - self.mean) * self.gain(time)

    def strongest(self, periods: Sequence[float], count: int) -> Array:
        """Return the frequencies of the `count` largest harmonics of these periods."""
        orders = np.outer(periods, self.frequencies)
        is_harmonic = np.isclose(orders, orders.round(), rtol=1e-9).any(0)
        power = (self.effects**2).sum(0).reshape(2, -1).sum(0)
        return self.frequencies[is_harmonic][np.argsort(-power[is_harmonic])[:count]]


def waves(frequencies: Array, time: Array) -> Array:
    """Return the Fourier terms, cosines and then sines, of shape (2 * n_frequencies, n)."""
    turns = np.outer(frequencies, time)
    angles = 2 * np.pi * (turns - np.floor(turns))
    terms = np.vstack([np.cos(angles), np.sin(angles)])
    terms[np.abs(terms) < 1e-9] = 0.0  # or the sine at half a cycle a step would count as a column
    return terms


def stretched(terms: Array, time: Array, gain: Gain | None) -> Array:
    """Return the terms times the gain, centred first so that the gain does not move the level."""
    return terms if gain is None else (terms - terms.mean(1, keepdims=True)) * gain(time)


def fit_season(
    periods: Sequence[float],
    time: Array,
    regression: ErrorRegression,
    edges: Sequence[int],
    *,
    smooth: bool = False,
) -> Season:
    """Fit a season to the errors jointly with the regimes, choosing the harmonics by AIC.

    While the breaks are unknown, `smooth` limits a long season to a few harmonics, or it would
    copy their jumps into every cycle.
    """
    by_period = harmonics(periods, time, smooth)
    frequencies = np.concatenate(by_period)
    season, residuals = refit_season(frequencies, time, regression, edges)
    surplus = wave_evidence(season, residuals, time) - _HARMONIC_PENALTY * len(residuals)
    surpluses = np.split(surplus, np.cumsum([len(each) for each in by_period]))
    kept = [
        each[: np.cumsum(own).argmax() + 1]
        for each, own in zip(by_period, surpluses, strict=False)
        if len(each)
    ]
    return refit_season(np.concatenate(kept), time, regression, edges)[0]


def refit_season(
    frequencies: Array,
    time: Array,
    regression: ErrorRegression,
    edges: Sequence[int],
    gain: Gain | None = None,
) -> tuple[Season, Array]:
    """Fit these frequencies jointly with the regimes; return the season and residuals (k, n)."""
    terms = waves(frequencies, time)
    effects, residuals = regression.fit_shared(stretched(terms, time, gain), edges)
    effects = effects[:, : len(terms)]
    return Season(frequencies, effects, gain, effects[0] @ terms.mean(1)), residuals


def wave_evidence(season: Season, residuals: Array, time: Array) -> Array:
    """Return each frequency's Wald statistic, given the spectrum of the residuals (k, n)."""
    n = len(time)
    spacing = np.ptp(time) / max(n - 1, 1)
    evidence = np.zeros(len(season.frequencies))
    for effect, spectrum in zip(season.effects, periodogram(residuals), strict=True):
        noise = fit_dependence(spectrum, n)
        variance = noise.variance / max(1 - len(effect) / n, 0.1) + PERFECT_FIT
        gains = np.interp(season.frequencies * spacing, np.linspace(0, 0.5, 1025), noise.gain(1024))
        evidence += n / 2 * (effect.reshape(2, -1) ** 2).sum(0) * gains / variance
    return evidence


def with_gain(
    season: Season, series: Array, time: Array, regression: ErrorRegression, edges: Sequence[int]
) -> Season:
    """Return the season of one series, refitted to grow with its level if it clearly does."""
    pattern = season(time)[0] - season.mean
    adjusted = series - pattern
    starts = time[list(edges[:-1])]
    lines = np.zeros((len(starts), 2))
    for line, start, rows in zip(lines, starts, map(slice, edges, edges[1:]), strict=False):
        since = time[rows] - start
        line[0] = adjusted[rows].mean()
        if since[-1] * season.frequencies.min() >= 1:  # or a slope would fit the season
            line[:] = np.polyfit(since, adjusted[rows], 1)[::-1]
    mean = adjusted.mean()
    if abs(mean) <= 1e-9 * np.abs(series).max():
        return season
    lines /= mean
    interaction = pattern * (Gain(starts, lines)(time) - 1)
    elasticity = regression.fit_shared(np.array([interaction, pattern]), edges)[0][0, 0]
    elasticity = np.clip(elasticity, 0, _MAX_ELASTICITY)
    gain = Gain(starts, elasticity * lines + np.array([1 - elasticity, 0]))
    plain, grown = (
        log_squares(regression.fit_shared(each[None], edges)[1])
        for each in (pattern, pattern * gain(time))
    )
    if grown + 2 * np.log(len(time)) >= plain:
        return season
    return refit_season(season.frequencies, time, regression, edges, gain)[0]


def harmonics(periods: Sequence[float], time: Array, smooth: bool = False) -> list[Array]:
    """Return each period's harmonic frequencies, without those unresolvable from earlier ones."""
    span = np.ptp(time) + 1
    budget = max(len(time) // _ROWS_PER_HARMONIC, 1)
    taken = np.empty(0)
    found = []
    for period in sorted(periods):
        fewest = 1 if period > SHORT_SEASON else SHORT_SEASON // 2
        # A daily job's sharp edges need a level for every step, which several cycles can give.
        is_resolved = period % 1 == 0 and period * len(time) < _MAX_CELLS and period <= _MAX_LEVELS
        limit = period if is_resolved and span >= _ROWS_PER_HARMONIC * period else _MAX_HARMONICS
        most = min(limit, max(budget - len(taken), fewest))
        if smooth and span < MANY_CYCLES * period and period > SHORT_SEASON:
            most = min(most, _SMOOTH_HARMONICS)
        frequencies = np.arange(1, min(period // 2, most) + 1) / period
        gaps = np.abs(frequencies[:, None] - taken).min(1, initial=np.inf)
        found.append(frequencies[gaps * span > 0.5])
        taken = np.append(taken, found[-1])
    return found
