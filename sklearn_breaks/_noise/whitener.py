"""The filter that turns dependent noise into independent innovations."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft, signal

from sklearn_breaks._utils.typing import Array

# Direct sums are quicker than Fourier transforms for this many lags, or this many products.
_FEW_LAGS = 48
_FEW_PRODUCTS = 2**21
PERSISTENT_SHARE = 0.05  # the `level_share` of an AR(0.72), below which a jump is most of a break
WALK_SHARE = 0.01  # a `level_share` below which the errors may be a random walk


@dataclass
class Whitener:
    """A stationary autoregression whose shocks have a known relative `scale`.

    The innovation is ``sum(weights[j] * noise[t - j]) / scale[t]``. The first rows of a series have
    no past, and get the exact filter for what they do have. Any stretch of rows can therefore be
    whitened by itself, with no row lost.
    """

    weights: Array = field(default_factory=lambda: np.ones(1))
    scale: Array | None = None  # (n,); None is constant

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

    def impulse_response(self, n: int) -> Array:
        """Return what is left of one innovation after 0, 1, ... n - 1 rows."""
        return signal.lfilter([1.0], self.weights, np.eye(1, n)[0])

    @property
    def is_identity(self) -> bool:
        return not self.order and self.scale is None

    def with_scale(self, scale: Array | None) -> Self:
        """Return the same filter with another scale, and without factorising it again."""
        if scale is self.scale:
            return self
        whitener = copy(self)
        whitener.scale = scale
        return whitener

    def take(self, start: int, stop: int) -> Self:
        return self if self.scale is None else self.with_scale(self.scale[start:stop])

    def __call__(self, series: Array) -> Array:
        """Return the innovations of series whose last axis is time."""
        innovations = series
        if self.order:
            innovations = sum_of_lags(series, self.weights)
            size = min(self.order, series.shape[-1])
            innovations[..., :size] = series[..., :size] @ self._head[:size, :size].T
        return innovations if self.scale is None else innovations / self.scale

    def times_precision(self, series: Array, *, past_half: bool = False) -> Array:
        """Multiply by the noise's precision, or by its lower triangle with the diagonal halved."""
        n = series.shape[-1]
        size = min(self.order, n)
        precisions = np.ones(n) if self.scale is None else self.scale**-2.0
        product = np.zeros(series.shape)
        if size:
            head = self._head[:size, :size]
            corner = head.T * precisions[:size] @ head
            if past_half:
                corner = np.tril(corner) - np.diag(corner.diagonal() / 2)
            product[..., :size] = series[..., :size] @ corner.T
        precisions[:size] = 0.0
        if not past_half:
            weighted = sum_of_lags(series, self.weights) * precisions
            return product + sum_of_lags(weighted[..., ::-1], self.weights)[..., ::-1]
        older = np.zeros_like(product[..., size:])  # each innovation's terms from earlier rows
        for lag in np.flatnonzero(self.weights)[::-1] if n > size else ():
            rows = slice(size - lag, n - lag)
            term = self.weights[lag] * series[..., rows]
            product[..., rows] += self.weights[lag] * precisions[size:] * (older + term / 2)
            older += term
        return product

    @cached_property
    def _head(self) -> Array:
        """The lower triangular matrix that whitens the first `order` rows.

        Their precision sums these terms down each diagonal (Gohberg and Semencul).
        """
        p = self.order
        forward, backward = self.weights[:-1], self.weights[:0:-1]
        terms = np.outer(forward, forward) - np.outer(backward, backward)
        # In rows that are longer by one, each diagonal of the upper triangle is a column.
        sums = np.append(terms, np.zeros(p)).reshape(p, p + 1).cumsum(0)
        precision = sums.ravel()[: p * p].reshape(p, p)
        return np.linalg.cholesky(precision, upper=True)[::-1, ::-1].copy()

    def is_stationary(self) -> bool:
        try:
            return not self.order or bool(np.isfinite(self._head).all())
        except np.linalg.LinAlgError:
            return False


def sum_of_lags(series: Array, weights: Array) -> Array:
    """Return ``sum(weights[j] * series[..., t - j])``, with zeros before the first row."""
    n = series.shape[-1]
    weights = weights[:n]
    if len(weights) > _FEW_LAGS and series.size * len(weights) > _FEW_PRODUCTS:
        return signal.oaconvolve(series, np.array(weights, ndmin=series.ndim), axes=-1)[..., :n]
    total = np.empty(series.shape)
    for sums, values in zip(total.reshape(-1, n), series.reshape(-1, n), strict=True):
        sums[:] = np.convolve(values, weights)[:n]
    return total


def whiten_each(whiteners: Sequence[Whitener], errors: Array) -> Array:
    return np.array([whitener(series) for whitener, series in zip(whiteners, errors, strict=True)])
