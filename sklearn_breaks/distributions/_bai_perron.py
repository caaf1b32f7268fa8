"""The laws of Bai and Perron's tests for several breaks."""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_breaks._utils.options import check_between, check_count
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._arguments import Trim, check_trim
from sklearn_breaks.distributions._base import NullLaw, PositiveLaw
from sklearn_breaks.distributions._partition_draws import (
    GRID_SIZE,
    joint_sup_f_draws,
    most_breaks,
    sup_f_draws,
)
from sklearn_breaks.distributions._simulated import SimulatedLaw, Tail
from sklearn_breaks.distributions._sup_wald import sup_wald


def sup_f(df: int, n_breaks: int, trim: Trim = 0.15) -> NullLaw:
    """Return the law of supF(k), the test of no break against ``k`` (Bai and Perron, 1998).

    The statistic is the largest Wald statistic over partitions, divided by ``n_breaks`` but
    not by ``df``, on a grid of 1,000 points as in the published tables. With two or more
    breaks, the first evaluation runs a seeded simulation of a few seconds.

    Parameters
    ----------
    df : int
        Number of parameters that may break.
    n_breaks : int
        Number of breaks under the alternative.
    trim : float, default=0.15
        Minimum length of a regime, as a share of the sample.

    Returns
    -------
    NullLaw

    Examples
    --------
    >>> from sklearn_breaks.distributions import sup_f
    >>> round(sup_f(1, n_breaks=2).isf(0.05))
    7
    """
    if check_count("n_breaks", n_breaks) == 1:
        return sup_wald(df, trim, n_samples=GRID_SIZE)
    return SupF(check_count("df", df), int(n_breaks), _regime_share(trim, n_breaks))


def ud_max(df: int, max_breaks: int, trim: Trim = 0.15) -> NullLaw:
    """Return the law of UDmax, the largest of supF(1), ..., supF(``max_breaks``).

    Parameters
    ----------
    df : int
        Number of parameters that may break.
    max_breaks : int
        Largest number of breaks under the alternative.
    trim : float, default=0.15
        Minimum length of a regime, as a share of the sample.

    Returns
    -------
    NullLaw

    Examples
    --------
    >>> from sklearn_breaks.distributions import ud_max
    >>> round(ud_max(1, max_breaks=5).isf(0.05))
    9
    """
    if check_count("max_breaks", max_breaks) == 1:
        return sup_f(df, 1, trim)
    return UDMax(check_count("df", df), int(max_breaks), _regime_share(trim, max_breaks))


def wd_max(df: int, max_breaks: int, trim: Trim = 0.15, *, alpha: float = 0.05) -> NullLaw:
    """Return the law of WDmax, the largest of ``supF(k) c(1) / c(k)`` up to ``max_breaks``.

    The weights use the critical values ``c(k) = sup_f(df, k, trim).isf(alpha)``.

    Parameters
    ----------
    df : int
        Number of parameters that may break.
    max_breaks : int
        Largest number of breaks under the alternative.
    trim : float, default=0.15
        Minimum length of a regime, as a share of the sample.
    alpha : float, default=0.05
        The level at which the weights make the tests equally likely to reject.

    Returns
    -------
    NullLaw

    Examples
    --------
    >>> from sklearn_breaks.distributions import wd_max
    >>> round(wd_max(1, max_breaks=5).isf(0.05))
    10
    """
    check_between("alpha", alpha, 0, 1)
    if check_count("max_breaks", max_breaks) == 1:
        return sup_f(df, 1, trim)
    share = _regime_share(trim, max_breaks)
    return WDMax(check_count("df", df), int(max_breaks), share, float(alpha))


def sup_f_next(df: int, n_breaks: int, trim: Trim = 0.15) -> NullLaw:
    """Return the law of supF(l + 1 | l), the test of ``l`` breaks against one more.

    It is the largest of ``l + 1`` independent supF(1) statistics, one a regime.

    Parameters
    ----------
    df : int
        Number of parameters that may break.
    n_breaks : int
        Number of breaks ``l`` under the null, which may be 0.
    trim : float or (float, float), default=0.15
        The share of each regime left out at its ends, or the first and last candidate.

    Returns
    -------
    NullLaw

    Examples
    --------
    >>> from sklearn_breaks.distributions import sup_f_next
    >>> round(sup_f_next(1, n_breaks=1).isf(0.05), 1)
    10.1
    """
    return SupFNext(check_count("df", df), check_count("n_breaks", n_breaks, 0), check_trim(trim))


def _regime_share(trim: Trim, n_breaks: int) -> float:
    first, last = check_trim(trim)
    if not math.isclose(first + last, 1):
        raise ValueError(
            "With several breaks, trim is the minimum share of every regime and cannot be "
            f"asymmetric; pass one fraction in place of {trim!r}."
        )
    if n_breaks > most_breaks(first):
        raise ValueError(
            f"{n_breaks} breaks do not fit with trim={first}, which leaves room for "
            f"{most_breaks(first)}; ask for fewer breaks or a smaller trim."
        )
    return first


@dataclass(frozen=True)
class SupF(SimulatedLaw):
    """The largest Wald statistic over partitions, per break; see :func:`sup_f`."""

    df: int
    n_breaks: int
    trim: float

    def _draw(self) -> Array:
        return sup_f_draws(self.df, self.n_breaks, self.trim)

    def _tail(self) -> Tail:
        # The search over each date multiplies the tail by x, as two degrees of freedom do.
        return Tail(self.n_breaks * (self.df + 2), self.n_breaks)


@dataclass(frozen=True)
class UDMax(SimulatedLaw):
    """The largest supF(k); see :func:`ud_max`."""

    df: int
    max_breaks: int
    trim: float

    def _log_tail(self, x: Array) -> Array:
        # The maximum includes supF(1), whose law is known without simulation error.
        return np.maximum(super()._log_tail(x), sup_f(self.df, 1, self.trim).logsf(x))

    def _weights(self) -> Array:
        return np.ones(self.max_breaks)

    def _draw(self) -> Array:
        draws = joint_sup_f_draws(self.df, self.max_breaks, self.trim)
        return (draws * self._weights()).max(axis=1)

    def _tail(self) -> Tail:
        return Tail(self.df + 2, 1.0)  # supF(1) has the heaviest tail


@dataclass(frozen=True)
class WDMax(UDMax):
    """The largest weighted supF(k); see :func:`wd_max`."""

    alpha: float

    def _weights(self) -> Array:
        return wd_weights(self.df, self.max_breaks, self.trim, self.alpha)


def wd_weights(df: int, max_breaks: int, trim: float, alpha: float) -> Array:
    """Return the factors that give supF(1), supF(2) and so on the same critical value."""
    critical = np.array([sup_f(df, k + 1, trim).isf(alpha) for k in range(max_breaks)])
    return critical[0] / critical


@dataclass(frozen=True)
class SupFNext(PositiveLaw):
    """The largest of independent supF(1) statistics; see :func:`sup_f_next`."""

    df: int
    n_breaks: int
    trim: tuple[float, float]

    def _log_tail(self, x: Array) -> Array:
        single = sup_f(self.df, 1, self.trim).logsf(x)
        n_regimes = self.n_breaks + 1
        with np.errstate(divide="ignore"):
            largest = np.log(-np.expm1(n_regimes * np.log1p(-np.exp(single))))
        return np.where(single > -100, largest, single + math.log(n_regimes))
