"""The moment model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sklearn_breaks._utils.linalg import orthonormalize
from sklearn_breaks._utils.typing import Array

ALL_ROWS = slice(None)


class Regression(NamedTuple):
    """The series behind the moments ``instruments * (residual - theta @ regressors)``.

    Instruments and regressors are each orthonormal, and start with the same `n_exog` series.
    """

    instruments: Array  # (q, n)
    regressors: Array  # (p, n)
    residual: Array  # (n,), at the origin
    first_stage: Array  # (q, p)
    n_exog: int


class Defect(StrEnum):
    """Why a model's derivatives at its first estimate say nothing, and what to do about it."""

    NOT_FINITE = (
        "The derivatives of the moments are non-finite at every start tried. Choose a theta0 "
        "inside the region where the moments are defined, or give bounds."
    )
    FLAT = (
        "The moments do not respond to the parameters at any start tried. If they saturate, start "
        "nearer the solution; if they are step functions, smooth them."
    )
    FADING = (
        "The moments fade away as the parameters run off, as in a logit whose classes are "
        "separated, so there is no finite estimate. Drop the column to blame, or give bounds."
    )
    JUMPS = (
        "The moments jump as the parameters move, so their derivatives are meaningless. Replace "
        "each indicator by a smooth step, such as expit(residual / bandwidth)."
    )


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
    defect
        Why nothing can be inferred from that estimate, if so.
    landmarks
        Values of the user's parameters from which a doubtful fit is started again.
    is_least_squares
        Whether there is a `regression`, and its regressors are its only instruments.
    can_recenter
        Whether the first estimate has to be searched for, through `recentered`.
    row_scales
        Shape (n,), where the rows are weighted: the factor by which each has been multiplied.
    residual_scale
        The user's residuals are this times `residuals`.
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
    converged: bool = True
    defect: Defect | None = None
    known_starts: tuple[Array, ...] = ()
    is_affine: bool = False
    is_least_squares: bool = False
    has_constant_jacobian: bool = False
    can_recenter: bool = False
    residual_scale: float = 1.0
    min_rows: int = 0  # of a regime, where the number of moments is not the limit
    row_scales: Array | None = None

    @property
    def regression(self) -> Regression | None:
        """The series of a linear regression, if the model is one. They open faster paths."""
        return None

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
    def linearize(self) -> "AffineMoments":
        """Return the first-order expansion at the origin."""

    def residuals(self, theta: Array, rows: slice = ALL_ROWS) -> Array:
        """Return the residuals, of shape (b, n), of a model that has instruments."""
        raise TypeError("These moments are not declared as instruments times a residual.")

    def instruments_at(self, theta: Array, rows: slice) -> Array:
        """Return the instruments (q, n), which may depend on one parameter vector."""
        assert self.instruments is not None
        return self.instruments[:, rows]

    def recentered(self, theta: Array) -> Self:
        """Return the model standardised at `theta`, if it `can_recenter`."""
        raise NotImplementedError

    def other_starts(self, tried: Array) -> Iterator[Array]:
        """Yield user's parameters, the most promising first, for a search that began at `tried`."""
        return iter(())

    def restarted(self, params: Array) -> Self:
        """Return the model as it would be if it had started from one of its `other_starts`."""
        raise NotImplementedError

    def window_sums(self, thetas: Array, starts: Array, size: int) -> Array:
        """Return the sums (b, q) of the moments in short windows, each at its own parameters."""
        sums = np.empty((len(starts), self.n_moments))
        for index, first in enumerate(starts):
            sums[index] = self.evaluate(thetas[index, None], slice(first, first + size))[0].sum(1)
        return sums

    def window_series(self, thetas: Array, starts: Array, size: int, instruments: bool) -> Array:
        """Return such windows' instruments, if wanted, then residuals: shape (q + 1, size, b)."""
        stack = np.empty((self.n_moments + 1 if instruments else 1, size, len(starts)))
        for index, (theta, first) in enumerate(zip(thetas, starts, strict=True)):
            window = slice(first, first + size)
            stack[-1, :, index] = self.residuals(theta[None], window)[0]
            if instruments:
                stack[:-1, :, index] = self.instruments_at(theta, window)
        return stack

    def at_origin(self) -> Array:
        """Return the moments at the first estimate, of shape (q, n)."""
        return self.evaluate(np.zeros((1, self.n_params)))[0]

    def to_params(self, theta: Array) -> Array:
        return self.origin + theta @ self.basis.T

    def to_theta(self, params: Array) -> Array:
        return (params - self.origin) @ self.coordinates.T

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
        return [np.hstack([np.kron(axis, changing), shared]) for axis in np.eye(n_regimes)]


class AffineMoments(MomentModel):
    """A model whose moments are ``[theta, 1] @ terms``, so that prefix sums can scan it."""

    is_affine = True
    may_have_outliers = True  # False where the rare large errors are the signal

    @abstractmethod
    def terms(self, rows: slice = ALL_ROWS) -> Array:
        """Return the moments' slopes, then their values at the origin: shape (p + 1, q, n)."""

    @abstractmethod
    def resample(self, signs: Array) -> Self:
        """Return a wild bootstrap draw, in which the parameters do not change."""

    @cached_property
    def slopes(self) -> Array:
        """The first `terms`: shape (p, q, n), or (p, q, 1) if they are the same in every row."""
        return self.terms()[:-1]

    @cached_property
    def values(self) -> Array:
        """The last of the `terms`: shape (q, n)."""
        return self.terms()[-1]

    def linearize(self) -> Self:
        return self

    def errors(self, theta: Array, rows: slice = ALL_ROWS) -> Array:
        """Return what one parameter vector leaves: the moments, or a regression's residual."""
        return self.evaluate(theta[None], rows)[0]

    @property
    def series(self) -> Array | None:
        """The user's own series (k, n), if the model is each of them less a fit."""
        return None

    def with_series(self, series: Array) -> Self:
        """Return the same model of other `series`."""
        raise NotImplementedError

    def on_series_scale(self, errors: Array) -> Array:
        """Return `errors` in the user's units: those of the `series`, or else of the moments."""
        return self.loadings @ errors

    def own_errors(self) -> Array:
        """Return the errors at the first estimate, in the user's units."""
        return self.on_series_scale(self.errors(np.zeros(self.n_params)))

    def shifted(self, amounts: Array) -> Self:
        """Return the same model with these amounts, in the user's units, added to its errors."""
        assert self.series is not None
        return self.with_series(self.series + amounts)

    @property
    def squares(self) -> Array | None:
        """Where breaks are dated by a sum of squares that the moments do not show: its terms.

        Their shape is (p + 1, p + 1, n). A row adds ``[theta, -1]' N [theta, -1]``, and a constant.
        """
        return None

    @property
    def takes_regressors(self) -> bool:
        return self.regression is not None

    def with_regressors(self, columns: Array, changing: bool) -> Self:
        """Return the model with more exogenous regressors (k, n), if it `takes_regressors`."""
        raise NotImplementedError

    @property
    def drift(self) -> "tuple[AffineMoments, Array] | None":
        """Where every parameter has a trend: the model without it, and the time."""
        return None

    def design(self) -> Array:
        """Return the directions in which each row is informative, of shape (dim, k, n)."""
        return self.slopes
