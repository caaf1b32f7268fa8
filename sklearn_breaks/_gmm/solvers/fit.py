"""Estimation problems and their solutions."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Generic, Self, TypeVar

import numpy as np

from sklearn_breaks._gmm.moments import MomentModel, Windows
from sklearn_breaks._utils.linalg import psd_inverse
from sklearn_breaks._utils.typing import Array

W = TypeVar("W", bound=Windows, covariant=True)


class Status(IntEnum):
    """How one fit of a batch ended."""

    OK = 0
    NOT_CONVERGED = 1
    NOT_FINITE = 2
    OUTSIDE_HULL = 3
    INCOMPATIBLE = 4  # each side has a solution, but they have none in common

    def describe(self) -> str:
        return (
            "converged",
            "did not converge",
            "had non-finite moments",
            "had zero outside the convex hull of the moments",
            "had no parameters that suit both sides",
        )[self]


@dataclass(frozen=True)
class FitBatch(Generic[W]):
    """A batch of problems, each over one or more sides with their own weight or multiplier.

    Side i has the parameters ``maps[i] @ joint``. One side gives an ordinary fit, identity
    maps the restricted partial-sample fit, and `MomentModel.regime_maps` the unrestricted.
    """

    sides: Sequence[W]
    maps: Sequence[Array]

    @classmethod
    def restricted(cls, *sides: W) -> Self:  # type: ignore[misc]
        return cls(sides, [np.eye(sides[0].model.n_params)] * len(sides))

    @classmethod
    def unrestricted(cls, *sides: W) -> Self:  # type: ignore[misc]
        return cls(sides, sides[0].model.regime_maps(len(sides)))

    @property
    def model(self) -> MomentModel:
        return self.sides[0].model

    @property
    def shape(self) -> tuple[int, int]:
        """The number of problems and the length of the joint parameter vector."""
        return len(self.sides[0].counts), self.maps[0].shape[1]

    @property
    def is_exactly_identified(self) -> bool:
        return self.n_restrictions == 0

    @property
    def n_restrictions(self) -> int:
        return len(self.sides) * self.model.n_moments - self.shape[1]

    def thetas(self, joint: Array) -> list[Array]:
        return [joint @ picker.T for picker in self.maps]

    def joint(self, thetas: Sequence[Array]) -> Array:
        """Return the joint vectors nearest to the sides' parameter vectors."""
        uses = sum((picker**2).sum(0) for picker in self.maps)
        total = sum(theta @ picker for theta, picker in zip(thetas, self.maps, strict=True))
        return np.broadcast_to(total / uses, self.shape).copy()

    @property
    def bounds(self) -> tuple[Array, Array] | None:
        if self.model.bounds is None:
            return None
        # Only models whose maps merely permute the parameters have bounds.
        source = sum(self.maps[1:], self.maps[0]).argmax(0)
        return self.model.bounds[0][source], self.model.bounds[1][source]


@dataclass(frozen=True)
class Side:
    """One side's solution, for each of b problems."""

    theta: Array  # (b, p)
    criterion: Array  # (b,), on the scale of a chi-square
    sums: Array  # (b, q)
    jacobian: Array  # (b, q, p)
    variance: Array  # (b, q, q), of the sums at theta
    weight: Array  # (b, q, q), the one that the estimate used
    multiplier: Array | None = None  # (b, q), for GEL
    slope: Array | None = None  # (b, p), of half of GEL's criterion

    def information(self) -> Array:
        """Return G' V^-1 G."""
        return self.jacobian.mT @ psd_inverse(self.variance)[0] @ self.jacobian


@dataclass(frozen=True)
class Fit:
    """The solutions of a `FitBatch`."""

    sides: Sequence[Side]
    status: Array  # (b,) of Status
    n_iter: int

    @property
    def criterion(self) -> Array:
        return np.sum([side.criterion for side in self.sides], axis=0)

    @property
    def thetas(self) -> list[Array]:
        return [side.theta for side in self.sides]
