"""The Gaussian processes in the tests' limits, and weighted means of their squares.

Throughout, `s` holds rising fractions of the sample, and `weights` has the same shape.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from sklearn_breaks._utils.typing import Array


class Term(NamedTuple):
    """The squared norm of a Gaussian process of dimension `df`, on the unit interval.

    Each kind is a stationary Ornstein-Uhlenbeck process in its own time and scale.
    """

    kind: Literal["standardised bridge", "bridge", "motion", "constant"]
    df: int

    def times(self, s: Array) -> Array:
        return {"constant": 0 * s, "motion": np.log(s)}.get(self.kind, special.logit(s))

    def variances(self, s: Array) -> Array:
        return {"bridge": s * (1 - s), "motion": s}.get(self.kind, np.ones(len(s)))

    def paths(self, s: Array, n_paths: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield draws, of shape (n_paths,), at each fraction in turn.

        The norm is a Markov process, so a step is exact and costs the same in any dimension.
        """
        square = np.zeros(n_paths)
        steps = np.diff(self.times(s), prepend=-np.inf)
        for step, scale in zip(steps, self.variances(s), strict=True):
            variance = -np.expm1(-step)
            along = np.sqrt(np.exp(-step) * square)
            square = (along + np.sqrt(variance) * rng.standard_normal(n_paths)) ** 2
            if self.df == 2:  # much quicker than a gamma variable of shape 1/2
                square += variance * rng.standard_normal(n_paths) ** 2
            elif self.df > 2:
                square += variance * rng.chisquare(self.df - 1, n_paths)
            yield scale * square

    def spectrum(self, s: Array, weights: Array) -> Array:
        """Return the descending weights of the chi-squares that add up to its weighted sum."""
        scale = np.sqrt(weights * self.variances(s))
        correlation = np.exp(-np.abs(np.subtract.outer(self.times(s), self.times(s))) / 2)
        return np.linalg.eigvalsh(correlation * np.outer(scale, scale))[::-1]


def draw_means(
    terms: Sequence[Term],
    s: Array,
    weights: Array,
    rate: float,
    rng: np.random.Generator,
    factor: Array,
) -> Array:
    """Draw the log weighted mean of ``exp(rate * Q / 2)``, or at rate 0 the weighted mean of Q.

    Q is the sum of the terms, times a `factor` of shape (n_paths,).
    """
    parts = zip(*(term.paths(s, len(factor), rng) for term in terms if term.df), strict=True)
    peak = total = np.zeros(1)
    for values, weight in zip(parts, weights / weights.sum(), strict=True):
        value = reduce(np.add, values) * factor
        if rate:
            # The sum is held relative to the running peak, so that it cannot overflow.
            value *= rate / 2
            higher = np.maximum(peak, value)
            total = total * np.exp(peak - higher)
            value = np.exp(value - higher)
            peak = higher
        total = total + weight * value
    return np.maximum(peak + np.log(total), 0.0) if rate else total


def midpoints(start: float, stop: float, n_steps: int) -> Array:
    """Return the centres of equal steps."""
    return start + (stop - start) * (np.arange(n_steps) + 0.5) / n_steps
