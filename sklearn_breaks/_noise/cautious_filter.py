"""A filter that takes the serial correlation out of a score, erring on the side of persistence."""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from sklearn_breaks._utils.linalg import psd_inverse
from sklearn_breaks._utils.typing import Array

# Long enough for a yearly cycle in daily rows.
LONGEST_LAG = 370
# Besides single lags, the filter may use the means of this many past steps, for slow swings.
_SPANS = (4, 16, 64)
_MAX_TERMS = 8  # two seasonal lags and their neighbours, and room to spare
# The filter removes this many standard errors more persistence than it measures.
CAUTION = 1.0
# Missing persistence costs false alarms, so a term that adds to it pays this much less penalty.
_PERSISTENCE_DISCOUNT = 2.5
# The prediction's share of the variance at which `variance_slope` counts for half.
_MIN_PREDICTED = 0.01


class Filter(NamedTuple):
    """An autoregression, as the weights of lags 0, 1, 2... that give its innovation."""

    taps: Array
    variance: float  # of the innovations
    gain_error: float  # the standard error of `gain`
    variance_slope: float  # by what share the innovations' size grows with each unit predicted

    @property
    def gain(self) -> float:
        """The share of a lasting shift that is left in the innovations."""
        return float(self.taps.sum())

    def inflation(self, n_old: int, n_new: int) -> float:
        """Return the variance of the new steps' mean less the old, over that for innovations."""
        contrast = np.repeat([1 / n_new, -1 / n_old, 0.0], [n_new, n_old, n_old])
        response = signal.lfilter([1.0], self.taps, contrast)
        # No series is allowed to wander further than a random walk.
        walk = contrast.cumsum()
        return float(np.fmin(np.vecdot(response, response), walk @ walk) / (contrast @ contrast))


def fit_filter(series: Array) -> Filter:
    """Return the autoregression of a standardised series, on the few terms that matter."""
    n = len(series)
    if n < 6 or not series.any():
        return Filter(np.ones(1), 1.0, 0.0, 0.0)
    terms = _choose_terms(series)
    order = terms.shape[1]
    lagged = np.array([np.convolve(series[:-1], term, "valid") for term in terms])
    target = series[order:]
    inverse, _ = psd_inverse(lagged @ lagged.T)
    slopes = inverse @ (lagged @ target)
    n_free = len(target) - len(terms)

    # Every term's weights add up to one, so the slopes' sum is the persistence.
    direction = inverse.sum(axis=1)
    variance = np.sum((target - slopes @ lagged) ** 2) / n_free
    error = float(np.sqrt(variance * max(direction.sum(), 0.0)))
    if error > 0:
        persistence = slopes.sum()
        # Least squares understates persistence by about this much.
        bias = (1 + 3 * max(persistence, 0.0)) / n
        # Errors that seem to cancel get no credit for it: a fit makes its own rows look so.
        wanted = min(max(persistence + bias + CAUTION * error, 0.0), 1.0)
        slopes = slopes + (wanted - persistence) * direction / direction.sum()
        variance = np.sum((target - slopes @ lagged) ** 2) / n_free
    # The first rows are no targets, and may hold much of a heavy-tailed series' variance.
    variance /= min(max(np.mean(target**2), 1e-12), 1.0)
    taps = np.concatenate([[1.0], -slopes @ terms])
    return Filter(taps, float(variance), error, _variance_slope(target, slopes @ lagged))


def _variance_slope(target: Array, predicted: Array) -> float:
    """Return how the errors grow with the level, as those of counts, losses and waits do."""
    sizes = np.abs(target - predicted)
    centred = predicted - predicted.mean()
    # A prediction that hardly varies says nothing of that.
    scale = sizes.mean() * (centred @ centred + _MIN_PREDICTED * len(target))
    return float(sizes @ centred / scale) if scale > 0 else 0.0


def _choose_terms(series: Array) -> Array:
    """Return weights on lags 1, 2..., a row a term, by forward selection from the first lag."""
    n = len(series)
    longest = min(n // 3, LONGEST_LAG)
    spans = np.array([span for span in _SPANS if span <= longest // 2], dtype=int)
    means = (np.arange(longest) < spans[:, None]) / spans[:, None]
    correlations, clustering = _correlations(series, longest)
    symmetric = np.concatenate([correlations[-2:0:-1], correlations[:-1]])

    def with_candidates(with_lags: Array) -> Array:
        return np.concatenate([with_lags, means @ with_lags])

    def with_lags(term: Array) -> Array:
        return np.convolve(symmetric, term, "valid")

    # Schwarz's penalty, and more for a far lag, which is the best of many.
    penalties = np.log(n) + 2 * np.log(np.append(np.arange(1, longest + 1), np.ones(len(spans))))
    # Two outliers look like correlation at the lag between them.
    noisiness = np.maximum(with_candidates(clustering[1:]), 1.0)
    explained = with_candidates(correlations[1:])
    spreads = np.append(np.ones(longest), [mean @ with_lags(mean) for mean in means])
    unexplained = 1.0
    best = 0
    terms: list[Array] = []
    removed = np.empty((0, len(spreads)))
    while len(terms) < min(_MAX_TERMS, n // 6):
        terms.append(np.eye(1, longest, best)[0] if best < longest else means[best - longest])
        # One step of Gram-Schmidt takes the new term out of the target and of every candidate.
        overlap = with_candidates(with_lags(terms[-1])) - removed[:, best] @ removed
        overlap /= np.sqrt(spreads[best])
        step = explained[best] / np.sqrt(spreads[best])
        removed = np.vstack([removed, overlap])
        explained = explained - step * overlap
        spreads = spreads - overlap**2
        unexplained -= step**2
        gains = np.where(spreads > 1e-8, n * explained**2 / np.maximum(spreads, 1e-8), 0.0)
        worth = (
            gains / noisiness - (penalties - _PERSISTENCE_DISCOUNT * (explained > 0)) * unexplained
        )
        worth[longest:][explained[longest:] < 0] = 0.0
        best = int(worth.argmax())
        if worth[best] <= 0 or unexplained < 1e-8:
            break
    chosen = np.array(terms)
    return chosen[:, : np.flatnonzero(chosen.any(axis=0))[-1] + 1]


def _correlations(series: Array, longest: int) -> tuple[Array, Array]:
    """Return the uncentred autocorrelations, and their variances over those of white noise."""
    n = len(series)
    standardized = series / np.sqrt(series @ series / n)
    size = fft.next_fast_len(n + longest, real=True)
    spectra = fft.rfft([standardized, standardized**2], size)
    products = fft.irfft(spectra.real**2 + spectra.imag**2, size)[:, : longest + 1] / n
    return products[0], products[1]
