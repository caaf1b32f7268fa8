"""The law of the statistic built on partial sums of implied probabilities."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from sklearn_breaks._utils.options import check_count
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._arguments import Trim, check_trim
from sklearn_breaks.distributions._base import NullLaw
from sklearn_breaks.distributions._simulated import (
    SimulatedLaw,
    Tail,
    log_mean_exp_half,
    seeded_generator,
    squared_radii,
)
from sklearn_breaks.distributions._sup_wald import OVERSHOOT

_N_PATHS = 200_000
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
    if functional not in ("sup", "ave", "exp"):
        raise ValueError(f"functional must be 'sup', 'ave' or 'exp'; got {functional!r}.")
    return ImpliedSum(check_count("df", df), check_trim(trim), functional)


@dataclass(frozen=True)
class ImpliedSum(SimulatedLaw):
    """A functional of a squared bridge times a chi-square; see :func:`implied_sum`."""

    df: int
    trim: tuple[float, float]
    functional: str

    def _fractions(self) -> Array:
        first, last = self.trim
        n_steps = _N_STEPS if first < last else 1
        return first + (last - first) * (np.arange(n_steps) + 0.5) / n_steps

    def _tail(self) -> Tail:
        s = self._fractions()
        covariance = np.minimum.outer(s, s) * (1 - np.maximum.outer(s, s))
        if self.functional == "ave":
            variance = np.linalg.eigvalsh(covariance)[-1] / s.size
        else:
            widest = min(max(0.5, self.trim[0]), self.trim[1])
            variance = widest * (1 - widest) / (2 if self.functional == "exp" else 1)
        # The root of a product of chi-squares has an exponential tail, and for a large df
        # the spread of half a chi-square of 2 df.
        return Tail(2 * self.df, 2 / math.sqrt(variance), power=0.5)

    def _draw(self) -> Array:
        s = self._fractions()
        rng = seeded_generator(3, self.df)
        factor = rng.chisquare(self.df, _N_PATHS)
        radii = squared_radii(1, special.logit(s), _N_PATHS, rng)
        squares = (at * (1 - at) * radius for at, radius in zip(s, radii, strict=True))
        if self.functional == "ave":
            return factor * sum(squares) / s.size
        if self.functional == "exp":
            return log_mean_exp_half((factor * square for square in squares), np.ones(s.size))
        # The path between grid points rises above them by this much on average.
        missed = OVERSHOOT * math.sqrt((self.trim[1] - self.trim[0]) / s.size)
        return factor * (np.sqrt(reduce(np.maximum, squares)) + missed) ** 2
