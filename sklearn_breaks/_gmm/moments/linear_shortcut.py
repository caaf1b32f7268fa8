"""Recognise a linear instrumental-variables model behind a user's moment function.

Such a model then gets the closed forms, the 2SLS weight and the linear-time scans, and so
gives the same answers as the linear estimators.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sklearn_breaks._gmm.moments.function import FunctionModel
from sklearn_breaks._gmm.moments.linear import LinearModel
from sklearn_breaks._gmm.moments.user_functions import ResidualMoments
from sklearn_breaks._utils.linalg import orthonormalize
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

_PRECISION = 1e-13  # the columns are recovered through a few roundings
_TOLERANCE = 1e-11


def recognize_linear(model: FunctionModel) -> LinearModel | None:
    """Return the linear model that has the same moments everywhere, if there is one."""
    if model.bounds is not None:
        return None
    try:
        with np.errstate(all="ignore"):
            return _search(model)
    except Exception:
        # The probes go far from theta0. A linear function is defined there, so this is not one.
        return None


def _search(model: FunctionModel) -> LinearModel | None:
    values = model.call(np.zeros(model.n_params))
    moves = np.diag(2.0 ** np.ceil(np.log2(model.scales) + 10))
    slopes = [(values - model.call(move)) / move.sum() for move in moves]
    for instruments in _possible_instruments(model, values, slopes):
        x = _factor(np.array(slopes), instruments)
        y = _factor(values, instruments)
        reproduces = partial(_reproduces, model, instruments, x, y)
        if not (np.isfinite(x).all() and reproduces(model.origin, np.diag(model.scales))):
            continue
        linear = _assemble(model, instruments.T, x, y)
        # What matters most is the neighbourhood of the estimate, which may be far from theta0.
        return linear if reproduces(linear.origin, linear.basis) else None
    return None


def _possible_instruments(
    model: FunctionModel, values: Array, slopes: list[Array]
) -> Iterator[Array]:
    """Yield the declared instruments, or else the slope in y and in a possible intercept."""
    if isinstance(model.function, ResidualMoments):
        yield model.declared_instruments(model.origin)
        return
    if (in_y := _slope_in_y(model, values)) is not None:
        yield in_y
    # Any other parameter's slope reproduces the moments too, but is the instruments times that
    # parameter's regressor. The intercept's is known by the constant among its columns.
    for slope in slopes:
        if np.isfinite(slope).all() and _spans_constant(slope):
            yield slope


def _slope_in_y(model: FunctionModel, values: Array) -> Array | None:
    """Return the moments' slope in y, if they are linear in y."""
    if model.y is None or model.y.ndim != 1:
        return None
    shift = 2.0 ** np.ceil(np.log2(np.abs(model.y).max() + TINY) + 10)
    zero = np.zeros(model.n_params)
    try:
        near, far = (
            (np.asarray(model.function(zero, model.X, model.y + move), dtype=float) - values) / move
            for move in (shift, -2 * shift)
        )
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return None  # y is a label or has a limited range
    errors = _TOLERANCE * (np.abs(near) + np.abs(values) / shift)
    return near if np.all(np.abs(near - far) <= errors) else None


def _spans_constant(columns: Array) -> bool:
    return not orthonormalize([*columns.T, np.ones(len(columns))], 100 * _PRECISION).kept[-1]


def _factor(products: Array, instruments: Array) -> Array:
    """Return the series (..., n) that, times the instruments (n, q), gives `products`."""
    sizes = np.abs(instruments).max(0)
    sizes[sizes == 0] = 1.0
    axis = instruments / sizes
    weights = axis / sizes
    return (products * weights).sum(-1) / (axis**2).sum(-1)


def _reproduces(
    model: FunctionModel, instruments: Array, x: Array, y: Array, centre: Array, basis: Array
) -> bool:
    """Whether the user's moments equal ``instruments * (y - params @ x)`` at some probe points.

    The probes are `centre`, on all rows and on a few, and points near and far on all sides of it.
    """
    p = basis.shape[1]
    some = slice(1, max(2, min(model.n_rows // 8, 8)))
    # Together these give every pair of parameters each of the four combinations of signs.
    bits = np.arange(p) >> np.arange(max(p - 1, 0).bit_length() + 1)[:, None] & 1
    patterns = (1 - 2 * bits) * (1.5 + np.cos(np.arange(p))) @ basis.T
    probes = [(centre, slice(None)), (centre, some)]
    probes += [(centre + k * move, slice(None)) for k in (1e3, -1e3, 0.1, -1) for move in patterns]
    for params, rows in probes:
        found = model.call(params, rows)
        expected = instruments[rows] * (y[rows] - params @ x[:, rows])[:, None]
        # The tolerance is by row, since in a saturated row the recovered y is huge.
        terms = np.abs(y[rows]) + np.abs(params) @ np.abs(x[:, rows])
        sizes = np.abs(instruments[rows]) * terms[:, None] + np.abs(found).mean(0)
        if not (np.isfinite(sizes).all() and np.all(abs(found - expected) <= _TOLERANCE * sizes)):
            return False
    return True


def _assemble(model: FunctionModel, z: Array, x: Array, y: Array) -> LinearModel:
    """Build the linear model. A regressor is endogenous if the instruments z do not span it."""
    spanned = orthonormalize(z, _PRECISION)
    endog = np.array([orthonormalize([*z, row], 100 * _PRECISION).kept[-1] for row in x])
    linear = LinearModel(x, y, endog, z, model.changing, _PRECISION)
    # The user's moments are those of z alone, without the exogenous regressors in front.
    linear.loadings = linear.loadings[-len(z) :]
    rotation = linear.instruments @ spanned.vectors.T / linear.n_rows
    linear.whitening = rotation @ spanned.weights.T / linear.residual_scale
    return linear
