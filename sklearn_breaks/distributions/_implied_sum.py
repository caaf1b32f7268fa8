"""The law of the statistic built on partial sums of implied probabilities."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from sklearn_breaks._utils.options import check_choice, check_count
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._arguments import Trim, check_trim
from sklearn_breaks.distributions._base import NullLaw
from sklearn_breaks.distributions._processes import Term, draw_means, midpoints
from sklearn_breaks.distributions._simulated import (
    SimulatedLaw,
    Tail,
    count_paths,
)
from sklearn_breaks.distributions._sup_wald import OVERSHOOT

_BRIDGE = Term("bridge", 1)
_N_STEPS = 96


def implied_sum(df: int, trim: Trim = 0.15, *, functional: str = "sup") -> NullLaw:
    """Return the law of Guay and Lamarche's partial-sum test of implied probabilities.

    It is a functional of ``Q(s) = ((B(s) - s B(1))' B(1))**2``, with ``B`` a Brownian motion
    of dimension ``df``: a chi-square of ``df`` times an independent squared Brownian bridge.
    The log of the tail falls as ``sqrt(x)``. The first evaluation runs a seeded simulation.

    Parameters
    ----------
    df : int
        Number of overidentifying restrictions.
    trim : float or (float, float), default=0.15
        The share left out at each end, or the first and last candidate fraction.
    functional : {"sup", "ave", "exp"}, default="sup"
        The supremum of ``Q``, its mean, or the log of the mean of ``exp(Q / 2)``.

    Returns
    -------
    NullLaw

    Examples
    --------
    >>> from sklearn_breaks.distributions import implied_sum
    >>> round(implied_sum(2, functional="ave").isf(0.05), 1)
    1.6
    """
    check_choice("functional", functional, ("sup", "ave", "exp"))
    return ImpliedSum(check_count("df", df), check_trim(trim), functional)


@dataclass(frozen=True)
class ImpliedSum(SimulatedLaw):
    """A functional of a squared bridge times a chi-square; see :func:`implied_sum`."""

    df: int
    trim: tuple[float, float]
    functional: str

    def _fractions(self) -> Array:
        first, last = self.trim
        return midpoints(first, last, _N_STEPS if first < last else 1)

    def _tail(self) -> Tail:
        s = self._fractions()
        variance = _BRIDGE.variances(np.clip([0.5], *self.trim)).item()
        if self.functional == "ave":
            variance = _BRIDGE.spectrum(s, np.full_like(s, 1 / len(s)))[0]
        return Tail.of_product(self.df, variance / 2 if self.functional == "exp" else variance)

    def _draw(self) -> Array:
        s = self._fractions()
        rng = np.random.default_rng((3, self.df))
        factor = rng.chisquare(self.df, count_paths(_N_STEPS))
        if self.functional != "sup":
            return draw_means([_BRIDGE], s, np.ones_like(s), self.functional == "exp", rng, factor)
        highest = reduce(np.maximum, _BRIDGE.paths(s, len(factor), rng))
        # The path between grid points rises above them by this much on average.
        missed = OVERSHOOT * np.sqrt(np.ptp(self.trim) / len(s))
        return factor * (np.sqrt(highest) + missed) ** 2
