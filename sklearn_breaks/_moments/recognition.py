"""Recognise a linear instrumental-variables model behind a user's moment function.

Such a model then gets the closed forms, the 2SLS weight and the linear-time scans, and so
gives the same answers as the linear estimators.
"""

from collections.abc import Iterator

import numpy as np

from sklearn_breaks._linalg import orthonormalize
from sklearn_breaks._moments.function import FunctionModel, ResidualMoments
from sklearn_breaks._moments.linear import LinearModel
from sklearn_breaks._typing import Array

_PRECISION = 1e-13  # the columns are recovered through a few roundings


def recognize_linear(model: FunctionModel) -> LinearModel | None:
    """Return the linear model that has the same moments everywhere, if there is one."""
    if model.bounds is not None:
        return None
    zero = np.zeros(model.n_params)
    with np.errstate(all="ignore"):
        values = model.call(zero)
        moves = np.diag(2.0 ** np.ceil(np.log2(model.scales) + 10))
        slopes = [(values - model.call(move)) / move.sum() for move in moves]
        for instruments in _possible_instruments(model, values, slopes):
            x, y = _factor(np.array(slopes), instruments), _factor(values, instruments)
            if np.isfinite(x).all() and _reproduces(model, instruments, x, y):
                return _assemble(model, instruments.T, x, y)
    return None


def _possible_instruments(
    model: FunctionModel, values: Array, slopes: list[Array]
) -> Iterator[Array]:
    """Yield the declared instruments, or else the slope in y and in a possible intercept."""
    if isinstance(model.function, ResidualMoments):
        yield model.declared_instruments(model.origin)
        return
    if model.y is not None and model.y.ndim == 1:
        shift = 2.0 ** np.ceil(np.log2(np.abs(model.y).max() + 1e-300) + 10)
        try:
            shifted = model.function(np.zeros(model.n_params), model.X, model.y + shift)
            yield (np.asarray(shifted, dtype=float) - values) / shift
        except (ArithmeticError, LookupError, TypeError, ValueError):
            pass  # y is a label or has a limited range, so the model is not linear in it
    yield from slopes


def _factor(products: Array, instruments: Array) -> Array:
    """Return the series that gives `products` when multiplied by the instruments."""
    sizes = np.abs(instruments).max(0)
    unit = instruments / np.where(sizes > 0, sizes, 1.0)
    weights = unit / np.where(sizes > 0, sizes, 1.0)
    return (products * weights).sum(-1) / (unit**2).sum(-1)


def _reproduces(model: FunctionModel, instruments: Array, x: Array, y: Array) -> bool:
    """Compare near and far from the start, and on part of the rows."""
    pattern = np.cos(np.arange(1, model.n_params + 1)) * model.scales
    some = slice(1, max(2, min(model.n_rows // 8, 8)))
    for distance, rows in ((0.0, slice(None)), (1e3, slice(None)), (-1e3, slice(None)), (1, some)):
        params = model.origin + distance * pattern
        expected = instruments[rows] * (y[rows] - params @ x[:, rows])[:, None]
        sizes = np.abs(instruments).max(0) * np.max(np.abs(y) + np.abs(params) @ np.abs(x))
        if not np.all(np.abs(model.call(params, rows) - expected) <= 1e-11 * sizes):
            return False
    return True


def _assemble(model: FunctionModel, z: Array, x: Array, y: Array) -> LinearModel:
    spanned = orthonormalize(z, _PRECISION)
    endog = np.array([orthonormalize([*z, row], 100 * _PRECISION).kept[-1] for row in x])
    linear = LinearModel(x, y, endog, z, model.changing, _PRECISION)
    # The user's moments are those of z alone, without the exogenous regressors in front.
    linear.loadings = linear.loadings[-len(z) :]
    rotation = linear.instruments @ spanned.vectors.T / linear.n_rows
    linear.whitening = rotation @ spanned.weights.T / linear.residual_scale
    return linear
