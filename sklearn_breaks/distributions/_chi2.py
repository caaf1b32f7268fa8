"""The chi-square law, and its sum with another law."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from sklearn_breaks._utils.options import check_count
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._base import NullLaw, PositiveLaw


def chi2(df: int) -> NullLaw:
    """Return the chi-square law: that of the J test and of a break at a known date.

    Parameters
    ----------
    df : int
        Degrees of freedom, at least 1.

    Returns
    -------
    NullLaw
        Its ``logsf`` is finite at every finite point.

    Examples
    --------
    >>> from sklearn_breaks.distributions import chi2
    >>> round(chi2(1).isf(0.05), 2)
    3.84
    """
    return ChiSquare(check_count("df", df))


@dataclass(frozen=True)
class ChiSquare(PositiveLaw):
    """The sum of ``df`` squared standard normal variables."""

    df: int

    def _log_tail(self, x: Array) -> Array:
        return chi2_logsf(self.df, x)

    def _isf(self, alpha: Array) -> Array:
        return special.chdtri(self.df, alpha)

    def _ppf(self, q: Array) -> Array:
        return 2 * special.gammaincinv(self.df / 2, q)


def chi2_logpdf(df: float, x: Array) -> Array:
    """Return the log density at positive points."""
    half = x / 2
    return (df / 2 - 1) * np.log(half) - half - (math.lgamma(df / 2) + math.log(2))


def chi2_logsf(df: float, x: Array) -> Array:
    """Return the log survival function at positive points, without underflow."""
    tail = special.chdtrc(df, x)
    far = tail < 1e-280
    if not far.any():
        return np.log(tail)
    result = np.log(np.where(far, 1.0, tail))
    # Legendre's continued fraction, which needs few terms this far out.
    shape = df / 2
    half = x[far] / 2
    gap = half - shape
    fraction = gap + 9
    for k in range(4, 0, -1):
        fraction = gap + (2 * k - 1) + k * (shape - k) / fraction
    result[far] = shape * np.log(half) - half - math.lgamma(shape) - np.log(fraction)
    return result


def add_chi2(logsf: Callable[[Array], Array], df: int, extra_df: int, x: Array) -> Array:
    """Return the log tail of a variable plus an independent chi-square of ``extra_df``.

    The variable has the log survival function ``logsf``, and a tail like that of a
    chi-square of ``df``. The integrand is then close to a beta density however large ``x``
    is, so one quadrature rule serves everywhere.
    """
    share, weights = _arcsine_rule(40 + 6 * math.isqrt(df + extra_df))
    extra = x[:, None] * share
    log_mass = chi2_logpdf(extra_df, extra) + np.log(x[:, None]) + np.log(weights)
    log_rest = logsf((x[:, None] * share[::-1]).ravel()).reshape(extra.shape)
    upper = np.logaddexp(chi2_logsf(extra_df, x), np.logaddexp.reduce(log_mass + log_rest, axis=1))
    # Near one, the tail is monotone only if it comes from the small complement.
    lower = -(np.exp(log_mass) * np.expm1(log_rest)).sum(axis=1)
    return np.where(upper < -0.1, upper, np.log1p(-np.minimum(lower, 0.5)))


@lru_cache(maxsize=32)
def _arcsine_rule(n_nodes: int) -> tuple[Array, Array]:
    """Return a symmetric rule on (0, 1) that absorbs square roots at both ends."""
    nodes, weights = special.roots_sh_legendre(n_nodes)
    angle = nodes * np.pi / 2
    return np.sin(angle) ** 2, weights * np.sin(2 * angle) * np.pi / 2
