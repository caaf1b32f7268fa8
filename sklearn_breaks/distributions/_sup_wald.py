"""The law of the largest Wald, score or difference statistic over candidate breaks."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from sklearn_breaks._utils.options import check_count
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._arguments import Trim, check_trim
from sklearn_breaks.distributions._base import NullLaw, PositiveLaw
from sklearn_breaks.distributions._chi2 import add_chi2, chi2_logsf
from sklearn_breaks.distributions._first_passage import log_passage_probability

# The mean overshoot of a Gaussian random walk over a far level: -zeta(1/2) / sqrt(2 pi).
OVERSHOOT = 0.5825971579390107
_NODES, _WEIGHTS = special.roots_sh_legendre(12)


def sup_wald(
    df: int, trim: Trim = 0.15, *, n_samples: int | None = None, extra_df: int = 0
) -> NullLaw:
    """Return the law of the sup-Wald, sup-LM and sup-LR statistics (Andrews, 1993).

    It is the supremum of ``Q(s) = |B(s) - s B(1)|**2 / (s (1 - s))`` over the candidate
    break fractions ``s``, with ``B`` a Brownian motion of dimension ``df``.

    Parameters
    ----------
    df : int
        Number of parameters that may break.
    trim : float or (float, float), default=0.15
        The share of the sample left out at each end, in (0, 0.5], or the first and last
        candidate as fractions of the sample. Equal fractions mean a known date.
    n_samples : int, optional
        Take the maximum over the fractions ``k / n_samples`` within ``trim`` only. The
        default is the continuous limit, which is conservative on short samples.
    extra_df : int, default=0
        Degrees of freedom of an independent chi-square added to ``Q``, as in the tests of
        overidentifying restrictions of Hall and Sen (1999).

    Returns
    -------
    NullLaw

    Examples
    --------
    >>> from sklearn_breaks.distributions import sup_wald
    >>> round(sup_wald(2, trim=0.15).isf(0.05), 2)
    11.87
    >>> round(sup_wald(2, trim=0.15, n_samples=100).isf(0.05), 1)
    11.0
    """
    return SupWald(
        check_count("df", df),
        check_trim(trim),
        check_count("n_samples", n_samples, 2, optional=True),
        check_count("extra_df", extra_df, 0),
    )


@dataclass(frozen=True)
class SupWald(PositiveLaw):
    """The supremum of a squared standardised Bessel bridge; see :func:`sup_wald`."""

    df: int
    trim: tuple[float, float]
    n_samples: int | None
    extra_df: int

    def _log_tail(self, x: Array) -> Array:
        first, last = self.trim
        if self.n_samples is not None:
            first, last = _candidate_rows(self.trim, self.n_samples)
        # The standardised bridge is a stationary process in the time of the log odds.
        duration = np.ptp(special.logit(self.trim))
        if first >= last or not duration:
            return chi2_logsf(self.df + self.extra_df, x)
        if self.extra_df:
            alone = replace(self, extra_df=0)
            return add_chi2(alone.logsf, self.df, self.extra_df, x)
        if self.n_samples is None:
            return log_passage_probability(self.df, duration, x)
        return _log_tail_on_grid(self.df, first, last, self.n_samples, x)


def _candidate_rows(trim: tuple[float, float], n_samples: int) -> tuple[int, int]:
    # The slack keeps row k when its fraction k / n_samples was rounded.
    first = math.ceil(trim[0] * n_samples - 1e-6)
    last = math.floor(trim[1] * n_samples + 1e-6)
    return max(first, 1), min(last, n_samples - 1)


def _log_tail_on_grid(df: int, first: float, last: float, n_samples: int, x: Array) -> Array:
    """Return the tail over rows ``first`` to ``last`` as the continuous tail of a higher level.

    A grid sees the share ``nu(drift * sqrt(step))`` of the continuous crossings (Siegmund,
    1985). The level is raised by the amount that thins crossings by the mean of that share.
    """
    # The mean maximum of m random steps is that of a continuous time m + 1/2, less overshoot.
    start, stop = special.logit(np.divide([first - 0.25, last + 0.25], n_samples)).tolist()
    half_times = (start + (stop - start) * _NODES) / 2
    root_steps = np.cosh(half_times) * (2 / math.sqrt(n_samples))
    radius = np.sqrt(np.minimum(x, 1e100))
    drift = np.maximum(radius - (df - 1) / radius, 0.05)
    seen = _siegmund_nu(drift[:, None] * root_steps) @ _WEIGHTS
    shift = -np.log(seen) / drift
    tail = log_passage_probability(df, stop - start, x + shift * (2 * radius + shift))
    return np.maximum(tail, chi2_logsf(df, x))


def _siegmund_nu(mu: Array) -> Array:
    """Return Siegmund's ``nu``, which falls from one at zero to ``2 / mu**2``."""
    return np.interp(mu, *_nu_table()) / (1 + mu * mu / 2)


@cache
def _nu_table() -> tuple[Array, Array]:
    """Return points ``mu`` and the bounded function ``nu(mu) (1 + mu**2 / 2)``."""
    mu = np.geomspace(1e-4, 1e3, 400)
    share = np.exp(-OVERSHOOT * mu)  # exact to the second order
    large = mu > 0.4
    k = np.arange(1, 400)
    series = special.ndtr(-mu[large, None] * np.sqrt(k) / 2) @ (2 / k)
    share[large] = 2 / mu[large] ** 2 * np.exp(-series)
    return np.append(0.0, mu), np.append(1.0, share * (1 + mu**2 / 2))
