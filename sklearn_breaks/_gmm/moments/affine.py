"""Moments that are affine in the parameters, with no further structure."""

from typing import Self

import numpy as np

from sklearn_breaks._gmm.moments.base import ALL_ROWS, AffineMoments
from sklearn_breaks._utils.linalg import EXACT_PRECISION, Basis, orthonormalize
from sklearn_breaks._utils.typing import Array


class AffineModel(AffineMoments):
    """The moments ``values_t + params @ slopes_t``, centred on their minimiser.

    Parameters
    ----------
    values : ndarray of shape (q_user, n)
        The moments where the parameters are zero.
    slopes : ndarray of shape (p_user, q_user, n)
        Their derivatives. The last axis has length 1 if they are the same in every row.
    changing : ndarray of shape (p_user,)
        Mask of the parameters that may break.
    precision : float
        The relative rounding error of the data.
    """

    def __init__(
        self, values: Array, slopes: Array, changing: Array, precision: float = EXACT_PRECISION
    ) -> None:
        self._inputs = values, slopes
        self.changing = changing
        self.precision = precision
        self.n_rows = values.shape[1]
        self.has_constant_jacobian = slopes.shape[-1] == 1
        mean_slopes = slopes.mean(-1)
        self.origin = -np.linalg.pinv(mean_slopes.T, 100 * precision) @ values.mean(1)
        centred = values + np.tensordot(self.origin, slopes, 1)
        # A moment that the parameters fit in every row is rounding error, not to be whitened.
        centred[np.abs(centred).max(1) <= precision * np.abs(values).max(1)] = 0.0
        whitened = orthonormalize(centred, 1e3 * precision)
        self.exact = not whitened.kept.any()
        if self.exact:  # there is no scale to standardise by
            whitened = Basis(centred, np.eye(len(values)), np.eye(len(values)), whitened.kept)
        self.values = whitened.vectors
        self.loadings = whitened.coordinates.T
        self.whitening = whitened.weights.T
        q = len(self.values)
        spanned = orthonormalize(mean_slopes @ whitened.weights, 1e3 * precision)
        self.basis = spanned.weights / np.sqrt(q)
        self.coordinates = spanned.coordinates
        self.slopes = np.tensordot(self.basis.T, whitened.weights.T @ slopes, 1)
        if q > self.n_params:  # minimise again under the new weight, so that scores sum to zero
            move = -self.slopes.mean(-1) @ self.values.mean(1)
            self.values = self.values + np.tensordot(move, self.slopes, 1)
            self.origin = self.to_params(move)

    def evaluate(self, theta: Array, rows: slice = ALL_ROWS) -> Array:
        return self.values[:, rows] + np.tensordot(theta, _rows_of(self.slopes, rows), 1)

    def jacobian(self, theta: Array, weights: Array, rows: slice = ALL_ROWS) -> Array:
        slopes = _rows_of(self.slopes, rows)
        if slopes.shape[-1] == 1:
            weights = weights.sum(1, keepdims=True)
        return np.tensordot(weights, slopes, (1, 2)).mT

    def terms(self, rows: slice = ALL_ROWS) -> Array:
        values = self.values[None, :, rows]
        shape = (self.n_params, *values.shape[1:])
        return np.concatenate([np.broadcast_to(_rows_of(self.slopes, rows), shape), values])

    def take(self, rows: slice | Array) -> Self:
        values, slopes = self._inputs
        return type(self)(values[:, rows], _rows_of(slopes, rows), self.changing, self.precision)

    @property
    def series(self) -> Array | None:
        return self._inputs[0] if self.has_constant_jacobian else None

    def with_series(self, series: Array) -> Self:
        return type(self)(series, self._inputs[1], self.changing, self.precision)

    def shifted(self, amounts: Array) -> Self:
        return self.with_series(self._inputs[0] + amounts)

    def resample(self, signs: Array) -> Self:
        return self.with_series(self.loadings @ self.values * signs)


def _rows_of(slopes: Array, rows: slice | Array) -> Array:
    return slopes if slopes.shape[-1] == 1 else slopes[..., rows]
