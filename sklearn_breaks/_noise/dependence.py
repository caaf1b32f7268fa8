"""Choosing a seasonal ARMA model for a series, by BIC.

All fits work on the periodogram of the series followed by its mirror image. That has no jump at
its ends, so unlike the usual autocovariances it does not understate a unit root.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import fft, linalg

from sklearn_breaks._noise.scale import homoskedastic
from sklearn_breaks._noise.whitener import Whitener
from sklearn_breaks._utils.tolerances import PERFECT_FIT
from sklearn_breaks._utils.typing import Array

_MAX_LAGS = 1024  # of the autocovariances kept: twice the longest season, and a margin
_BLOCKS_AT_ONCE = 32  # about what the cache holds
_LONGEST_SEASON = 400  # a year of days
_MAX_SEASONAL_FACTORS = 3
_SHORT_ORDER = 3
_LONG_ORDER = 24
_ROWS_PER_LAG = 8
# Denser near -1, where a slowly moving level under white noise puts the coefficient.
_MOVING_AVERAGES = np.array([-0.97, -0.94, -0.9, -0.84, -0.75, -0.62, -0.45, -0.25, 0.3, 0.55, 0.8])
_FORGOTTEN = 0.005  # the weight at which a moving average's inverse is cut off
_HARMLESS = 0.01  # a correlation that moves a variance by 2%


@dataclass(frozen=True)
class Dependence:
    """A fitted model of the noise."""

    autoregression: Array  # the weights of lags 0, 1, ...
    moving_average: float
    variance: float  # of the innovations
    penalty: float  # for the parameters, on the scale of a chi-square

    def cost(self, n_rows: int) -> float:
        return n_rows * np.log(max(self.variance, PERFECT_FIT)) + self.penalty

    def gain(self, n_lags: int) -> Array:
        """Return the factor by which whitening multiplies a spectrum."""
        top = np.abs(fft.rfft(self.autoregression, 2 * n_lags)) ** 2
        return top / _moving_average_gain(self.moving_average, n_lags)

    def whitener(self, n_rows: int) -> Whitener:
        weights = self.autoregression
        if self.moving_average:
            length = np.ceil(np.log(_FORGOTTEN) / np.log(abs(self.moving_average)))
            weights = np.convolve(weights, (-self.moving_average) ** np.arange(length))
        weights = weights[:n_rows]
        shrinkage = 0.1 / n_rows
        while not (whitener := Whitener(weights)).is_stationary():
            weights = weights * (1 - shrinkage) ** np.arange(len(weights))
            shrinkage = min(3 * shrinkage, 0.5)
        return whitener


class NoiseFit(NamedTuple):
    """A series of errors (n,), the periodogram of their even-sized version, and its model."""

    errors: Array
    spectrum: Array
    dependence: Dependence

    @classmethod
    def of(cls, errors: Array, scale: Array | None = None, n_constant: int = 0) -> Self:
        """Fit errors of this relative scale, of which `n_constant` rows have no noise."""
        spectrum = periodogram(homoskedastic(errors, scale))
        return cls(errors, spectrum, fit_dependence(spectrum, len(errors) - n_constant))


def periodogram(series: Array) -> Array:
    """Return the spectra of series whose last axis is time, on at most `_MAX_LAGS` + 1 points."""
    n = series.shape[-1]
    if n > _MAX_LAGS:
        # One series at a time, so that the work stays in the cache.
        return from_autocovariances(np.apply_along_axis(_first_autocovariances, -1, series))
    power = np.zeros((*series.shape[:-1], n + 1))
    power[..., :n] = fft.dct(series) ** 2 / (2 * n)
    return power


def _first_autocovariances(series: Array) -> Array:
    """Return those of one long series and its mirror image, from transforms of short blocks."""
    n = len(series)
    size = _MAX_LAGS
    power = np.zeros(size + 1, dtype=complex)
    # Moving a block along by its own length turns every other frequency over.
    shift = np.where(np.arange(size + 1) % 2, -1.0, 1.0)
    for start in range(0, n, _BLOCKS_AT_ONCE * size):
        part = series[start : start + (_BLOCKS_AT_ONCE + 1) * size]
        n_blocks = min(-(-(n - start) // size), _BLOCKS_AT_ONCE)
        blocks = np.zeros((n_blocks + 1) * size)
        blocks[: len(part)] = part
        spectra = fft.rfft(blocks.reshape(-1, size), 2 * size)
        power += (spectra[:-1].conj() * (spectra[:-1] + shift * spectra[1:])).sum(0)
    products = 2 * fft.irfft(power)[: size + 1]
    # The pairs of rows that straddle one of the two mirrors.
    ends = np.array([series[:size], series[: -size - 1 : -1]])
    products[1:] += fft.irfft((fft.rfft(ends, 2 * size) ** 2).sum(0))[:size]
    return products / (2 * n)


def autocovariances(spectrum: Array) -> Array:
    return fft.idct(spectrum, 1)


def from_autocovariances(covariances: Array) -> Array:
    return fft.dct(covariances, 1)


def fit_dependence(spectrum: Array, n_rows: int, *, cautious: bool = False) -> Dependence:
    """Return the model of least BIC.

    A correlation too weak for BIC still distorts a test, so a `cautious` fit keeps at least a
    positive AR(1) coefficient.
    """
    covariances = autocovariances(spectrum)
    if not covariances[0] > PERFECT_FIT:
        return Dependence(np.ones(1), 0.0, 0.0, 0.0)
    longest = min(max(n_rows // _ROWS_PER_LAG, 1), _LONG_ORDER)
    options = [
        _seasonal_arma(spectrum, covariances, n_rows, cautious),
        _autoregression(covariances, n_rows, longest, cautious),
    ]
    return min(options, key=lambda option: option.cost(n_rows))


def fit_first_order(spectrum: Array, n_rows: int) -> Dependence:
    """Return the `cautious` fit of a series that BIC finds white."""
    return _autoregression(autocovariances(spectrum), n_rows, 1, cautious=True)


def _seasonal_arma(spectrum: Array, covariances: Array, n_rows: int, cautious: bool) -> Dependence:
    """Multiply a short ARMA model by autoregressions at single lags, while BIC falls."""
    n_lags = len(spectrum) - 1
    best = short = _short_arma(spectrum, covariances, n_rows, cautious)
    seasonal = np.ones(1)
    paid = 0.0
    for _ in range(_MAX_SEASONAL_FACTORS):
        longest = min(n_rows // 3, _LONGEST_SEASON)
        longest = min(longest, 2 * _LONGEST_SEASON - len(seasonal))
        if longest <= _SHORT_ORDER:
            break
        left = autocovariances(spectrum * short.gain(n_lags)) if short.penalty else covariances
        correlations = left[_SHORT_ORDER + 1 : longest + 1] / max(left[0], PERFECT_FIT)
        strongest = int(np.abs(correlations).argmax())
        correlation = min(max(correlations[strongest], 1 / n_rows - 1), 1 - 1 / n_rows)
        # The lag is chosen, not merely fitted.
        penalty = np.log(n_rows) + 2 * np.log(len(correlations))
        if -n_rows * np.log1p(-(correlation**2)) < penalty / 2:
            break
        factor = np.zeros(strongest + _SHORT_ORDER + 2)
        factor[[0, -1]] = 1.0, -correlation
        spectrum = spectrum * np.abs(fft.rfft(factor, 2 * n_lags)) ** 2
        covariances = autocovariances(spectrum)
        short = _short_arma(spectrum, covariances, n_rows, cautious)
        seasonal = np.convolve(seasonal, factor)
        paid += penalty
        weights = np.convolve(short.autoregression, seasonal)
        joint = replace(short, autoregression=weights, penalty=short.penalty + paid)
        if joint.cost(n_rows) >= best.cost(n_rows):
            break
        best = joint
    return best


def _short_arma(spectrum: Array, covariances: Array, n_rows: int, cautious: bool) -> Dependence:
    longest = min(max(n_rows // _ROWS_PER_LAG, 1), _SHORT_ORDER)
    best = _autoregression(covariances, n_rows, longest, cautious)
    thetas, sums = _moving_average_sums(len(spectrum) - 1)
    if longest < _SHORT_ORDER:
        return best
    # Levinson's recursion to the second order, for every moving average at once.
    variance, lag_one, lag_two = sums @ spectrum
    variance = np.maximum(variance, PERFECT_FIT)
    first = (lag_one / variance).clip(1e-9 - 1, 1 - 1e-9)
    left = 1 - first**2
    second = ((lag_two / variance - first**2) / left).clip(1e-9 - 1, 1 - 1e-9)
    variances = np.array([variance, variance * left, variance * left * (1 - second**2)])
    at_one = np.array([np.ones(len(thetas)), 1 - first, (1 - first) * (1 - second)])
    costs = n_rows * np.log(variances) + np.log(n_rows) * np.arange(1, 4)[:, None]
    # Fitting too many regimes empties the low frequencies, which such a model would reward.
    costs[(thetas < 0) & (at_one > 1 + thetas)] = np.inf
    order, index = divmod(int(costs.argmin()), len(thetas))
    if costs[order, index] >= best.cost(n_rows):
        return best
    last = second[index] * (order == 2)
    weights = np.array([1.0, -first[index] * (1 - last), -last])[: order + 1]
    return Dependence(
        weights, float(thetas[index]), variances[order, index], (order + 1) * np.log(n_rows)
    )


def _autoregression(covariances: Array, n_rows: int, longest: int, cautious: bool) -> Dependence:
    """Return the best autoregression of at most `longest` lags."""
    lags = np.arange(longest + 1)
    toeplitz = covariances[np.abs(lags[:, None] - lags)]
    toeplitz[lags, lags] = max(covariances[0], PERFECT_FIT) * (1 + 1e-12)
    factor, failed_at = linalg.lapack.dpotrf(toeplitz, lower=True)
    variances = factor.diagonal()[: failed_at - 1 if failed_at else None] ** 2
    penalties = np.log(n_rows) * lags[: len(variances)]
    costs = n_rows * np.log(variances) + penalties
    if cautious and len(costs) > 1 and covariances[1] > _HARMLESS * covariances[0]:
        costs[0] = np.inf
    order = int(costs.argmin())
    weights = np.ones(order + 1)
    if order:
        slopes, _ = linalg.lapack.dpotrs(factor[:order, :order], covariances[1 : order + 1], 1)
        weights[1:] = -slopes
    return Dependence(weights, 0.0, variances[order], penalties[order])


def _moving_average_gain(theta: float | Array, n_lags: int) -> Array:
    return 1 + theta**2 + 2 * theta * _cosines(n_lags)[1]


@lru_cache(maxsize=8)
def _cosines(n_lags: int) -> Array:
    return np.cos(np.pi * np.arange(3)[:, None] * np.arange(n_lags + 1) / n_lags)


@lru_cache(maxsize=8)
def _moving_average_sums(n_lags: int) -> tuple[Array, Array]:
    """Return the moving averages that a sample can show, and what undoes each.

    The second maps a spectrum to its first three autocovariances without the moving average.
    """
    thetas = _MOVING_AVERAGES[np.abs(_MOVING_AVERAGES) ** n_lags < _FORGOTTEN]
    weights = np.full(n_lags + 1, 1 / n_lags)
    weights[[0, -1]] /= 2
    gains = _moving_average_gain(thetas[:, None], n_lags)
    return thetas, _cosines(n_lags)[:, None] * weights / gains
