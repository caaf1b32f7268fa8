"""Laws of weighted means of a path, and of its exponential at any rate."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._processes import Term, draw_means
from sklearn_breaks.distributions._quadratic_form import leading_terms, log_tail
from sklearn_breaks.distributions._simulated import (
    SimulatedLaw,
    Tail,
    count_paths,
)

_MAX_NODES = 400


@dataclass(frozen=True)
class WeightedMean(SimulatedLaw):
    """The law of ``log sum(weights * exp(rate * Q / 2))``, or at rate 0 of ``sum(weights * Q)``.

    ``Q`` is the sum of the terms at the fractions, times a chi-square of `factor_df` if any.
    """

    terms: tuple[Term, ...]
    fractions: tuple[float, ...] = field(repr=False)
    weights: tuple[float, ...] = field(repr=False)
    rate: float
    factor_df: int = field(repr=False)

    def _spectrum(self, term: Term) -> Array:
        return term.spectrum(np.array(self.fractions), np.array(self.weights))

    def _log_tail(self, x: Array) -> Array:
        if self.rate or self.factor_df:
            return super()._log_tail(x)
        chi_squares = []
        for term in self.terms:
            spectrum = self._spectrum(term)
            chi_squares.append(leading_terms(spectrum, spectrum.sum(), term.df))
        return log_tail(np.vstack(chi_squares), x)

    def _tail(self) -> Tail:
        # The largest variance sets the rate at which the tail falls.
        s = np.array(self.fractions)
        if self.rate:
            variance = max(term.variances(s).max() for term in self.terms) * self.rate / 2
        else:
            variance = max(self._spectrum(term)[0] for term in self.terms)
        if self.factor_df:
            return Tail.of_product(self.factor_df, variance)
        return Tail(sum(term.df for term in self.terms), 1 / variance)

    def _draw(self) -> Array:
        s = np.array(self.fractions)
        rng = np.random.default_rng([4, *(term.df for term in self.terms)])
        n_paths = count_paths(len(s) * len(self.terms))
        factor = rng.chisquare(self.factor_df, n_paths) if self.factor_df else np.ones(n_paths)
        return draw_means(self.terms, s, np.array(self.weights), self.rate, rng, factor)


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
