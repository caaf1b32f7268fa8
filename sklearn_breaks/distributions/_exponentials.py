"""Laws of the logs of exponential averages of squared Gaussian processes."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sklearn_breaks._utils.options import check_count
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._arguments import Trim, check_sowell_df, check_trim
from sklearn_breaks.distributions._base import NullLaw
from sklearn_breaks.distributions._chi2 import chi2_logsf
from sklearn_breaks.distributions._processes import Term, draw_means, midpoints
from sklearn_breaks.distributions._simulated import (
    SimulatedLaw,
    Tail,
    count_paths,
)

_MAX_STEPS = 400


def exp_wald(df: int, trim: Trim = 0.15, *, extra_df: int = 0) -> NullLaw:
    """Return the law of the exponential Wald statistic (Andrews and Ploberger, 1994).

    It is the log of the mean over ``s`` of ``exp(Q(s) / 2)``, for the process ``Q`` of
    :func:`sup_wald`. The first evaluation runs a seeded simulation.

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
    >>> from sklearn_breaks.distributions import exp_wald
    >>> round(exp_wald(1).isf(0.05), 1)
    2.0
    """
    return ExpWald(check_count("df", df), check_trim(trim), check_count("extra_df", extra_df, 0))


def sowell_log_e(bridge_df: int, motion_df: int = 0) -> NullLaw:
    """Return the law of the log of Sowell's (1996) E statistics.

    It is the log of the integral over [0, 1] of ``exp((|BB(s)|**2 + |B(s)|**2) / 2)``, for
    a Brownian bridge ``BB`` and an independent Brownian motion ``B``. The first evaluation
    runs a seeded simulation.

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
    >>> from sklearn_breaks.distributions import sowell_log_e
    >>> round(sowell_log_e(0, 1).isf(0.05), 1)
    1.1
    """
    return SowellLogE(*check_sowell_df(bridge_df, motion_df))


@dataclass(frozen=True)
class ExpWald(SimulatedLaw):
    """The log exponential mean of a squared standardised bridge; see :func:`exp_wald`."""

    df: int
    trim: tuple[float, float]
    extra_df: int

    def _log_tail(self, x: Array) -> Array:
        if self.trim[0] == self.trim[1]:
            return chi2_logsf(self.df + self.extra_df, 2 * np.minimum(x, np.finfo(float).max / 2))
        return super()._log_tail(x)

    def _tail(self) -> Tail:
        return Tail(self.df + self.extra_df, 2.0)

    def _draw(self) -> Array:
        # Fractions this much nearer an end than the other candidates carry no weight.
        first = max(self.trim[0], 1e-6 * self.trim[1])
        last = min(self.trim[1], 1 - 1e-6 * (1 - self.trim[0]))
        start, stop = special.logit([first, last])
        # The peaks of exp(Q / 2) are about 1 / Q wide in this time.
        n_steps = int(np.clip((stop - start) * (self.df + 10), 16, _MAX_STEPS))
        s = special.expit(midpoints(start, stop, n_steps))
        rng = np.random.default_rng((1, self.df))
        terms = [Term("standardised bridge", self.df)]
        draws = draw_means(terms, s, s * (1 - s), 1.0, rng, np.ones(count_paths(n_steps)))
        return draws + rng.standard_gamma(self.extra_df / 2, len(draws))


@dataclass(frozen=True)
class SowellLogE(SimulatedLaw):
    """The log exponential integral of a squared bridge and motion; see :func:`sowell_log_e`."""

    bridge_df: int
    motion_df: int

    def _tail(self) -> Tail:
        # The largest variance sets the rate: 1 for the motion and 1/4 for the bridge.
        return Tail(self.motion_df, 2.0) if self.motion_df else Tail(self.bridge_df, 8.0)

    def _draw(self) -> Array:
        n_steps = min(48 + self.bridge_df + 2 * self.motion_df, _MAX_STEPS)
        s = midpoints(0, 1, n_steps)
        rng = np.random.default_rng((2, self.bridge_df, self.motion_df))
        terms = [Term("bridge", self.bridge_df), Term("motion", self.motion_df)]
        return draw_means(terms, s, np.ones(n_steps), 1.0, rng, np.ones(count_paths(n_steps)))
