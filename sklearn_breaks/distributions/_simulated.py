"""A smooth law from simulated draws, with an extrapolated tail."""

import sys
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._base import PositiveLaw
from sklearn_breaks.distributions._chi2 import chi2_logsf

# Quantiles with fewer draws beyond them are too noisy to anchor the tail.
_DRAWS_BEYOND_LAST_KNOT = 150


@dataclass(frozen=True)
class Tail:
    """Far out, ``slope * x**power`` has the tail of a shifted chi-square of ``df``."""

    df: int
    slope: float
    power: float = 1.0

    @classmethod
    def of_product(cls, df: int, variance: float) -> "Tail":
        """Return the tail of a chi-square of `df` times a squared normal of this variance.

        Its root has an exponential tail, and for a large df the spread of half a chi-square of
        twice as many degrees of freedom.
        """
        return cls(2 * df, 2 / variance**0.5, power=0.5)


class SimulatedLaw(PositiveLaw):
    """A law known through draws, simulated from a fixed seed when it is first evaluated.

    A point is mapped to the chi-square scale of its `Tail`: piecewise linearly through the
    simulated quantiles, and with the theoretical slope beyond the last. So the tail is
    continuous, strictly decreasing and of the right exponential rate.
    """

    @abstractmethod
    def _draw(self) -> Array:
        """Return the draws, the same on every call."""

    @abstractmethod
    def _tail(self) -> Tail: ...

    def _log_tail(self, x: Array) -> Array:
        tail = self._tail()
        knots, matches = self._knots()
        y = x**tail.power
        with np.errstate(over="ignore"):
            matched = np.interp(y, knots, matches) + tail.slope * np.maximum(y - knots[-1], 0)
        return chi2_logsf(tail.df, np.minimum(matched, sys.float_info.max))

    @lru_cache(maxsize=1024)  # noqa: B019 - equal laws share one simulation
    def _knots(self) -> tuple[Array, Array]:
        draws = self._draw()
        tail = self._tail()
        last = special.ndtri(1 - min(_DRAWS_BEYOND_LAST_KNOT / draws.size, 0.05))
        levels = special.ndtr(np.linspace(special.ndtri(20 / draws.size), last, 48))
        knots = np.quantile(draws, levels) ** tail.power
        return np.append(0.0, knots), np.append(0.0, special.chdtri(tail.df, 1 - levels))


def count_paths(n_steps: int) -> int:
    """Return how many paths fit in a fixed amount of work."""
    return min(200_000, 20_000_000 // n_steps)
