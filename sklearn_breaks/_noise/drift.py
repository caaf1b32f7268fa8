"""A test of whether errors wander or trend, which needs no model of their noise.

References
----------
Mueller, U. K. and Watson, M. W. (2008). Testing models of low-frequency variability.
Econometrica 76, 979-1016.
"""

import numpy as np
from scipy import fft, special

from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

_MAX_TERMS = 24  # of the cosine transform
_ROWS_PER_TERM = 4
_ALTERNATIVE = 10.0  # the size of the random walk that the test has most power against
# Drift is reported only if the slowest terms are also too large for independent errors.
_SLOWEST = 3
_INDEPENDENT_LEVEL = 0.001
_NODES = np.geomspace(1e-3, 1e2, 200)  # of Imhof's integral


def slow_squares(series: Array) -> Array:
    """Return the squares of the first few cosine transforms along the last axis."""
    n_terms = min(series.shape[-1] // _ROWS_PER_TERM, _MAX_TERMS)
    return fft.dct(series, norm="ortho")[..., 1 : n_terms + 1] ** 2


def drift_pvalue(series: Array) -> float:
    """Return the p-value of the low-frequency stationarity test of one series.

    Stationary noise gives the first cosine transforms equal variances. Drift inflates the first.
    """
    squares = slow_squares(series)
    n_terms = len(squares)
    slowest = squares[:_SLOWEST].sum() / (series.var() + TINY)
    if n_terms <= _SLOWEST or special.chdtrc(_SLOWEST, slowest) > _INDEPENDENT_LEVEL:
        return 1.0
    shrinkages = 1 / (1 + (_ALTERNATIVE / (np.pi * np.arange(1, n_terms + 1))) ** 2)
    statistic = squares.sum() / (squares @ shrinkages)
    # Imhof's (1961) formula for the chance that a weighted sum of chi-squares is positive.
    terms = np.outer(_NODES, 1 - statistic * shrinkages)
    integrand = np.sin(np.arctan(terms).sum(1) / 2) * np.exp(-np.log1p(terms**2).sum(1) / 4)
    below = integrand[0]  # where the integrand grows in proportion to the node
    return float(0.5 + (below + np.trapezoid(integrand, np.log(_NODES))) / np.pi)
