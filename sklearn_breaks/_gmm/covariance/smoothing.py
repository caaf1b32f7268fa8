"""Kernel smoothing of moments, which lets GEL handle dependent data (Smith, 2011)."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from sklearn_breaks._gmm.covariance.kernels import (
    KERNELS,
    check_bandwidth,
    choose_bandwidth,
    convolve,
    lag_weights,
)
from sklearn_breaks._utils.linalg import orthonormalize
from sklearn_breaks._utils.options import check_choice
from sklearn_breaks._utils.typing import Array


@dataclass(frozen=True)
class Smoother:
    """A symmetric moving average whose weights sum to one. The default changes nothing."""

    weights: Array = field(default_factory=lambda: np.ones(1))  # at lags 0, 1, ...
    bandwidth: float | None = None

    @property
    def variance_ratio(self) -> float:
        """The variance of a smoothed row over the long-run variance.

        This is k2 / (k1**2 * bandwidth) with sums in place of the integrals k1 and k2,
        which stays right when the bandwidth is small.
        """
        return float(2 * self.weights @ self.weights - self.weights[0] ** 2)

    def __call__(self, series: Array) -> Array:
        return series if len(self.weights) == 1 else convolve(series, self.weights)


def check_smoothing(smoothing: str | None, bandwidth: str | float) -> None:
    if smoothing is not None:
        check_choice("smoothing, unless it is None,", smoothing, ("truncated", *KERNELS))
    check_bandwidth(bandwidth)


def tune_smoother(smoothing: str | None, bandwidth: str | float, moments: Array) -> Smoother:
    """Build the smoother that implies the HAC kernel named, for moments of shape (q, n)."""
    if smoothing is None:
        return Smoother()
    if isinstance(bandwidth, str):
        kernel = KERNELS["bartlett" if smoothing == "truncated" else smoothing]
        bandwidth = choose_bandwidth(orthonormalize(moments).vectors, kernel, bandwidth)
        if smoothing == "truncated":
            bandwidth = max(round((bandwidth - 1) / 2), 0)
    width = float(bandwidth)
    shapes = {
        "truncated": lambda x: 1.0 * (x <= 1),
        # A flat window `width` rows long, whose end rows count in part.
        "bartlett": lambda x: np.clip(width * (0.5 - x) + 0.5, 0.0, 1.0),
        "parzen": lambda x: np.maximum(1 - 2 * x, 0.0),
        "quadratic-spectral": _bessel,
    }
    weights = lag_weights(shapes[smoothing], width, moments.shape[1])
    return Smoother(weights / (2 * weights.sum() - weights[0]), width)


def _bessel(x: Array) -> Array:
    angle = np.maximum(1.2 * np.pi * x, 1e-9)
    return special.j1(angle) / angle
