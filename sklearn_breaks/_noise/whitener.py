"""The filter that turns dependent noise into independent innovations."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft, linalg

from sklearn_breaks._utils.typing import Array

# Up to this many lags, direct sums are quicker than Fourier transforms.
_FEW_LAGS = 64


@dataclass(frozen=True)
class Whitener:
    """A stationary autoregression: the innovation is ``sum(weights[j] * noise[t - j])``.

    The first rows of a series have no past, and get the exact filter for what they do have. Any
    stretch of rows can therefore be whitened by itself, with no row lost.
    """

    weights: Array = field(default_factory=lambda: np.ones(1))

    @property
    def order(self) -> int:
        return len(self.weights) - 1

    @property
    def level_share(self) -> float:
        """The share of a lone row's information that each row of a long run has.

        It is one for independent noise, and zero for a random walk, where only the jump counts.
        """
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    def spectrum(self, n: int) -> Array:
        """Return the noise's spectrum over the innovations', at ``pi * (0, 1, ... n) / n``."""
        return 1 / np.abs(fft.rfft(self.weights, 2 * n)) ** 2

    def __call__(self, series: Array) -> Array:
        """Return the innovations of series whose last axis is time."""
        if not self.order:
            return series
        innovations = sum_of_lags(series, self.weights)
        size = min(self.order, series.shape[-1])
        innovations[..., :size] = series[..., :size] @ self._head[:size, :size].T
        return innovations

    def past_half(self, series: Array) -> Array:
        """Multiply by the lower triangle of the noise's precision, with its diagonal halved."""
        n = series.shape[-1]
        if n <= self.order:
            head = self._head[:n, :n]
            return series @ _lower_half(head.T @ head).T
        lags = np.correlate(self.weights, self.weights, "full")[self.order :]
        lags[0] /= 2
        product = sum_of_lags(series, lags)
        if self.order:
            size = self.order
            product[..., :size] -= series[..., :size] @ _lower_half(self._corner).T
            product[..., -size:] -= series[..., -size:] @ _lower_half(self._corner[::-1, ::-1]).T
        return product

    @cached_property
    def _corner(self) -> Array:
        """What the precision lacks of a Toeplitz matrix at either end (Gohberg and Semencul)."""
        hankel = linalg.hankel(self.weights[1:])
        return hankel @ hankel

    @cached_property
    def _head(self) -> Array:
        """The lower triangular matrix that whitens the first `order` rows."""
        lags = np.correlate(self.weights, self.weights, "full")[self.order : -1]
        precision = linalg.toeplitz(lags) - self._corner - self._corner[::-1, ::-1]
        return np.linalg.cholesky(precision).T[::-1, ::-1].copy()

    def is_stationary(self) -> bool:
        try:
            return not self.order or bool(np.isfinite(self._head).all())
        except np.linalg.LinAlgError:
            return False


def whiten_each(whiteners: Sequence[Whitener], errors: Array) -> Array:
    return np.array([whitener(series) for whitener, series in zip(whiteners, errors, strict=True)])


def sum_of_lags(series: Array, weights: Array) -> Array:
    """Return ``sum(weights[j] * series[..., t - j])``, with zeros before the first row."""
    n = series.shape[-1]
    weights = weights[:n]
    if len(weights) > _FEW_LAGS:
        size = fft.next_fast_len(n + len(weights), real=True)
        return fft.irfft(fft.rfft(series, size) * fft.rfft(weights, size), size)[..., :n]
    total = np.empty(series.shape)
    for sums, values in zip(total.reshape(-1, n), series.reshape(-1, n), strict=True):
        sums[:] = np.convolve(values, weights)[:n]
    return total


def _lower_half(matrix: Array) -> Array:
    return np.tril(matrix) - np.diag(matrix.diagonal() / 2)
