"""The functionals of a path, and their limit laws under no break."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from sklearn_breaks import distributions
from sklearn_breaks._search.score_statistic import shares, sup_law
from sklearn_breaks._stability.paths import Path
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions import NullLaw
from sklearn_breaks.distributions._weighted import Term, weighted_mean

FUNCTIONALS = ("sup", "ave", "exp")
# A motion is a bridge that is tied down far away: here, after this many samples' lengths.
_FAR_AWAY = 10**6


@dataclass(frozen=True, eq=False)
class Prior:
    """The breaks that "ave" and "exp" are to have most power against."""

    weights: Array | None = None  # positive, one for each split; None is equal weights
    distance: float = np.inf  # Andrews and Ploberger's c, for "exp"

    @property
    def is_default(self) -> bool:
        return self.weights is None and self.distance == np.inf

    def rate(self, functional: str) -> float:
        """Return what multiplies half the path in the exponential, or zero if there is none."""
        return 1 / (1 + 1 / self.distance) if functional == "exp" else 0.0

    def weights_of(self, splits: Array) -> Array:
        return np.ones(len(splits)) if self.weights is None else self.weights

    def reversed(self) -> Self:
        return self if self.weights is None else replace(self, weights=self.weights[::-1])

    def law(
        self, functional: str, terms: list[Term], fractions: Array, factor_df: int = 0
    ) -> NullLaw:
        weights = self.weights_of(fractions)
        return weighted_mean(terms, fractions, weights, self.rate(functional), factor_df)


NO_PRIOR = Prior()


def reduce_path(values: Array, functional: str, prior: Prior = NO_PRIOR) -> float:
    """Return the "sup", "ave" or "exp" of a path, leaving out failed candidates."""
    solved = ~np.isnan(values)
    if not solved.any():
        return np.nan
    if functional == "sup":
        return float(values[solved].max())
    weights = prior.weights_of(values)[solved]
    if functional == "ave":
        return float(np.average(values[solved], weights=weights))
    exponents = prior.rate(functional) * values[solved] / 2
    return float(special.logsumexp(exponents, b=weights) - np.log(weights.sum()))


def limit_law(
    functional: str, path: Path, splits: Array, n_rows: int, prior: Prior = NO_PRIOR
) -> NullLaw:
    """Return the law of a path's functional. That of "sup" allows for the grid of splits."""
    df = max(path.df, 1)
    trim = shares(splits, n_rows)
    if not prior.is_default:
        terms = [Term("standardised bridge", df), Term("constant", path.extra_df)]
        return prior.law(functional, terms, splits / n_rows)
    if functional != "sup":
        family = distributions.ave_wald if functional == "ave" else distributions.exp_wald
        return family(df, trim, extra_df=path.extra_df)
    return sup_law(df, splits, n_rows, path.extra_df)


def one_side_law(
    side: int, functional: str, path: Path, splits: Array, n_rows: int, prior: Prior = NO_PRIOR
) -> NullLaw:
    """Return the law for one side's J statistic, a squared standardised Brownian motion."""
    if side:
        splits = n_rows - splits[::-1]
        prior = prior.reversed()
    return limit_law(functional, path, splits, n_rows * _FAR_AWAY, prior)
