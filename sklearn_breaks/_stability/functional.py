"""The functionals that make a test of a path, and their limit laws under no break."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sklearn_breaks import distributions
from sklearn_breaks._search.score_statistic import shares, sup_law
from sklearn_breaks._utils.options import check_choice
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions import NullLaw
from sklearn_breaks.distributions._processes import Term
from sklearn_breaks.distributions._weighted import weighted_mean

# A Brownian motion is a bridge that returns to zero far away: here, after this many samples.
_FAR_AWAY = 10**6


@dataclass(frozen=True, eq=False)
class Functional:
    """The maximum, mean or log mean exponential of a path (Andrews and Ploberger, 1994)."""

    name: str = "sup"
    distance: float = np.inf  # their c, for "exp"
    weights: Array | None = None  # positive, one for each split; None is equal weights

    def __post_init__(self) -> None:
        check_choice("functional", self.name, ("sup", "ave", "exp"))

    @property
    def is_standard(self) -> bool:
        """Whether its laws are those of `distributions`."""
        return self.weights is None and self.distance == np.inf

    @property
    def _rate(self) -> float:
        """What multiplies half the path in the exponential, or zero if there is none."""
        return 1 / (1 + 1 / self.distance) if self.name == "exp" else 0.0

    def _weights_of(self, splits: Array) -> Array:
        return np.ones(len(splits)) if self.weights is None else self.weights

    def __call__(self, values: Array) -> float:
        """Return the test statistic of a path, leaving out the candidates that are NaN."""
        solved = ~np.isnan(values)
        if not solved.any():
            return np.nan
        weights = self._weights_of(values)[solved]
        values = values[solved]
        if self.name == "sup":
            return float(values.max())
        if self.name == "ave":
            return float(np.average(values, weights=weights))
        return float(special.logsumexp(self._rate * values / 2, b=weights) - np.log(weights.sum()))

    def law(self, df: int, splits: Array, n_rows: int, extra_df: int = 0) -> NullLaw:
        """Return the law for a squared standardised Brownian bridge, plus a chi-square."""
        if not self.is_standard:
            terms = [Term("standardised bridge", df), Term("constant", extra_df)]
            return self.weighted_law(terms, splits / n_rows)
        if self.name == "sup":
            return sup_law(df, splits, n_rows, extra_df)
        family = distributions.ave_wald if self.name == "ave" else distributions.exp_wald
        return family(df, shares(splits, n_rows), extra_df=extra_df)

    def one_side_law(self, side: int, df: int, splits: Array, n_rows: int) -> NullLaw:
        """Return the law for the J statistic before (0) or after (1) the splits.

        That tends to a squared standardised Brownian motion, which starts at the sample's end.
        """
        if not side:
            return self.law(df, splits, n_rows * _FAR_AWAY)
        mirrored = replace(self, weights=None if self.weights is None else self.weights[::-1])
        return mirrored.law(df, n_rows - splits[::-1], n_rows * _FAR_AWAY)

    def implied_sum_law(self, df: int, splits: Array, n_rows: int) -> NullLaw:
        """Return the law for the squared partial sums of the implied probabilities."""
        if self.is_standard:
            return distributions.implied_sum(df, shares(splits, n_rows), functional=self.name)
        return self.weighted_law([Term("bridge", 1)], splits / n_rows, df)

    def weighted_law(self, terms: list[Term], fractions: Array, factor_df: int = 0) -> NullLaw:
        """Return the law of "ave" or "exp" of any sum of terms; see `weighted_mean`."""
        return weighted_mean(terms, fractions, self._weights_of(fractions), self._rate, factor_df)
