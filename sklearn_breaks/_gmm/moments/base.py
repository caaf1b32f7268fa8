"""The interface of moment conditions bound to data."""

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
    """The arrays of a linear model, with moments ``instruments * (residual - theta @ regressors)``.

    Instruments and regressors are each orthonormal, and start with the same `n_exog` series.
    """

    instruments: Array  # (q, n)
    regressors: Array  # (p, n)
    residual: Array  # (n,), at the origin
    first_stage: Array  # (q, p)
    n_exog: int


class Defect(StrEnum):
    """Why the Jacobian at the first estimate is unusable. The values are messages for users."""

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
    """Moment conditions bound to n rows in time order, in standardised coordinates.

    The p parameters `theta` are centred on a first estimate, and scaled so that a step of length
    one moves the moments by about their own size. The q moments are close to uncorrelated, with
    variance one. Tolerances everywhere else rely on this. The user's own parameters and moments
    number p_user and q_user, redundant ones included. Methods take a batch of b parameter
    vectors, as `theta` of shape (b, p), and time is the last axis of every array.

    Attributes
    ----------
    n_rows : int
    origin : ndarray of shape (p_user,)
    basis : ndarray of shape (p_user, p)
        The user's parameters are ``origin + basis @ theta``.
    coordinates : ndarray of shape (p, p_user)
        The inverse map: `theta` is ``coordinates @ (params - origin)``.
    loadings : ndarray of shape (q_user, q)
        The user's moments are ``loadings @ moments``.
    whitening : ndarray of shape (q, q_user)
        The inverse map, from the user's moments to the standardised ones.
    changing : ndarray of shape (p_user,)
        Mask of the parameters that may break.
    instruments : ndarray of shape (q, n) or None
        Set if the moments are instruments times one residual.
    bounds : pair of ndarrays of shape (p,), or None
        The lower and upper bounds on `theta`.
    exact : bool
        Whether the moments are zero in every row, up to rounding.
    converged : bool
        Whether the search for the first estimate converged.
    defect : Defect or None
        Why nothing can be inferred from that estimate, if so.
    known_starts : tuple of ndarrays of shape (p_user,)
        Starting values from which a doubtful fit is tried again.
    is_affine : bool
        Whether the moments are affine in the parameters; see `AffineMoments`.
    is_least_squares : bool
        Whether there is a `regression`, and its regressors are its only instruments.
    has_constant_jacobian : bool
        Whether every row has the same derivatives, as in a model of means.
    can_recenter : bool
        Whether the first estimate is found iteratively, through `recentered`.
    residual_scale : float
        The user's residuals are this times `residuals`.
    min_rows : int
        The fewest rows in a regime, where the number of moments is not the limit.
    row_scales : ndarray of shape (n,) or None
        If the rows are weighted, the factor by which each has been multiplied.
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
    min_rows: int = 0
    row_scales: Array | None = None

    @property
    def regression(self) -> Regression | None:
        """The arrays of a linear regression, if the model is one, for the fast paths."""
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
        """Yield starting values (p_user,) other than `tried`, the most promising first."""
        return iter(())

    def restarted(self, params: Array) -> Self:
        """Return a copy standardised at `params`, one of its `other_starts`."""
        raise NotImplementedError

    def window_sums(self, thetas: Array, starts: Array, size: int) -> Array:
        """Return the moment sums (b, q) over `size` rows from each start, at its own theta."""
        sums = np.empty((len(starts), self.n_moments))
        for index, first in enumerate(starts):
            sums[index] = self.evaluate(thetas[index, None], slice(first, first + size))[0].sum(1)
        return sums

    def window_series(self, thetas: Array, starts: Array, size: int, instruments: bool) -> Array:
        """Return the instruments and then the residuals in the windows of `window_sums`.

        The shape is (q + 1, size, b), or (1, size, b) without the `instruments`.
        """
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
        """Return orthonormal bases (p, c) and (p, p - c) of the changing and shared `theta`."""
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
        """Return the errors at one `theta` (p,): moments (q, n), or a residual (1, n)."""
        return self.evaluate(theta[None], rows)[0]

    @property
    def series(self) -> Array | None:
        """The observed series (k, n), if the errors are those minus their fitted values."""
        return None

    def with_series(self, series: Array) -> Self:
        """Return the same model with `series` replaced."""
        raise NotImplementedError

    def on_series_scale(self, errors: Array) -> Array:
        """Rescale `errors` to the user's `series`, or else to the user's moments."""
        return self.loadings @ errors

    def own_errors(self) -> Array:
        """Return the errors (k, n) at the first estimate, on the user's scale."""
        return self.on_series_scale(self.errors(np.zeros(self.n_params)))

    def shifted(self, amounts: Array) -> Self:
        """Return the same model with `amounts` (k, n) added to its `own_errors`."""
        assert self.series is not None
        return self.with_series(self.series + amounts)

    @property
    def squares(self) -> Array | None:
        """Each row's least-squares cost, if breaks are dated by that and not by the moments.

        The shape is (p + 1, p + 1, n). A row with matrix N costs ``[theta, -1]' N [theta, -1]``,
        plus a constant.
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
        """If every parameter has a linear trend: the model without it, and the times (n,)."""
        return None

    def design(self) -> Array:
        """Return the rows' design, (dim, k, n): the `slopes`, or a regression's instruments."""
        return self.slopes
