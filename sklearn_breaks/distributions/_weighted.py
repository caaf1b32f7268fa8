"""Laws of weighted means of a path, and of its exponential at any rate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._quadratic_form import leading_terms, log_tail
from sklearn_breaks.distributions._simulated import (
    SimulatedLaw,
    Tail,
    count_paths,
    log_mean_exp_half,
    seeded_generator,
    squared_radii,
)

_MAX_NODES = 400


class Term(NamedTuple):
    """The squared norm of a Gaussian process of dimension `df`, on the unit interval.

    Each kind is a stationary Ornstein-Uhlenbeck process in its own time and scale.
    """

    kind: Literal["standardised bridge", "bridge", "motion", "constant"]
    df: int

    def times(self, s: Array) -> Array:
        if self.kind == "constant":
            return np.zeros(len(s))
        return np.log(s) if self.kind == "motion" else special.logit(s)

    def variances(self, s: Array) -> Array:
        return {"bridge": s * (1 - s), "motion": s}.get(self.kind, np.ones(len(s)))

    def paths(self, s: Array, n_paths: int, rng: np.random.Generator) -> Iterator[Array]:
        radii = squared_radii(self.df, self.times(s), n_paths, rng)
        return map(np.multiply, self.variances(s), radii)

    def spectrum(self, s: Array, weights: Array) -> Array:
        """Return the descending weights of the chi-squares that add up to its weighted mean."""
        scale = np.sqrt(weights * self.variances(s))
        correlation = np.exp(-np.abs(np.subtract.outer(self.times(s), self.times(s))) / 2)
        return np.linalg.eigvalsh(correlation * np.outer(scale, scale))[::-1]


@dataclass(frozen=True, repr=False)
class WeightedMean(SimulatedLaw):
    """The law of ``log sum(weights * exp(rate * Q / 2))``, or at rate 0 of ``sum(weights * Q)``.

    ``Q`` is the sum of the terms at the fractions, times a chi-square of `factor_df` if any.
    """

    terms: tuple[Term, ...]
    fractions: tuple[float, ...]
    weights: tuple[float, ...]
    rate: float
    factor_df: int

    def __repr__(self) -> str:
        return f"WeightedMean(terms={self.terms}, rate={self.rate:g})"

    def _log_tail(self, x: Array) -> Array:
        if self.rate or self.factor_df:
            return super()._log_tail(x)
        s = np.array(self.fractions)
        spectra = [term.spectrum(s, np.array(self.weights)) for term in self.terms]
        chi_squares = [
            leading_terms(spectrum, spectrum.sum(), term.df)
            for spectrum, term in zip(spectra, self.terms, strict=True)
        ]
        return log_tail(np.vstack(chi_squares), x)

    def _tail(self) -> Tail:
        # The largest variance sets the rate at which the tail falls.
        s = np.array(self.fractions)
        if self.rate:
            variances = [term.variances(s).max() * self.rate / 2 for term in self.terms]
        else:
            variances = [term.spectrum(s, np.array(self.weights))[0] for term in self.terms]
        if self.factor_df:
            return Tail(2 * self.factor_df, 2 / math.sqrt(max(variances)), power=0.5)
        return Tail(sum(term.df for term in self.terms), 1 / max(variances))

    def _draw(self) -> Array:
        s = np.array(self.fractions)
        weights = np.array(self.weights)
        rng = seeded_generator(4, *(term.df for term in self.terms))
        n_paths = count_paths(len(s) * len(self.terms))
        factor = rng.chisquare(self.factor_df, n_paths) if self.factor_df else np.ones(n_paths)
        parts = zip(*(term.paths(s, n_paths, rng) for term in self.terms), strict=True)
        process = (factor * np.sum(values, axis=0) for values in parts)
        if self.rate:
            return log_mean_exp_half((self.rate * values for values in process), weights)
        return np.asarray(sum(map(np.multiply, weights, process)))


def weighted_mean(
    terms: list[Term], fractions: Array, weights: Array, rate: float, factor_df: int = 0
) -> WeightedMean:
    """Return the law for rising fractions with positive weights, merging close neighbours."""
    terms = [term for term in terms if term.df]
    weights = weights / weights.sum()
    times = special.logit(fractions)
    # The peaks of exp(Q / 2) are about 1 / Q wide in this time. Half the nodes follow the time
    # and half the weight, so that neither a wide range nor a narrow bump is summarised coarsely.
    span = times[-1] - times[0]
    n_nodes = np.clip(2 * span * (sum(term.df for term in terms) + 10), 64, _MAX_NODES)
    progress = (times - times[0]) / (span or 1.0) + np.cumsum(weights) - weights / 2
    node = np.unique(np.floor(progress / 2 * n_nodes), return_inverse=True)[1]
    merged = np.bincount(node, weights)
    centers = np.bincount(node, weights * fractions) / merged
    return WeightedMean(
        tuple(terms), tuple(centers.tolist()), tuple(merged.tolist()), rate, factor_df
    )
