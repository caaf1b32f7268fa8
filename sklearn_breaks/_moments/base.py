"""The moment model."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Self

import numpy as np

from sklearn_breaks._linalg import orthonormalize
from sklearn_breaks._typing import Array

if TYPE_CHECKING:
    from sklearn_breaks._moments.affine import AffineModel
    from sklearn_breaks._moments.linear import LinearModel

ALL_ROWS = slice(None)


class MomentModel(ABC):
    """Moment conditions bound to rows in time order, in standardised coordinates.

    Parameters `theta` are centred on a first estimate and scaled so that a unit step moves
    the moments by about their own size; the moments are close to uncorrelated with unit
    variance. Tolerances everywhere else rely on this. Methods take a batch of b parameter
    vectors, and time is the last axis of every array.

    Attributes
    ----------
    origin, basis
        The user's parameters are ``origin + basis @ theta``.
    coordinates
        Shape (p, p_user): the move in `theta` for a unit move in each user's parameter.
    loadings, whitening
        The user's moments are ``loadings @ moments``, and `whitening` maps them back.
    changing
        Which of the user's parameters may break.
    instruments
        Shape (q, n) where the moments are instruments times a residual, else None.
    exact
        Whether the moments vanish in every row, up to rounding.
    is_settled
        False if the search for the first estimate did not converge.
    """

    n_rows: int
    origin: Array
    basis: Array
    coordinates: Array
    loadings: Array
    whitening: Array
    changing: Array
    instruments: Array | None = None
    bounds: tuple[Array, Array] | None = None
    exact: bool = False
    is_settled: bool = True
    is_affine: bool = False
    has_constant_jacobian: bool = False

    @property
    def n_params(self) -> int:
        return self.basis.shape[1]

    @property
    def n_moments(self) -> int:
        return self.loadings.shape[1]

    @abstractmethod
    def evaluate(self, theta: Array, rows: slice = ALL_ROWS) -> Array:
        """Return the moments, of shape (b, q, n)."""

    @abstractmethod
    def jacobian(self, theta: Array, weights: Array, rows: slice = ALL_ROWS) -> Array:
        """Return the sum of the rows' derivatives under weights (b, n), as (b, q, p)."""

    @abstractmethod
    def take(self, rows: slice | Array) -> Self:
        """Return the same conditions bound to some of the rows."""

    @abstractmethod
    def linearize(self) -> "LinearModel | AffineModel":
        """Return the first-order expansion at the origin."""

    def residuals(self, theta: Array, rows: slice = ALL_ROWS) -> Array:
        """Return the residuals, of shape (b, n), of a model that has instruments."""
        raise TypeError("These moments are not declared as instruments times a residual.")

    def at_origin(self) -> Array:
        """Return the moments at the first estimate, of shape (q, n)."""
        return self.evaluate(np.zeros((1, self.n_params)))[0]

    def to_params(self, theta: Array) -> Array:
        return self.origin + theta @ self.basis.T

    def split_directions(self) -> tuple[Array, Array]:
        """Return orthonormal columns for the moves in `theta` that may break, and the rest."""
        if self.changing.all():
            return np.eye(self.n_params), np.empty((self.n_params, 0))
        order = np.argsort(~self.changing, kind="stable")
        found = orthonormalize(self.coordinates.T[order], precision=1e-12)
        rotation = found.vectors.T / np.sqrt(self.n_params)
        n_changing = found.kept[: self.changing.sum()].sum()
        return rotation[:, :n_changing], rotation[:, n_changing:]

    def regime_maps(self, n_regimes: int) -> list[Array]:
        """Return the matrices that pick each regime's `theta` out of a joint vector.

        The joint vector lists each regime's changing parameters, then the shared ones.
        """
        changing, shared = self.split_directions()
        return [np.hstack([np.kron(unit, changing), shared]) for unit in np.eye(n_regimes)]
