"""HAC kernels and the rules that choose their bandwidth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

from sklearn_breaks._utils.options import check_choice, is_number
from sklearn_breaks._utils.typing import Array

# A unit root would send the plug-in bandwidth, and the recolouring filter, to infinity.
MAX_PERSISTENCE = 0.97


@dataclass(frozen=True)
class Kernel:
    """A lag window with the constants of Andrews (1991) and Newey and West (1994)."""

    weight: Callable[[Array], Array]  # of lag / bandwidth, which is never negative
    order: int
    constant: float
    pilot_exponent: float


def _parzen(x: Array) -> Array:
    return np.where(x <= 0.5, 1 - 6 * x**2 * (1 - x), 2 * np.maximum(1 - x, 0.0) ** 3)


def _quadratic_spectral(x: Array) -> Array:
    angle = np.maximum(1.2 * np.pi * x, 1e-9)
    return 3 * special.spherical_jn(1, angle) / angle


KERNELS = {
    "bartlett": Kernel(lambda x: np.maximum(1 - x, 0.0), 1, 1.1447, 2 / 9),
    "parzen": Kernel(_parzen, 2, 2.6614, 4 / 25),
    "quadratic-spectral": Kernel(_quadratic_spectral, 2, 1.3221, 2 / 25),
}


def check_bandwidth(bandwidth: str | float) -> None:
    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, ("auto", "andrews", "newey-west"))
    elif not (is_number(bandwidth) and 0 <= bandwidth < np.inf):
        raise ValueError(
            "bandwidth must be 'auto', 'andrews', 'newey-west' or a number >= 0; "
            f"got {bandwidth!r}."
        )


def choose_bandwidth(series: Array, kernel: Kernel, rule: str, *, lost_rows: int = 0) -> float:
    """Return the plug-in bandwidth for series of shape (q, n), weighted equally.

    `lost_rows` is 1 after prewhitening, for which Newey and West use fewer pilot lags.
    """
    n = series.shape[1]
    if n < 4 or not series.any():
        return 0.0
    if rule == "newey-west":
        n += lost_rows
        n_lags = int((3 if lost_rows else 4) * (n / 100) ** kernel.pilot_exponent)
        curvature = _newey_west_curvature(series, kernel.order, n_lags)
    else:
        curvature = _andrews_curvature(series, kernel.order)
    return float(min(kernel.constant * (curvature * n) ** (1 / (2 * kernel.order + 1)), n))


def _andrews_curvature(series: Array, order: int) -> float:
    now, before = (a - a.mean(1, keepdims=True) for a in (series[:, 1:], series[:, :-1]))
    slope = (now * before).sum(1) / np.maximum((before**2).sum(1), np.finfo(float).tiny)
    slope = np.clip(slope, -MAX_PERSISTENCE, MAX_PERSISTENCE)
    density = ((now - slope[:, None] * before) ** 2).mean(1) ** 2 / (1 - slope) ** 4
    shape = (1 - slope**2) ** 2 if order == 1 else (1 - slope) ** 4
    return float((4 * slope**2 / shape) @ density / density.sum()) if density.any() else 0.0


def _newey_west_curvature(series: Array, order: int, n_lags: int) -> float:
    # Adding the series' autocovariances, not the series, keeps the rule free of their signs.
    lags = np.arange(1, min(n_lags, series.shape[1] - 1) + 1)
    covariances = np.array([np.sum(series[:, lag:] * series[:, :-lag]) for lag in lags])
    density = np.sum(series**2) + 2 * covariances.sum()
    return float((2 * (lags**order @ covariances) / density) ** 2)


def lag_weights(weight: Callable[[Array], Array], bandwidth: float, n: int) -> Array:
    """Return `weight` at lags 0, 1, ... over the bandwidth, up to the last that is not zero."""
    if bandwidth == 0:
        return np.ones(1)
    return np.trim_zeros(weight(np.arange(n) / bandwidth), "b")


def convolve(series: Array, weights: Array, *, past_only: bool = False) -> Array:
    """Return the sum over lags j of weights[|j|] * series[..., t - j], zero outside."""
    n = series.shape[-1]
    weights = weights[:n]
    window = np.concatenate([weights[:0:-1] * (not past_only), weights])
    if len(weights) <= 16:
        return ndimage.convolve1d(series, window, axis=-1, mode="constant")
    # Only the middle of the product is wanted, so its ends may wrap around.
    max_lag = len(weights) - 1
    size = fft.next_fast_len(n + max_lag, real=True)
    return fft.irfft(fft.rfft(series, size) * fft.rfft(window, size), size)[
        ..., max_lag : max_lag + n
    ]
