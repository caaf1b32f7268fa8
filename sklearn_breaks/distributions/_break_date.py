"""The law of the error in an estimated break date."""

import math
import sys
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import brentq

from sklearn_breaks._utils.options import is_number
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._base import NullLaw

_NODES, _WEIGHTS = special.roots_sh_legendre(40)


def break_date(xi: float = 1.0, phi: float = 1.0) -> NullLaw:
    """Return the law of the scaled error of an estimated break date (Bai, 1997).

    It is the argmax of ``W1(-s) - |s| / 2`` for ``s <= 0`` and
    ``sqrt(phi) W2(s) - xi s / 2`` for ``s > 0``, with independent Brownian motions.

    Parameters
    ----------
    xi : float, default=1.0
        The drift after the break over that before: ``d' Q2 d / d' Q1 d`` for a change ``d``
        in the coefficients and second moments ``Q`` of the regressors.
    phi : float, default=1.0
        The same ratio for the long-run variances of the scores.

    Returns
    -------
    NullLaw
        A law on the whole real line, symmetric at the defaults.

    Examples
    --------
    >>> from sklearn_breaks.distributions import break_date
    >>> break_date().ppf([0.025, 0.975]).round(2)
    array([-11.03,  11.03])
    """
    for name, value in (("xi", xi), ("phi", phi)):
        if not (is_number(value) and 1e-50 <= value <= 1e50):
            raise ValueError(
                f"{name} must be a positive, finite ratio (between 1e-50 and 1e50); got {value!r}."
            )
    return BreakDate(float(xi), float(phi))


@dataclass(frozen=True)
class BreakDate(NullLaw):
    """The argmax of a two-sided Brownian motion with drift; see :func:`break_date`.

    The right side is the left side of the law with ``xi / phi`` inverted, in a time that
    runs ``xi**2 / phi`` times as fast, so one formula gives both tails.
    """

    xi: float
    phi: float

    def _log_outer_tail(self, x: float) -> float:
        """Return the log probability of lying beyond ``x``, on its side of zero."""
        if x < 0:
            return _log_left_tail(math.sqrt(-x) / 2, self.xi / self.phi)
        return _log_left_tail(math.sqrt(x) * self.xi / math.sqrt(self.phi) / 2, self.phi / self.xi)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        """Return the logs of the distribution function and of the survival function."""
        outer = np.array([self._log_outer_tail(point) for point in x.tolist()])
        # The inner tail holds at least the whole of the other side, which rounding may hide.
        other_side = np.where(x < 0, self.phi, self.xi) / (self.xi + self.phi)
        inner = np.log(np.maximum(-np.expm1(outer), other_side))
        return np.where(x < 0, outer, inner), np.where(x < 0, inner, outer)

    def _logsf(self, x: Array) -> Array:
        return self._log_tails(x)[1]

    def _cdf(self, x: Array) -> Array:
        return np.exp(self._log_tails(x)[0])

    def _ppf(self, q: Array) -> Array:
        return np.array([self._quantile(below, 1 - below) for below in q.tolist()])

    def _isf(self, alpha: Array) -> Array:
        return np.array([self._quantile(1 - above, above) for above in alpha.tolist()])

    def _quantile(self, below: float, above: float) -> float:
        if below * self.phi < above * self.xi:
            return 0.0 - 4 * _invert_left_tail(below, self.xi / self.phi) ** 2
        return 4 * _invert_left_tail(above, self.phi / self.xi) ** 2 * self.phi / self.xi**2


def _log_left_tail(u: float, ratio: float) -> float:
    """Return the log probability of lying below ``-4 u**2`` when ``xi / phi`` is ``ratio``."""
    if u == math.inf:
        return -math.inf
    if u > 1e150:
        return max(-u * u / 2, -sys.float_info.max)
    k = 1 + 2 * ratio
    excess = ratio * (1 + ratio)  # (k**2 - 1) / 4
    if ratio > 0.05 and u < 6:
        near = _mills_ratio(u)
        far = _mills_ratio(k * u)
        log_factor = math.log(2 * (1 + u * u) * near - 2 * u + (near - k * far) / excess)
    else:
        # Bai's terms cancel here. Writing each Mills ratio as an integral over t lets them
        # cancel analytically instead.
        upper_limit = 90 / (u + math.hypot(u, math.sqrt(90) / k))
        t = upper_limit * _NODES
        share = 4 * excess / k**2
        half_square = t * t / 2
        remainder = special.hyp1f1(1, 3, share * half_square) * half_square / (2 * k**2)
        integrand = _NODES**2 * np.exp(-u * t - half_square) * (1 - remainder)
        log_factor = math.log(2 * share * (integrand @ _WEIGHTS)) + 3 * math.log(upper_limit)
    return min(log_factor - (u * u + math.log(2 * math.pi)) / 2, -math.log1p(1 / ratio))


def _mills_ratio(u: float) -> float:
    return math.sqrt(math.pi / 2) * float(special.erfcx(u / math.sqrt(2)))


def _invert_left_tail(probability: float, ratio: float) -> float:
    if probability == 0:
        return math.inf
    target = math.log(probability)
    drop = _log_left_tail(0.0, ratio) - target
    if drop <= 0:
        return 0.0
    highest = math.sqrt(2 * drop) + 1
    return brentq(lambda u: _log_left_tail(u, ratio) - target, 0, highest, xtol=1e-13)
