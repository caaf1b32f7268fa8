"""The interface that every null law shares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._arguments import as_points, as_probabilities

# Quadratures multiply the memory of an evaluation by their number of nodes.
_POINTS_AT_ONCE = 256


class NullLaw(ABC):
    """The distribution of a statistic under its null hypothesis.

    Laws are immutable and picklable, and are made by the functions of
    :mod:`sklearn_breaks.distributions`. Each method returns a float for a scalar and an
    array of the same shape for an array.

    Examples
    --------
    >>> from sklearn_breaks.distributions import NullLaw, sup_wald
    >>> law = sup_wald(1)
    >>> isinstance(law, NullLaw)
    True
    >>> round(law.sf(law.isf(0.05)), 6)
    0.05
    """

    def sf(self, x: ArrayLike) -> Any:
        """Return the p-value of the statistic ``x``: the probability of ``x`` or more."""
        return _elementwise(self._sf, as_points(x))

    def logsf(self, x: ArrayLike) -> Any:
        """Return the log of the p-value, which stays finite where ``sf`` underflows."""
        return _elementwise(self._logsf, as_points(x))

    def cdf(self, x: ArrayLike) -> Any:
        """Return the probability of less than ``x``."""
        return _elementwise(self._cdf, as_points(x))

    def isf(self, alpha: ArrayLike) -> Any:
        """Return the critical value of the test of level ``alpha``."""
        return _elementwise(self._isf, as_probabilities(alpha, "alpha"))

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantile of order ``q``."""
        return _elementwise(self._ppf, as_probabilities(q, "q"))

    # The private methods map one-dimensional arrays of checked floats to the same.

    @abstractmethod
    def _logsf(self, x: Array) -> Array: ...

    @abstractmethod
    def _isf(self, alpha: Array) -> Array: ...

    def _sf(self, x: Array) -> Array:
        return np.exp(self._logsf(x))

    def _cdf(self, x: Array) -> Array:
        return 0.0 - np.expm1(self._logsf(x))

    def _ppf(self, q: Array) -> Array:
        return self._isf(1 - q)


class PositiveLaw(NullLaw):
    """A hashable law on the positive half-line, defined by the log of its tail."""

    @abstractmethod
    def _log_tail(self, x: Array) -> Array:
        """Return the log survival function at finite, positive points."""

    def _logsf(self, x: Array) -> Array:
        inside = (x > 1e-200) & (x < np.inf)
        result = np.where(x < np.inf, 0.0, -np.inf)
        if inside.any():
            result[inside] = np.minimum(self._log_tail(x[inside]), 0.0)
        return result

    def _isf(self, alpha: Array) -> Array:
        return np.array([_critical_value(self, level) for level in alpha.tolist()])


@lru_cache(maxsize=4096)
def _critical_value(law: PositiveLaw, alpha: float) -> float:
    if alpha in (0, 1):
        return 0.0 if alpha else math.inf

    @lru_cache
    def excess(x: float) -> float:
        return law.logsf(x) - math.log(alpha)

    low, high = 4.0, 16.0
    while excess(high) > 0:
        low, high = high, 4 * high
    while excess(low) < 0:
        low, high = low / 4, low
    return brentq(excess, low, high, xtol=1e-200, rtol=1e-11)


def _elementwise(function: Callable[[Array], Array], points: Array) -> Any:
    flat = points.reshape(-1)
    if points.ndim == 0:
        return float(function(flat)[0])
    blocks = np.array_split(flat, flat.size // _POINTS_AT_ONCE + 1)
    return np.hstack([*map(function, blocks)]).reshape(points.shape)
