"""The law of resampled statistics."""

from dataclasses import dataclass, field

import numpy as np

from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._arguments import as_points
from sklearn_breaks.distributions._base import NullLaw


@dataclass(frozen=True)
class Empirical(NullLaw):
    """The share of ``values`` at or above a statistic.

    ``statistic > isf(alpha)`` holds exactly when ``sf(statistic) <= alpha`` (Andrews, 2002,
    equations 2.3 to 2.5), so ``isf`` is infinite at a level that no statistic attains.

    Parameters
    ----------
    values : array-like of shape (n_values,)
        Statistics drawn under the null. A read-only copy is kept, in the given order.
    add_one : bool, default=False
        Count the observed statistic among the values, as a bootstrap test does.
    """

    values: Array = field(repr=False)
    add_one: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", as_points(self.values, "values"))
        self.values.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Empirical):
            return NotImplemented
        return self.add_one == other.add_one and np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return self.values.size

    def _pvalue(self, count: Array) -> Array:
        return (count + self.add_one) / (self.values.size + self.add_one)

    def _sf(self, x: Array) -> Array:
        return self._pvalue(self.values.size - np.searchsorted(np.sort(self.values), x))

    def _logsf(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._sf(x))

    def _cdf(self, x: Array) -> Array:
        return 1 - self._sf(x)

    def _isf(self, alpha: Array) -> Array:
        # Comparing alpha with the very p-values that sf returns leaves no room for rounding.
        attainable = self._pvalue(np.arange(self.values.size + 1))
        descending = np.concatenate([[np.inf], np.sort(self.values)[::-1], [-np.inf]])
        return descending[np.searchsorted(attainable, alpha, side="right")]

    def _ppf(self, q: Array) -> Array:
        # One minus 0.9 falls just short of 0.1, which would skip an order statistic.
        return self._isf(1 - q + np.finfo(float).eps)
