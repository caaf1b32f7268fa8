"""Batches of estimation problems, and their solutions.

Shapes use b for the number of problems, q for the moments, p for the parameters of one side, and P
for the joint parameters of all the sides. A *side* is a subsample, such as a regime.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from sklearn_breaks._gmm.moments import MomentModel, RowWindows, Windows
from sklearn_breaks._utils.linalg import apply, psd_inverse, quadratic_form
from sklearn_breaks._utils.typing import Array

W = TypeVar("W", bound=Windows, covariant=True)

EVERY = slice(None)  # selects all the problems of a batch
# Curvature below this share of the largest counts as none.
FLAT = 1e-13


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

    def require_ok(self, rows: str, remedy: str) -> None:
        """Raise if the fit to these rows, on which a test rests, failed."""
        if self:
            raise ValueError(
                f"The fit to {rows} {self.describe()}, so there is no statistic. {remedy}"
            )


class Quadratic(NamedTuple):
    """The second-order expansion of b criteria, each about its own point."""

    value: Array  # (b,)
    gradient: Array  # (b, p)
    curvature: Array  # (b, p, p): the Gauss-Newton approximation to the Hessian

    @classmethod
    def of_gmm(cls, sums: Array, jacobian: Array, weight: Array) -> Self:
        """Expand ``sums' weight sums``, given shapes (b, q), (b, q, p) and (b, q, q)."""
        weighted = 2 * jacobian.mT @ weight
        return cls(quadratic_form(sums, weight), apply(weighted, sums), weighted @ jacobian)

    def newton_step(self) -> Array:
        """Return the steps to the minima, of shape (b, p)."""
        return -apply(psd_inverse(self.curvature, FLAT)[0], self.gradient)

    def decrease(self) -> Array:
        """Return how far the minima lie below the values."""
        return -np.vecdot(self.gradient, self.newton_step()) / 2

    def is_finite(self) -> Array:
        return np.isfinite(self.value + self.gradient.sum(1) + self.curvature.sum((1, 2)))


@dataclass(frozen=True)
class FitBatch(Generic[W]):
    """A batch of problems, each over one or more sides with their own weight or multiplier.

    Side i has the parameters ``maps[i] @ joint``, with a map of shape (p, P).
    """

    sides: Sequence[W]
    maps: Sequence[Array]

    @staticmethod
    def whole(model: MomentModel) -> "FitBatch[RowWindows]":
        """Return the one problem of fitting all the rows."""
        return FitBatch.restricted(RowWindows.whole(model))

    @classmethod
    def restricted(cls, *sides: W) -> Self:  # type: ignore[misc]
        """Return the problems in which the sides share all their parameters."""
        return cls(sides, [np.eye(sides[0].model.n_params)] * len(sides))

    @classmethod
    def unrestricted(cls, *sides: W) -> Self:  # type: ignore[misc]
        """Return the problems in which each side has its own changing parameters."""
        return cls(sides, sides[0].model.regime_maps(len(sides)))

    @property
    def model(self) -> MomentModel:
        return self.sides[0].model

    @property
    def shape(self) -> tuple[int, int]:
        """The shape (b, P) of the joint parameters."""
        return len(self.sides[0].counts), self.maps[0].shape[1]

    @property
    def n_restrictions(self) -> int:
        """The number of overidentifying restrictions."""
        return len(self.sides) * self.model.n_moments - self.shape[1]

    @property
    def bounds(self) -> Array:
        """The lower and upper bounds of the joint parameters, or two infinities."""
        if self.model.bounds is None:
            return np.array([-np.inf, np.inf])
        # Only models whose maps merely permute the parameters have bounds.
        return np.take(self.model.bounds, np.sum(self.maps, axis=0).argmax(0), axis=1)

    def thetas(self, joint: Array) -> list[Array]:
        """Return each side's parameters, of shape (b, p)."""
        return [joint @ selection.T for selection in self.maps]

    def at(self, joint: Array) -> Iterator[tuple[W, Array]]:
        """Pair each side with its parameters."""
        return zip(self.sides, self.thetas(joint), strict=True)

    def joint(self, thetas: Sequence[Array]) -> Array:
        """Return the joint parameters nearest to those of the sides."""
        uses = np.square(self.maps).sum((0, 1))
        return np.full(self.shape, sum(map(np.matmul, thetas, self.maps)) / uses)

    def joint_matrix(self, matrices: Iterable[Array]) -> Array:
        """Add up the sides' matrices, of shape (..., p, p), in the joint parameters."""
        pairs = zip(self.maps, matrices, strict=True)
        return np.add.reduce([selection.T @ matrix @ selection for selection, matrix in pairs])

    def total(self, parts: Iterable[Quadratic]) -> Quadratic:
        """Add up the sides' criteria, in the joint parameters."""
        values, gradients, curvatures = zip(*parts, strict=True)
        gradient = np.hstack(gradients) @ np.vstack(self.maps)
        return Quadratic(np.add.reduce(values), gradient, self.joint_matrix(curvatures))


@dataclass(frozen=True)
class Side:
    """One side's solution, for each of b problems."""

    theta: Array  # (b, p)
    criterion: Array  # (b,), on the scale of a chi-square
    sums: Array  # (b, q)
    jacobian: Array  # (b, q, p)
    variance: Array  # (b, q, q), of the sums at theta
    weight: Array  # (b, q, q), the one that the estimate used

    def information(self) -> Array:
        """Return G' V^-1 G, of shape (b, p, p)."""
        return self.jacobian.mT @ psd_inverse(self.variance)[0] @ self.jacobian

    def expansion(self, weight: Array) -> Quadratic:
        """Expand the GMM criterion with this weight about the solution."""
        return Quadratic.of_gmm(self.sums, self.jacobian, weight)

    def j_statistic(self) -> Array:
        return quadratic_form(self.sums, self.weight)

    def lm_statistic(self) -> Array:
        """Return the LM statistics of the overidentifying restrictions, which for GMM are J."""
        return self.j_statistic()


@dataclass(frozen=True)
class Fit:
    """The solutions of a `FitBatch`."""

    sides: Sequence[Side]
    status: Array  # (b,) of Status
    n_iter: int

    @classmethod
    def join(cls, fits: Sequence[Self]) -> Self:
        """Return separate fits as the sides of one, with the worst status of each problem."""
        sides = [side for fit in fits for side in fit.sides]
        return cls(sides, np.max([fit.status for fit in fits], axis=0), fits[0].n_iter)

    @property
    def criterion(self) -> Array:
        return np.sum([side.criterion for side in self.sides], axis=0)

    @property
    def thetas(self) -> list[Array]:
        return [side.theta for side in self.sides]
