"""The law of resampled statistics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._arguments import as_points
from sklearn_breaks.distributions._base import NullLaw


@dataclass(frozen=True, init=False, repr=False, eq=False)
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

    values: Array
    add_one: bool

    def __init__(self, values: ArrayLike, *, add_one: bool = False) -> None:
        copy = as_points(values, "values")
        if copy.ndim != 1 or copy.size == 0:
            raise ValueError(
                f"values must be one-dimensional and not empty; got shape {copy.shape}."
            )
        copy.flags.writeable = False
        object.__setattr__(self, "values", copy)
        object.__setattr__(self, "add_one", bool(add_one))

    def __repr__(self) -> str:
        return f"Empirical(<{self.values.size} values>, add_one={self.add_one})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Empirical):
            return NotImplemented
        return self.add_one == other.add_one and np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return hash((self.values.size, self.add_one))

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
