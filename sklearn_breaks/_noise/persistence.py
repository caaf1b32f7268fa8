"""The filters of the pilot's errors, and what they imply for the score test."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from sklearn_breaks._gmm.covariance import HAC, variance_ratio
from sklearn_breaks._gmm.covariance.kernels import MAX_PERSISTENCE
from sklearn_breaks._noise.dependence import (
    Dependence,
    NoiseFit,
    autocovariances,
    fit_dependence,
    fit_first_order,
    from_autocovariances,
    periodogram,
)
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.whitener import PERSISTENT_SHARE, Whitener
from sklearn_breaks._utils.linalg import clear_autocorrelation
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

_ROOT_BIAS = 18.0  # how far below one, times the rows, each date chosen can put a unit root
_RESTORING_ROUNDS = 2
# The coefficients that choosing a date is worth. The first two breaks count for more, since they
# are the ones that persistent noise fakes.
_DATE_COST = 1.0
_DOUBT = 3.0
# Negative correlation shrinks a variance, which is dangerous to overdo.
_MIN_INFLATION = 1 / 3


class Persistence(NamedTuple):
    """Each score's long-run variance over its variance."""

    inflation: Array

    @property
    def correlation(self) -> float:
        """The coefficient of the AR(1) that is as persistent as the most persistent score."""
        largest = self.inflation.max(initial=1.0)
        return float((largest - 1) / (largest + 1))

    def block_length(self, n_rows: int) -> int:
        """Return the length of bootstrap blocks: twice Andrews's Bartlett bandwidth."""
        r = min(self.correlation, MAX_PERSISTENCE)
        length = 2 * 1.1447 * (4 * r**2 / (1 - r**2) ** 2 * n_rows) ** (1 / 3)
        return int(np.clip(round(length), 1, max(n_rows // 10, 1)))


def fit_whitener(
    pilot: ErrorRegression, n_breaks: int, first: NoiseFit, has_ramp: bool = False
) -> tuple[Whitener, bool]:
    """Return a filter for the errors of a `first` fit, and whether BIC asks for it.

    Fitting the regimes took out part of the noise at the design's own frequencies. It is put
    back as the fitted model expects it, which is a step of restricted maximum likelihood.
    """
    n = pilot.n_rows
    absorbed = _absorbed_share(pilot, n_breaks)
    _, spectrum, fit = first
    if not fit.penalty:
        return fit_first_order(spectrum + absorbed * fit.variance, n).whitener(n), False
    for _ in range(_RESTORING_ROUNDS):
        expected = fit.variance / np.maximum(fit.gain(len(spectrum) - 1), 1 / n**2)
        # A unit root has no finite level to restore.
        expected = np.minimum(expected, np.abs(spectrum).max())
        fit = fit_dependence(spectrum + absorbed * expected, n, cautious=True)
    whitener = fit.whitener(n)
    may_be_walk = (has_ramp or n_breaks > 1) and whitener.level_share < PERSISTENT_SHARE
    if may_be_walk and (walk := _with_root_near_one(fit, n, max(n_breaks, 2))):
        whitener = walk.whitener(n)
    return whitener, True


def _with_root_near_one(fit: Dependence, n_rows: int, n_dates: int) -> Dependence | None:
    """Return the model with its root next to one, if fitting changes could have moved it away.

    Their tests rest on the slowest noise, which is just what their dates were chosen to remove.
    """
    weights = fit.autoregression.copy()
    near_root = -np.arange(len(weights)) @ weights / n_rows  # their sum, at a root of 1 - 1 / n
    if not near_root < weights.sum() < _ROOT_BIAS * n_dates * near_root:
        return None
    weights[1] += near_root - weights.sum()
    return replace(fit, autoregression=weights)


def _absorbed_share(pilot: ErrorRegression, n_breaks: int) -> Array:
    """Return the share of the noise at each frequency that the regimes' fits take out."""
    n = pilot.n_rows
    spectra = periodogram(pilot.design)
    once = spectra[pilot.n_changing :].sum(0)
    covariances = autocovariances(spectra[: pilot.n_changing].sum(0))
    lags = np.arange(len(covariances))
    # A chosen date absorbs more than a known one would.
    chosen = _DATE_COST * n_breaks + _DOUBT * min(n_breaks, 2)
    n_fits = 1 + n_breaks + chosen / pilot.n_changing
    overlap = np.maximum(1 - lags * (n_fits - 1) / n, 0.0)
    return np.minimum((n_fits * from_autocovariances(covariances * overlap) + once) / n, 2.0)


def score_persistence(
    pilot: ErrorRegression, whiteners: list[Whitener], innovations: Array, cov: str | HAC
) -> Persistence:
    """Return how much the noise inflates the variance of each score's contrast of two halves."""
    n = pilot.n_rows
    design = pilot.changing
    halves = np.where(np.arange(n) < n // 2, 1.0, -1.0)
    power = fft.dct(design * halves, norm="ortho")[:, 1:] ** 2
    power /= np.maximum(power.sum(1, keepdims=True), TINY)
    found = []
    for errors, whitener, shocks in zip(pilot.errors, whiteners, innovations, strict=True):
        inflation = np.ones(len(design))
        if whitener.order and errors.any():
            inflation = power @ whitener.spectrum(n)[1:-1] * (shocks @ shocks) / (errors @ errors)
        scores = whitener(design) * shocks
        found.append(np.maximum(inflation, _MIN_INFLATION) * _leftover(scores, cov))
    return Persistence(np.array(found).T.ravel())


def _leftover(scores: Array, cov: str | HAC) -> Array:
    """Return the inflation from correlation that the scores have and their errors do not.

    A coefficient that wanders, or a missing term in a persistent regressor, leaves such.
    """
    r = clear_autocorrelation(scores).clip(0.0, MAX_PERSISTENCE)
    inflation = (1 + r) / (1 - r)
    if isinstance(cov, HAC):
        rests = scores[:, 1:] - r[:, None] * scores[:, :-1]
        inflation *= [variance_ratio(cov, rest) for rest in rests]
    return inflation
