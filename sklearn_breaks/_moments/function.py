"""Moments given by a user's function."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_breaks._linalg import orthonormalize
from sklearn_breaks._moments.affine import AffineModel
from sklearn_breaks._moments.base import ALL_ROWS, MomentModel
from sklearn_breaks._moments.linear import LinearModel
from sklearn_breaks._typing import Array

RowFunction = Callable[[Array, Array, Array | None], Any]

_STEP = 6e-6  # the cube root of machine precision, best for central differences
_DERIVATIVE_PRECISION = 1e-8


@dataclass(frozen=True)
class ResidualMoments:
    """A moment function declared as instruments times one residual.

    Pass it as `moments` to `GMM` or `GEL`. Declaring the form makes available the 2SLS
    weight, ``cov="homoskedastic"``, and the end-of-sample statistics that use residuals.

    Parameters
    ----------
    residual : callable
        ``residual(theta, X, y)`` returns shape (n_samples,).
    instruments : callable
        ``instruments(theta, X, y)`` returns shape (n_samples, n_moments).

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_breaks import GMM, ResidualMoments
    >>> poisson = ResidualMoments(
    ...     residual=lambda theta, X, y: y - np.exp(X @ theta),
    ...     instruments=lambda theta, X, y: X,
    ... )
    >>> GMM(poisson, [0.0]).fit(np.ones((4, 1)), [1, 2, 2, 3]).params_.round(4)
    array([0.6931])
    """

    residual: RowFunction
    instruments: RowFunction

    def __call__(self, theta: Array, X: Array, y: Array | None) -> Array:
        instruments = _checked("instruments", self.instruments(theta, X, y), (len(X), None))
        return instruments * _checked("residual", self.residual(theta, X, y), (len(X),))[:, None]


def _checked(name: str, result: Any, shape: tuple[int | None, ...]) -> Array:
    """Return a user's function's result as floats, if it has the shape (None is any)."""
    result = np.asarray(result, dtype=float)
    if result.ndim != len(shape) or any(
        wanted not in (None, found) for wanted, found in zip(shape, result.shape, strict=True)
    ):
        wanted = str(shape).replace("None", "n_moments")
        raise ValueError(
            f"The {name} function returned shape {result.shape}, but must return shape "
            f"{wanted}: one row for each of the {shape[0]} rows of X it is given. It is also "
            "called on parts of the sample, so it should read data from its arguments only."
        )
    return result


class FunctionModel(MomentModel):
    """The moments ``function(params, X, y)``, centred on `start` until `recentered`."""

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
        self.function, self.derivative, self.limits = function, derivative, limits
        self.X, self.y, self.changing = X, y, changing
        self.n_rows = len(X)
        self._width: int | None = None
        values = self.call(start)
        self._width = values.shape[1]
        if not np.isfinite(values).all():
            rows, columns = np.nonzero(~np.isfinite(values))
            raise ValueError(
                f"The moment function returned non-finite values at theta0, first in row "
                f"{rows[0]}, moment {columns[0]}. Choose a theta0 at which every moment is "
                "defined, and give bounds to keep the search there."
            )
        # A moment may vanish at the start by accident, so nothing is dropped yet.
        sizes = _root_mean_square(values)
        sizes[sizes == 0] = 1.0
        self._center(start, self._natural_scales(start, values))
        self.loadings, self.whitening = np.diag(sizes), np.diag(1 / sizes)

    def call(self, params: Array, rows: slice = ALL_ROWS) -> Array:
        """Return the user's moments, of shape (n, q_user)."""
        return self._call("moment", self.function, params, rows, self._width)

    def _call(
        self, name: str, function: RowFunction, params: Array, rows: slice, *shape: Any
    ) -> Array:
        X, y = self.X[rows], None if self.y is None else self.y[rows]
        with np.errstate(all="ignore"):  # the solver backs away from non-finite values
            return _checked(name, function(params.copy(), X, y), (len(X), *shape))

    def _center(self, params: Array, scales: Array) -> None:
        self.origin, self.scales = params, scales
        self.basis, self.coordinates = np.diag(scales), np.diag(1 / scales)
        self._steps = np.maximum(_STEP * scales, 1e-7 * np.abs(params))
        if np.isfinite(self.limits).any():
            self.bounds = (self.limits[0] - params) / scales, (self.limits[1] - params) / scales

    def to_params(self, theta: Array) -> Array:
        params = self.origin + theta * self.scales
        return params if self.bounds is None else np.clip(params, *self.limits)

    def _natural_scales(self, params: Array, values: Array) -> Array:
        """Return, for each parameter, the move that changes the moments by their own size."""
        sizes = _root_mean_square(values)
        sizes[sizes == 0] = np.inf
        scales = np.where(params == 0, 1.0, np.abs(params))
        for j in range(len(params)):
            step = 1e-3 * scales[j]
            for _ in range(12):
                ends = self._neighbours(params, j, step)
                with np.errstate(all="ignore"):
                    change = np.max(
                        _root_mean_square(self.call(ends[1]) - self.call(ends[0])) / sizes
                    )
                if 1e-5 < change < 1e-1:
                    scales[j] = (ends[1][j] - ends[0][j]) / change
                    break
                step *= np.clip(1e-3 / max(change, 1e-300), 1e-6, 1e6) if change < np.inf else 1e-3
        return scales

    def _neighbours(self, params: Array, j: int, step: float) -> tuple[Array, Array]:
        below, above = params.copy(), params.copy()
        below[j] = max(params[j] - step, self.limits[0][j])
        above[j] = min(params[j] + step, self.limits[1][j])
        return below, above

    def _differentiate(self, function: Callable[[Array], Array], params: Array) -> Array:
        """Return central differences with respect to `theta`, stacked on a new first axis."""
        slopes = []
        with np.errstate(all="ignore"):
            for j, step in enumerate(self._steps):
                below, above = self._neighbours(params, j, step)
                run = (above[j] - below[j]) / self.scales[j]
                slopes.append((function(above) - function(below)) / run)
        return np.array(slopes)

    def _slopes(self, params: Array, rows: slice) -> Array:
        """Return the derivatives of the user's moments, of shape (p, n, q_user)."""
        if self.derivative is None:
            return self._differentiate(lambda point: self.call(point, rows), params)
        slopes = self._call("jacobian", self.derivative, params, rows, self._width, len(params))
        return np.moveaxis(slopes * self.scales, -1, 0)

    def recentered(self, theta: Array) -> Self:
        """Return the model standardised at `theta`, less the moments redundant there."""
        params = self.to_params(theta)
        values = self.call(params)
        scales = self._natural_scales(params, values)
        model = copy.copy(self)
        # Moments that are rounding error beside the parameters give no scale to go by.
        model.exact = not values.any() or bool(np.any(scales < 1e-12 * np.abs(params)))
        model._center(params, self.scales if model.exact else scales)
        if model.exact:
            return model
        series = values.T
        if isinstance(self.function, ResidualMoments):
            residual = self._residual(params, ALL_ROWS)
            model.residual_scale = float(_root_mean_square(residual))
            series = self.declared_instruments(params).T * model.residual_scale
        whitened = orthonormalize(series, 1e-12)
        model.loadings, model.whitening = whitened.coordinates.T, whitened.weights.T
        if isinstance(self.function, ResidualMoments):
            model.instruments = whitened.vectors
        return model

    def declared_instruments(self, params: Array, rows: slice = ALL_ROWS) -> Array:
        """Return the user's instruments, of shape (n, q_user)."""
        assert isinstance(self.function, ResidualMoments)
        return self._call("instruments", self.function.instruments, params, rows, self._width)

    def _residual(self, params: Array, rows: slice) -> Array:
        assert isinstance(self.function, ResidualMoments)
        return self._call("residual", self.function.residual, params, rows)

    residual_scale = 1.0

    def residuals(self, theta: Array, rows: slice = ALL_ROWS) -> Array:
        found = [self._residual(params, rows) for params in self.to_params(theta)]
        return np.array(found) / self.residual_scale

    def evaluate(self, theta: Array, rows: slice = ALL_ROWS) -> Array:
        with np.errstate(all="ignore"):
            return np.array(
                [self.whitening @ self.call(at, rows).T for at in self.to_params(theta)]
            )

    def jacobian(self, theta: Array, weights: Array, rows: slice = ALL_ROWS) -> Array:
        with np.errstate(all="ignore"):
            sums = [
                row_weights @ self._slopes(params, rows)
                for params, row_weights in zip(self.to_params(theta), weights, strict=True)
            ]
            return self.whitening @ np.array(sums).mT

    def take(self, rows: slice | Array) -> Self:
        model = copy.copy(self)
        model.X, model.y = self.X[rows], None if self.y is None else self.y[rows]
        model.n_rows = len(model.X)
        if self.instruments is not None:
            model.instruments = self.instruments[:, rows]
        return model

    def linearize(self) -> LinearModel | AffineModel:
        at = np.zeros((1, self.n_params))
        if self.instruments is None:
            slopes = self.whitening @ self._slopes(self.origin, ALL_ROWS).mT
            values = self.evaluate(at)[0] * (not self.exact)
            return AffineModel(values, slopes, self.changing, _DERIVATIVE_PRECISION / 100)
        slopes = self._differentiate(lambda point: self._residual(point, ALL_ROWS), self.origin)
        return LinearModel(
            -slopes / self.residual_scale,
            self.residuals(at)[0] * (not self.exact),
            np.ones(self.n_params, dtype=bool),
            self.instruments,
            self.changing,
            _DERIVATIVE_PRECISION,
        )


def _root_mean_square(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))
