"""Heteroskedasticity and autocorrelation consistent variances."""

from dataclasses import dataclass, field

import numpy as np

from sklearn_breaks._gmm.covariance.kernels import (
    KERNELS,
    MAX_PERSISTENCE,
    check_bandwidth,
    choose_bandwidth,
    convolve,
    lag_weights,
)
from sklearn_breaks._utils.linalg import orthonormalize
from sklearn_breaks._utils.options import check_choice, check_flag
from sklearn_breaks._utils.typing import Array


@dataclass(frozen=True)
class HAC:
    """Options of a variance that allows for heteroskedasticity and serial correlation.

    Parameters
    ----------
    kernel : {"bartlett", "parzen", "quadratic-spectral"}, default="bartlett"
        The lag window.
    bandwidth : {"andrews", "newey-west", "auto"} or float, default="andrews"
        A plug-in rule ("auto" is "andrews") or the bandwidth itself. Lag ``j`` has weight
        ``kernel(j / bandwidth)``, so Newey-West with ``L`` lags is ``bandwidth=L + 1``.
    prewhiten : bool, default=False
        Whether to filter the moments through a VAR(1) first (Andrews and Monahan, 1992).

    References
    ----------
    Andrews, D. W. K. (1991). Heteroskedasticity and autocorrelation consistent covariance matrix
    estimation. Econometrica 59, 817-858.

    Newey, W. K. and West, K. D. (1994). Automatic lag selection in covariance matrix estimation.
    Review of Economic Studies 61, 631-653.

    Examples
    --------
    >>> from sklearn_breaks import HAC, GMMRegressor
    >>> model = GMMRegressor(cov=HAC("quadratic-spectral", prewhiten=True))
    """

    kernel: str = "bartlett"
    bandwidth: str | float = "andrews"
    prewhiten: bool = False

    def __post_init__(self) -> None:
        check_choice("kernel", self.kernel, KERNELS)
        check_bandwidth(self.bandwidth)
        check_flag("prewhiten", self.prewhiten)


def check_cov(cov: str | HAC) -> str | HAC:
    """Return "homoskedastic", "robust" or a `HAC`."""
    if isinstance(cov, HAC):
        return cov
    check_choice("cov, unless it is a HAC(...),", cov, ("homoskedastic", "robust", "hac"))
    return HAC() if cov == "hac" else cov


@dataclass(frozen=True)
class LongRun:
    """A long-run variance estimator with a fixed bandwidth and prewhitening filter.

    The default ignores serial correlation. Fixing both makes the variance a quadratic form in the
    moments, so one choice serves every step of a fit and every candidate of a scan.
    """

    weights: Array = field(default_factory=lambda: np.ones(1))  # at lags 0, 1, ...
    bandwidth: float | None = None
    autoregression: Array | None = None

    def tuned(self, cov: str | HAC, moments: Array) -> "LongRun":
        """Return the same kind of estimator, tuned afresh to moments of shape (q, n)."""
        return tune_long_run(cov, moments)

    def take(self, rows: slice) -> "LongRun":
        """Return the estimator for some of the rows."""
        return self

    def recolored(self, moments: Array, inside: Array | None = None) -> Array:
        """Prewhiten moments (..., q, n), and scale them to keep their long-run variance."""
        if self.autoregression is None:
            return moments
        recolor = np.linalg.inv(np.eye(len(self.autoregression)) - self.autoregression)
        series = np.zeros_like(moments)
        series[..., 1:] = recolor @ (moments[..., 1:] - self.autoregression @ moments[..., :-1])
        if inside is not None:
            series[..., 1:] *= (inside[:, 1:] * inside[:, :-1])[:, None]
        return series

    def variance(self, moments: Array, inside: Array | None = None) -> Array:
        """Return the variance (..., q, q) of the sum of moments of shape (..., q, n).

        `inside`, of shape (b, n), marks the rows that count. The moments are zero in the others.
        """
        series = self.recolored(moments, inside)
        if len(self.weights) == 1:
            return series @ series.mT
        product = series @ convolve(series, self.weights).mT
        return (product + product.mT) / 2


def tune_long_run(cov: str | HAC, moments: Array) -> LongRun:
    """Fix the bandwidth and the prewhitening from moments of shape (q, n)."""
    if not isinstance(cov, HAC):
        return LongRun()
    # Tuning on whitened moments makes it independent of the columns' units.
    basis = orthonormalize(moments)
    series = basis.vectors
    autoregression = None
    if cov.prewhiten and len(series):
        slopes = np.linalg.lstsq(series[:, :-1].T, series[:, 1:].T)[0].T
        left, sizes, right = np.linalg.svd(slopes)
        slopes = (left * np.minimum(sizes, MAX_PERSISTENCE)) @ right
        series = series[:, 1:] - slopes @ series[:, :-1]
        autoregression = basis.coordinates.T @ slopes @ basis.weights.T
    kernel = KERNELS[cov.kernel]
    bandwidth = cov.bandwidth
    if isinstance(bandwidth, str):
        bandwidth = choose_bandwidth(series, kernel, bandwidth, lost_rows=int(cov.prewhiten))
    weights = lag_weights(kernel.weight, bandwidth, moments.shape[1])
    return LongRun(weights, float(bandwidth), autoregression)


def variance_ratio(cov: str | HAC, series: Array) -> float:
    """Return one series' long-run variance over its variance; one unless `cov` is HAC."""
    if not isinstance(cov, HAC) or not series.any():
        return 1.0
    return float(tune_long_run(cov, series[None]).variance(series[None])[0, 0] / (series @ series))
