"""Laws of averages of squared Gaussian processes, which are weighted sums of chi-squares."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from sklearn_breaks._utils.options import check_count
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._arguments import Trim, check_sowell_df, check_trim
from sklearn_breaks.distributions._base import NullLaw, PositiveLaw
from sklearn_breaks.distributions._chi2 import chi2_logsf
from sklearn_breaks.distributions._processes import Term
from sklearn_breaks.distributions._quadratic_form import leading_terms, log_tail


def ave_wald(df: int, trim: Trim = 0.15, *, extra_df: int = 0) -> NullLaw:
    """Return the law of the average Wald statistic (Andrews and Ploberger, 1994).

    It is the mean over ``s`` of the process ``Q(s)`` of :func:`sup_wald`.

    Parameters
    ----------
    df : int
        Number of parameters that may break.
    trim : float or (float, float), default=0.15
        The share left out at each end, or the first and last candidate fraction.
    extra_df : int, default=0
        Degrees of freedom of an independent chi-square added to ``Q``.

    Returns
    -------
    NullLaw

    Examples
    --------
    >>> from sklearn_breaks.distributions import ave_wald
    >>> round(ave_wald(1).isf(0.05), 2)
    2.86
    """
    return AveWald(check_count("df", df), check_trim(trim), check_count("extra_df", extra_df, 0))


def sowell_l(bridge_df: int, motion_df: int = 0) -> NullLaw:
    """Return the law of Sowell's (1996) L statistics.

    It is the integral over [0, 1] of ``|BB(s)|**2 + |B(s)|**2``, for a Brownian bridge ``BB``
    and an independent Brownian motion ``B``.

    Parameters
    ----------
    bridge_df : int
        Dimension of the bridge: the number of parameters, or 0 to leave them out.
    motion_df : int, default=0
        Dimension of the motion: the number of overidentifying restrictions.

    Returns
    -------
    NullLaw

    Examples
    --------
    >>> from sklearn_breaks.distributions import sowell_l
    >>> round(sowell_l(1).isf(0.05), 4), round(sowell_l(0, 1).isf(0.05), 4)
    (0.4614, 1.6557)
    """
    return SowellL(*check_sowell_df(bridge_df, motion_df))


@dataclass(frozen=True)
class AveWald(PositiveLaw):
    """The mean of a squared standardised Bessel bridge; see :func:`ave_wald`."""

    df: int
    trim: tuple[float, float]
    extra_df: int

    def _log_tail(self, x: Array) -> Array:
        if self.trim[0] == self.trim[1]:
            return chi2_logsf(self.df + self.extra_df, x)
        terms = leading_terms(_standardised_bridge_spectrum(*self.trim), 1.0, self.df)
        return log_tail(np.vstack([terms, [1.0, self.extra_df]]), x)


@dataclass(frozen=True)
class SowellL(PositiveLaw):
    """The integral of a squared bridge plus a squared motion; see :func:`sowell_l`."""

    bridge_df: int
    motion_df: int

    def _log_tail(self, x: Array) -> Array:
        k = np.arange(1, 2000)
        terms = np.vstack(
            [
                leading_terms((np.pi * k) ** -2, 1 / 6, self.bridge_df),
                leading_terms((np.pi * (k - 0.5)) ** -2, 1 / 2, self.motion_df),
            ]
        )
        return log_tail(terms, x)


@lru_cache(maxsize=256)
def _standardised_bridge_spectrum(first: float, last: float) -> Array:
    """Return the descending eigenvalues of the bridge's correlation, by Nystrom's method."""
    nodes, weights = special.roots_sh_legendre(300)
    s = first + (last - first) * nodes
    return Term("standardised bridge", 1).spectrum(s, weights)
