"""Moment conditions at fixed parameters, in the form that the monitors take."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sklearn_breaks._utils.typing import Array

# A residual below this share of the terms that cancelled in it is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Rows:
    """The residuals and instruments (`directions`) of n rows, and their losses.

    The moments are each residual times the constant and times each direction.
    """

    residuals: Array  # (k, n)
    directions: Array  # (q, n); the constant is implied
    plain: Array  # (m, n): series whose mean is monitored. The last, if any, is the loss

    @classmethod
    def of(cls, residuals: Array, directions: Array | None = None) -> Self:
        """Return rows that have no loss."""
        nothing = np.empty((0, residuals.shape[1]))
        return cls(residuals, nothing if directions is None else directions, nothing)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.residuals for part in parts], axis=1),
            np.concatenate([part.directions for part in parts], axis=1),
            np.concatenate([part.plain for part in parts], axis=1),
        )

    def __len__(self) -> int:
        return self.residuals.shape[1]

    def take(self, rows: slice | Array) -> Self:
        return type(self)(self.residuals[:, rows], self.directions[:, rows], self.plain[:, rows])

    def copy(self) -> Self:
        """Return rows that share no memory with the caller's data."""
        return type(self)(self.residuals.copy(), self.directions.copy(), self.plain.copy())


class RowNames(NamedTuple):
    """What users call the series of `Rows`."""

    residuals: Sequence[str]  # empty for a model with one residual that needs no name
    directions: Sequence[str]  # named for what a shift in each means, such as "effect of price"


def without_rounding(residuals: Array, magnitudes: Array) -> Array:
    """Set to zero the residuals that are only rounding error in terms of these magnitudes."""
    return residuals * (np.abs(residuals) > _ROUNDING * magnitudes)
