"""Moments given by a user's function."""

import copy
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np

from sklearn_breaks._gmm.moments.affine import AffineModel
from sklearn_breaks._gmm.moments.base import ALL_ROWS, AffineMoments, MomentModel
from sklearn_breaks._gmm.moments.directions import (
    FiniteDifferences,
    difference_step,
    root_mean_square,
)
from sklearn_breaks._gmm.moments.linear import LinearModel
from sklearn_breaks._gmm.moments.smoothness import has_jump
from sklearn_breaks._gmm.moments.user_functions import ResidualMoments, RowFunction, checked
from sklearn_breaks._utils.linalg import EXACT_PRECISION, orthonormalize
from sklearn_breaks._utils.typing import Array

_DERIVATIVE_PRECISION = 1e-8
# Rounding errors are taken this many times larger, so that their effect can be measured.
_MAGNIFIED = 1e4


class FunctionModel(MomentModel):
    """The moments ``function(params, X, y)``, centred on `start` until `recentered`.

    `function` returns shape (n, q_user). `derivative`, if given, returns (n, q_user, p_user).
    `limits` are the lower and upper bounds on the user's parameters.
    """

    can_recenter = True

    def __init__(
        self,
        function: RowFunction,
        X: Array,
        y: Array | None,
        start: Array,
        *,
        derivative: RowFunction | None,
        limits: tuple[Array, Array],
        changing: Array,
    ) -> None:
        self.function = function
        self.derivative = derivative
        self.limits = limits
        self.X = X
        self.y = y
        self.changing = changing
        self.n_rows = len(X)
        self.known_starts = (start,)
        self._n_user_moments: int | None = None
        self.start_at(start)
        self._first_scales = self.scales

    def start_at(self, start: Array) -> None:
        """Standardise roughly, by the size of each moment at the start."""
        values = self.call(start)
        self._n_user_moments = values.shape[1]
        if not np.isfinite(values).all():
            rows, columns = np.nonzero(~np.isfinite(values))
            raise ValueError(
                f"The moment function returned non-finite values at theta0, first in row "
                f"{rows[0]}, moment {columns[0]}. Choose a theta0 at which every moment is "
                "defined, and give bounds to keep the search there."
            )
        # A moment may vanish at the start by accident, so nothing is dropped yet.
        sizes = root_mean_square(values)
        self.center(start, self._natural_scales(start, sizes))
        sizes[sizes == 0] = 1.0
        self.loadings = np.diag(sizes)
        self.whitening = np.diag(1 / sizes)
        self.instruments = None
        self.exact = False

    def restarted(self, params: Array) -> Self:
        model = copy.copy(self)
        model.start_at(params)
        return model

    def other_starts(self, tried: Array) -> Iterator[Array]:
        """Yield theta0, a perturbation of it, points nearer zero, then points further around.

        A perturbation escapes a saddle point or a singularity. Nearer zero, a link function such
        as the logistic is not saturated.
        """
        theta0 = self.known_starts[0]
        sizes = np.where(theta0 == 0, self._first_scales, np.abs(theta0))
        alternating = np.resize([1.0, -1.0], len(theta0))
        starts = [theta0, theta0 + sizes / 2, theta0 / 10, 0 * theta0]
        for signs in (-1.0, alternating, -alternating, 1.0):
            if self.converged:
                starts.append(self.origin + 2 * signs * self.scales)
            else:
                starts.append(theta0 + 2 * signs * sizes)
        seen = [tried]
        for start in np.clip(starts, *self.limits):
            if not any(np.array_equal(start, other) for other in seen):
                seen.append(start)
                yield start

    def jumps(self) -> bool:
        """Whether the moments are discontinuous on both sides of the estimate.

        One side may hold a harmless pole. A user's Jacobian is taken to allow for the jumps.
        """
        if self.derivative is not None or self.exact:
            return False
        move = 1 + np.cos(np.arange(self.n_params)) / 2
        with np.errstate(all="ignore"):
            sizes = root_mean_square(self.call(self.origin))
            sizes[sizes == 0] = np.inf

            def along(sign: float) -> Callable[[float], Array]:
                return lambda share: self.call(self.to_params(sign * share * move)) / sizes

            try:
                return has_jump(along(1.0)) and has_jump(along(-1.0))
            except (ArithmeticError, ValueError):
                return False  # the function's domain ends nearby

    def call(self, params: Array, rows: slice = ALL_ROWS) -> Array:
        """Return the user's moments, of shape (n, q_user)."""
        return self._call("moment", self.function, params, rows, self._n_user_moments)

    def _call(
        self, name: str, function: RowFunction, params: Array, rows: slice, *shape: int | None
    ) -> Array:
        X = self.X[rows]
        y = None if self.y is None else self.y[rows]
        with np.errstate(all="ignore"):  # the solver backs away from non-finite values
            return checked(name, function(params.copy(), X, y), (len(X), *shape))

    def center(self, params: Array, scales: Array, basis: Array | None = None) -> None:
        """Set the origin and basis of `theta`, and the bounds and difference step that follow."""
        self.origin = params
        self.scales = scales
        self.basis = np.diag(scales) if basis is None else basis
        steps = self.basis.diagonal()
        self.coordinates = np.linalg.inv(self.basis / scales[:, None]) / scales
        self.step = difference_step(np.max(np.abs(params) / scales))
        if np.isfinite(self.limits).any():
            self.bounds = (self.limits[0] - params) / steps, (self.limits[1] - params) / steps

    def to_params(self, theta: Array) -> Array:
        params = super().to_params(theta)
        return params if self.bounds is None else np.clip(params, *self.limits)

    def _natural_scales(self, params: Array, sizes: Array) -> Array:
        with np.errstate(all="ignore"):
            differences = FiniteDifferences(self.call, params, self.limits)
            return differences.natural_scales(np.where(sizes > 0, sizes, np.inf))

    def _differentiate(self, function: Callable[[Array], Array], params: Array) -> Array:
        """Return central differences with respect to `theta`, stacked on a new first axis."""
        return FiniteDifferences(function, params, self.limits).slopes(self.basis, self.step)

    def _slopes(self, params: Array, rows: slice) -> Array:
        """Return the derivatives of the user's moments, of shape (p, n, q_user)."""
        if self.derivative is None:
            return self._differentiate(lambda point: self.call(point, rows), params)
        slopes = self._call(
            "jacobian", self.derivative, params, rows, self._n_user_moments, len(params)
        )
        return np.tensordot(self.basis, slopes, (0, 2))

    def jacobian_error(self) -> float:
        """Return the relative gap between the user's Jacobian and central differences."""
        if self.derivative is None:
            return 0.0
        differences = FiniteDifferences(
            lambda at: self.whitening @ self.call(at).sum(0), self.origin, self.limits
        )
        given = self._slopes(self.origin, ALL_ROWS).sum(1) @ self.whitening.T
        with np.errstate(all="ignore"):
            near = differences.slopes(self.basis, self.step)
            far = differences.slopes(self.basis, 7 * self.step)
            size = np.linalg.norm(near)
            # Differences say nothing about moments that jump, whose Jacobian is an approximation.
            is_smooth = np.linalg.norm(near - far) < 1e-3 * size
            return float(np.linalg.norm(given - near) / size) if is_smooth else 0.0

    def _rounding(self, params: Array, values: Array) -> Array:
        """Return how much of each moment (q_user,) rounding of the parameters could explain.

        It is measured by calling the function, since a badly scaled derivative can be huge.
        """
        # Parameters whose solution is zero only ever approach it.
        errors = EXACT_PRECISION * np.abs(params) + 1e-40 * self._first_scales
        steps = np.where(params < self.limits[1], _MAGNIFIED, -_MAGNIFIED) * errors
        moved = np.clip(params + np.diag(steps), *self.limits)
        changes = [root_mean_square(self.call(each) - values) for each in moved]
        return np.nan_to_num(np.sum(changes, axis=0) / _MAGNIFIED, posinf=0.0)

    def recentered(self, theta: Array) -> Self:
        """Return the model standardised at `theta`, less the moments redundant there."""
        params = self.to_params(theta)
        values = self.call(params)
        model = copy.copy(self)
        with np.errstate(all="ignore"):
            values = values * (root_mean_square(values) > self._rounding(params, values))
            model.exact = not values.any()
            if model.exact:  # there is no scale to standardise by
                model.center(params, self.scales, self.basis)
                return model
            sizes = root_mean_square(values)
            model.rescale(params, sizes)
        series = values.T
        if isinstance(self.function, ResidualMoments):
            residual = self._residual(params, ALL_ROWS)
            model.residual_scale = float(root_mean_square(residual))
            series = self.declared_instruments(params).T * model.residual_scale
        steps = 2.0 ** np.frexp(sizes)[1]  # so that no square overflows
        whitened = orthonormalize(series / steps[:, None], 1e-12)
        model.loadings = whitened.coordinates.T * steps[:, None]
        model.whitening = whitened.weights.T / steps
        model.step = max(model.step, difference_step(np.max(np.abs(model.whitening) @ sizes)))
        if isinstance(self.function, ResidualMoments):
            model.instruments = whitened.vectors
        return model

    def rescale(self, params: Array, sizes: Array) -> None:
        """Centre on `params`, along directions that move the moments by about their `sizes`."""
        scales = self._natural_scales(params, sizes)
        self.center(params, scales, self.basis * (scales / self.scales))
        if len(params) > 1:
            basis = FiniteDifferences(self.call, params, self.limits).decorrelated(
                self.basis,
                self._slopes(params, ALL_ROWS),
                np.where(sizes > 0, sizes, np.inf),
                np.argsort(~self.changing, kind="stable"),
                self.step,
            )
            if np.isfinite(basis).all() and np.linalg.cond(basis / scales[:, None]) < 1e15:
                self.center(params, scales, basis)

    def declared_instruments(self, params: Array, rows: slice = ALL_ROWS) -> Array:
        """Return the user's instruments, of shape (n, q_user)."""
        assert isinstance(self.function, ResidualMoments)
        return self._call(
            "instruments", self.function.instruments, params, rows, self._n_user_moments
        )

    def instruments_at(self, theta: Array, rows: slice) -> Array:
        declared = self.declared_instruments(self.to_params(theta), rows)
        return (self.whitening * self.residual_scale) @ declared.T

    def _residual(self, params: Array, rows: slice) -> Array:
        assert isinstance(self.function, ResidualMoments)
        return self._call("residual", self.function.residual, params, rows)

    def residuals(self, theta: Array, rows: slice = ALL_ROWS) -> Array:
        found = [self._residual(params, rows) for params in self.to_params(theta)]
        return np.array(found) * self._is_inexact(theta) / self.residual_scale

    def evaluate(self, theta: Array, rows: slice = ALL_ROWS) -> Array:
        with np.errstate(all="ignore"):
            found = [self.whitening @ self.call(at, rows).T for at in self.to_params(theta)]
            moments = np.array(found)
            return moments * self._is_inexact(theta)[:, None] if self.exact else moments

    def _is_inexact(self, theta: Array) -> Array:
        """Return a mask (b, 1), False at the origin of an exact fit, whose moments are zero."""
        return np.logical_or(theta.any(1, keepdims=True), not self.exact)

    def jacobian(self, theta: Array, weights: Array, rows: slice = ALL_ROWS) -> Array:
        with np.errstate(all="ignore"):
            sums = [
                row_weights @ self._slopes(params, rows)
                for params, row_weights in zip(self.to_params(theta), weights, strict=True)
            ]
            return self.whitening @ np.array(sums).mT

    def take(self, rows: slice | Array) -> Self:
        model = copy.copy(self)
        model.X = self.X[rows]
        model.y = None if self.y is None else self.y[rows]
        model.n_rows = len(model.X)
        if self.instruments is not None:
            model.instruments = self.instruments[:, rows]
        return model

    def linearize(self) -> AffineMoments:
        at = np.zeros((1, self.n_params))
        if self.instruments is None:
            slopes = self.whitening @ self._slopes(self.origin, ALL_ROWS).mT
            values = self.evaluate(at)[0]
            return AffineModel(values, slopes, self.changing, _DERIVATIVE_PRECISION / 100)
        slopes = self._differentiate(lambda point: self._residual(point, ALL_ROWS), self.origin)
        return LinearModel(
            -slopes / self.residual_scale,
            self.residuals(at)[0],
            np.ones(self.n_params, dtype=bool),
            self.instruments,
            self.changing,
            _DERIVATIVE_PRECISION,
        )
