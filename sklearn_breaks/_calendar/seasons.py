"""Seasonal terms that all regimes share: fitting them, and finding their periods."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from sklearn_breaks._noise.dependence import fit_dependence, periodogram
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._utils.typing import Array

# A year of days resolves a holiday week with this many harmonics.
_MAX_HARMONICS = 52
_ROWS_PER_HARMONIC = 6
_SMOOTH_HARMONICS = 2
_MANY_CYCLES = 30  # over which one jump is spread too thin to matter
_SHORT_SEASON = 12  # each of whose steps, such as the months, may have its own level
# Akaike's penalty for a sine and a cosine: a season left out does more harm than one too many.
_HARMONIC_PENALTY = 4.0
_PHASES = 52  # of a long season, each with its own variance: the weeks of a year
_LONGEST_SWING = 1 / 12  # of a cycle
_BY_CHANCE = 2.0  # times the usual variance that a phase may have
_FALSE_PERIOD_CHANCE = 0.005
_MIN_CYCLES = 2.5
_PADDING = 32  # frequencies tried for each cycle over the sample
_NEIGHBOURS = 12  # frequencies on either side that a peak is compared with


class Season(NamedTuple):
    """Waves of given frequencies, in cycles a step, with their effect on each series."""

    frequencies: Array
    effects: Array  # (n_series, 2 * n_frequencies)

    def __call__(self, time: Array) -> Array:
        return self.effects @ waves(self.frequencies, time)


def waves(frequencies: Array, time: Array) -> Array:
    """Return the cosines, then the sines."""
    angles = 2 * np.pi * np.mod(np.outer(frequencies, time), 1.0)
    return np.vstack([np.cos(angles), np.sin(angles)])


def fit_season(
    periods: Sequence[float],
    time: Array,
    regression: ErrorRegression,
    edges: Sequence[int],
    *,
    smooth: bool = False,
) -> Season:
    """Fit the errors' season beside the regimes, with as many harmonics as stand out.

    A long season is kept `smooth` while the breaks are unknown, or it would copy their jumps
    into every cycle.
    """
    harmonics = _harmonics(periods, time, smooth)
    frequencies = np.concatenate(harmonics)
    effects, left = _regress(frequencies, time, regression, edges)
    n = len(time)
    spacing = np.ptp(time) / max(n - 1, 1)
    evidence = np.zeros(len(frequencies))
    for effect, spectrum in zip(effects, periodogram(left), strict=True):
        noise = fit_dependence(spectrum, n)
        variance = noise.variance / max(1 - len(effect) / n, 0.1) + 1e-26
        gains = np.interp(frequencies * spacing, np.linspace(0, 0.5, 1025), noise.gain(1024))
        evidence += n / 2 * (effect.reshape(2, -1) ** 2).sum(0) * gains / variance
    surpluses = np.split(
        evidence - _HARMONIC_PENALTY * len(effects), np.cumsum([len(each) for each in harmonics])
    )
    kept = [
        each[: np.cumsum(surplus).argmax() + 1]
        for each, surplus in zip(harmonics, surpluses, strict=False)
        if len(each)
    ]
    return refit_season(np.concatenate(kept), time, regression, edges)


def refit_season(
    frequencies: Array, time: Array, regression: ErrorRegression, edges: Sequence[int]
) -> Season:
    return Season(frequencies, _regress(frequencies, time, regression, edges)[0])


def _harmonics(periods: Sequence[float], time: Array, smooth: bool) -> list[Array]:
    """Return each period's frequencies, less any that the sample cannot tell from earlier ones."""
    span = np.ptp(time) + 1
    budget = max(len(time) // _ROWS_PER_HARMONIC, 1)
    taken = np.empty(0)
    found = []
    for period in sorted(periods):
        fewest = 1 if period > _SHORT_SEASON else _SHORT_SEASON // 2
        most = min(_MAX_HARMONICS, max(budget - len(taken), fewest))
        if smooth and span < _MANY_CYCLES * period and period > _PHASES:
            most = min(most, _SMOOTH_HARMONICS)
        frequencies = np.arange(1, min(period // 2, most) + 1) / period
        gaps = np.abs(frequencies[:, None] - taken).min(1, initial=np.inf)
        found.append(frequencies[gaps * span > 0.5])
        taken = np.append(taken, found[-1])
    return found


def _regress(
    frequencies: Array, time: Array, regression: ErrorRegression, edges: Sequence[int]
) -> tuple[Array, Array]:
    """Return the waves' effects and what is left, with the other coefficients fitted too."""
    terms = waves(frequencies, time)
    effects, left = regression.fit_shared(terms, edges)
    return effects[:, : len(terms)], left


def recurrent_swings(errors: Array, time: Array, period: float) -> Array:
    """Return the part of the errors that is due to a phase at which every cycle is unsettled.

    Holidays fall on other weekdays each year, so no fixed season fits them. Swings about the
    running median are scaled down by how much larger than usual they are in the other cycles.
    """
    n = len(time)
    if period < _PHASES or np.ptp(time) < 2 * period:
        return np.zeros_like(errors)
    rows_per_cycle = n * period / np.ptp(time)
    window = int(rows_per_cycle * _LONGEST_SWING) * 2 + 1
    medians = np.array([ndimage.median_filter(each, window, mode="reflect") for each in errors])
    swings = errors - medians
    # Half a phase wide, so that a row can be compared with the three bins about it.
    bins = (time * (2 * _PHASES / period)).astype(int) + 1
    size = -(-(bins.max() + 2) // (2 * _PHASES)) * 2 * _PHASES

    def in_other_cycles(values: Array) -> Array:
        totals = np.convolve(np.bincount(bins, values, size), np.ones(3), "same")
        cycles = totals.reshape(-1, 2 * _PHASES)
        return (cycles.sum(0) - cycles).ravel()[bins]

    variances = np.array([in_other_cycles(each**2) for each in swings])
    variances /= np.maximum(in_other_cycles(np.ones(n)), 1)
    usual = np.median(variances, axis=1, keepdims=True)
    ratios = np.where(usual > 0, variances / (_BY_CHANCE * usual + 1e-300), 1.0)
    return swings * (1 - 1 / np.maximum(ratios, 1.0))


def find_period(errors: Array, time: Array, calendar: Sequence[float]) -> float | None:
    """Return the period of the clearest cycle in the errors, if one is beyond chance.

    A peak of the spectrum is compared with the frequencies on both sides of it, so that neither
    persistence nor a break, which raise all the low frequencies, passes for a cycle.
    """
    slots = np.rint(time - time.min()).astype(int)
    n = int(slots.max()) + 1
    if n < 4 * _MIN_CYCLES or n > 20 * len(time):
        return None
    regular = np.array([np.bincount(slots, series, n) for series in errors])
    regular = regular / np.maximum(np.bincount(slots), 1)
    # Differences flatten the steep spectrum that breaks and persistence give.
    series = np.diff(regular, prepend=regular[:, :1]) if _is_smooth(regular) else regular
    known = [period for period in calendar if n >= _MIN_CYCLES * period]
    chances = [_log_chance(series, 1 / period) + np.log(len(known)) for period in known]
    if known and min(chances) < np.log(_FALSE_PERIOD_CHANCE):
        return known[int(np.argmin(chances))]
    peaks = _peaks(series)
    chances = [_log_chance(series, peak) + np.log(2 * n) for peak in peaks]
    if not len(peaks) or min(chances) >= np.log(_FALSE_PERIOD_CHANCE):
        return None
    return _fundamental(series, peaks[int(np.argmin(chances))], known)


def _is_smooth(series: Array) -> bool:
    return bool((np.diff(series) ** 2).sum() < (series**2).sum())


def _peaks(series: Array) -> Array:
    """Return the strongest frequency of each octave, to a small part of a cycle in the sample."""
    n = series.shape[1]
    size = fft.next_fast_len(min(_PADDING * n, max(4 * n, 2**22)), real=True)
    power = (np.abs(fft.rfft(series, size)) ** 2).sum(0)
    lowest = _MIN_CYCLES * size / n
    bands = np.geomspace(lowest, len(power), max(int(np.log2(len(power) / lowest)), 1) + 1)
    return (
        np.array([a + power[a:b].argmax() for a, b in pairwise(bands.round().astype(int))]) / size
    )


class _Wave(NamedTuple):
    """A wave's power over that of its neighbours in frequency, which have `df` between them."""

    ratio: float
    df: int


def _fit_wave(series: Array, frequency: float) -> _Wave:
    n = series.shape[1]
    time = np.arange(n)
    terms = waves(np.array([frequency]), time).T
    fitted = (terms @ np.linalg.lstsq(terms, series.T, 1e-6)[0]).T
    spectra = np.abs(fft.fft((series - fitted) * np.exp(-2j * np.pi * frequency * time))) ** 2
    reach = int(np.clip(frequency * n - 1, 1, _NEIGHBOURS))
    background = (spectra[:, 1 : reach + 1].sum(1) + spectra[:, -reach:].sum(1)) / n
    ratios = (fitted**2).sum(1) / 2 / (background + 1e-20 * n)
    return _Wave(float(ratios.max()), 4 * reach)


def _log_chance(series: Array, frequency: float) -> float:
    """Return the log p-value of a wave's power against its neighbours' (Fisher's F test)."""
    wave = _fit_wave(series, frequency)
    return float(-wave.df / 2 * np.log1p(wave.ratio) + np.log(len(series)))


def _fundamental(series: Array, frequency: float, calendar: Sequence[float]) -> float:
    """Return the calendar's period, or the whole number of steps, that a peak is a harmonic of."""
    n = series.shape[1]
    wave = _fit_wave(series, frequency)
    # A frequency's standard error, in cycles over the sample (Walker, 1971).
    error = np.sqrt(3 / (wave.ratio * wave.df)) / np.pi
    tolerance = min(3 * error + 1 / _PADDING, 0.5)
    options = [(period, round(period * frequency)) for period in calendar]
    options += [(round(order / frequency), order) for order in range(1, _SHORT_SEASON // 2 + 1)]
    for period, order in options:
        is_near = 0 < order <= _SHORT_SEASON and abs(order / period - frequency) * n < tolerance
        if not is_near or n < _MIN_CYCLES * period:
            continue
        # Some multiple of any period is nearly whole, so a longer one must show in its own right.
        if order == 1 or period <= _SHORT_SEASON or _log_chance(series, 1 / period) < np.log(0.01):
            return float(period)
    return 1 / frequency
