"""Finding the periods of seasons that were not named."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

from sklearn_breaks._calendar.seasons import SHORT_SEASON, waves
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

_FALSE_PERIOD_CHANCE = 0.005
MIN_CYCLES = 2.5
_PADDING = 32  # frequencies tried for each cycle over the sample
_N_PEAKS = 5  # that are tested; the clearest may all be harmonics of a sharp pattern
_NEIGHBOURS = 12  # frequencies on either side that a peak is compared with


def find_period(errors: Array, time: Array, calendar: Sequence[float]) -> float | None:
    """Return the period of the clearest cycle in the errors, if one is beyond chance.

    A peak of the spectrum is compared with the frequencies on both sides of it, so that neither
    persistence nor a break, which raise all the low frequencies, passes for a cycle.
    """
    slots = np.rint(time - time.min()).astype(int)
    n = int(slots.max()) + 1
    if n < 4 * MIN_CYCLES or n > 20 * len(time):
        return None
    regular = np.array([np.bincount(slots, series, n) for series in errors])
    regular = regular / np.maximum(np.bincount(slots), 1)
    # Differences flatten the steep spectrum that breaks and persistence give.
    series = np.diff(regular, prepend=regular[:, :1]) if _is_smooth(regular) else regular
    known = [period for period in calendar if n >= MIN_CYCLES * period]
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
    """Return the frequencies that stand out most from their neighbours, one an octave at most."""
    n = series.shape[1]
    size = fft.next_fast_len(min(_PADDING * n, max(4 * n, 2**22)), real=True)
    power = (np.abs(fft.rfft(series, size)) ** 2).sum(0)
    lowest = MIN_CYCLES * size / n
    bands = np.geomspace(lowest, len(power), max(int(np.log2(len(power) / lowest)), 1) + 1)
    peaks = np.array([a + power[a:b].argmax() for a, b in pairwise(bands.round().astype(int))])
    reach = _NEIGHBOURS * size // n
    backgrounds = [np.median(power[max(each - reach, each // 2) : each + reach]) for each in peaks]
    return peaks[np.argsort(backgrounds / (power[peaks] + TINY))[:_N_PEAKS]] / size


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
    options += [(round(order / frequency), order) for order in range(1, SHORT_SEASON // 2 + 1)]
    for period, order in options:
        is_near = 0 < order <= SHORT_SEASON and abs(order / period - frequency) * n < tolerance
        if not is_near or n < MIN_CYCLES * period:
            continue
        # Some multiple of any period is nearly whole, so a longer one must show in its own right.
        if order == 1 or period <= SHORT_SEASON or _log_chance(series, 1 / period) < np.log(0.01):
            return float(period)
    return 1 / frequency
