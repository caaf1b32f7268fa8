"""A smooth law from simulated draws, with an extrapolated tail."""

import sys
from abc import abstractmethod
from collections.abc import Iterator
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


def seeded_generator(*key: int) -> np.random.Generator:
    """Return a generator that depends on ``key`` alone, so that a law is a fixed function."""
    return np.random.default_rng(key)


def squared_radii(df: int, times: Array, n_paths: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield a stationary squared Ornstein-Uhlenbeck radius at each of the rising ``times``.

    The radius is a Markov process, so a step is exact and costs the same in any dimension.
    """
    square = np.zeros(n_paths)
    for step in np.diff(times, prepend=-np.inf):
        if df:
            variance = -np.expm1(-step)
            along = np.sqrt(np.exp(-step) * square)
            along += np.sqrt(variance) * rng.standard_normal(n_paths)
            square = along**2
            if df == 2:  # much quicker than a gamma variable of shape 1/2
                square += variance * rng.standard_normal(n_paths) ** 2
            elif df > 2:
                square += variance * rng.chisquare(df - 1, n_paths)
        yield square


def log_mean_exp_half(values: Iterator[Array], weights: Array) -> Array:
    """Return the log of the weighted mean of ``exp(values / 2)``, path by path."""
    peak, total = np.zeros(1), np.zeros(1)
    for value, weight in zip(values, weights / weights.sum(), strict=True):
        # The sum is held relative to the running peak, so that it cannot overflow.
        half = value / 2
        higher = np.maximum(peak, half)
        total = total * np.exp(peak - higher) + weight * np.exp(half - higher)
        peak = higher
    return np.maximum(peak + np.log(total), 0.0)
