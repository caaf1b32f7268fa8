"""The tail of a weighted sum of independent chi-squares."""

import sys

import numpy as np

from sklearn_breaks._utils.typing import Array

_TERMS_KEPT = 40
_FARTHEST = 1e13
# A hyperbola that leaves the real axis upwards and bends right, with trapezoid weights.
_STEPS = np.arange(72) * 0.09
_CONTOUR = 0.5 * (np.cosh(_STEPS) - 1) + 1j * np.sinh(_STEPS)
_WEIGHTS = (np.cosh(_STEPS) - 0.5j * np.sinh(_STEPS)) * np.where(_STEPS, 0.09, 0.045) / np.pi


def leading_terms(eigenvalues: Array, total: float, df: int) -> Array:
    """Return rows (weight, df) for ``df`` copies of a descending series that sums to ``total``.

    The small terms become one chi-square of the same mean and variance.
    """
    kept = eigenvalues[:_TERMS_KEPT]
    small = eigenvalues[_TERMS_KEPT:]
    terms = np.column_stack([kept, np.full(kept.size, df)])
    mean = total - kept.sum()
    if mean > 1e-12 * total:
        weight = small @ small / mean
        terms = np.vstack([terms, [weight, df * mean / weight]])
    return terms


def log_tail(terms: Array, x: Array) -> Array:
    """Return the log survival function of the sum of ``terms``, rows of (weight, df).

    The moment generating function is inverted along a contour through the saddle point,
    where nothing cancels: the error is relative, in the lower tail below the mean and in
    the upper tail above it.
    """
    weights, dfs = terms[(terms > 0).all(1)].T
    largest = weights.max()
    rates = weights / largest
    shapes = dfs / 2
    # In these units the generating function is prod((1 - rates t)**-shapes), singular at 1.
    within = np.minimum(x, 2 * largest * _FARTHEST)
    y = np.maximum(within / (2 * largest), 1e-30)
    upper = y > shapes @ rates
    t, gap = _saddle_point(rates, shapes, y, upper)
    factors = 1 - rates + rates * gap[:, None]
    slopes = rates / factors
    width = 1 / np.sqrt(slopes**2 @ shapes + 1 / t**2)
    step = width[:, None] * _CONTOUR
    exponent = -np.log(1 - step[:, :, None] * slopes[:, None, :]) @ shapes - step * y[:, None]
    integral = (np.exp(exponent) / (1 + step / t[:, None]) @ _WEIGHTS).real
    log_side = np.log(integral * width / np.abs(t)) - np.log(factors) @ shapes - t * y
    with np.errstate(over="ignore"):
        log_upper = np.maximum(log_side - (x - within) / (2 * largest), -sys.float_info.max)
    return np.where(upper, log_upper, np.log1p(-np.exp(log_side)))


def _saddle_point(rates: Array, shapes: Array, y: Array, upper: Array) -> tuple[Array, Array]:
    """Return ``t`` and ``1 - t`` near the minimum of ``mgf(t) exp(-t y) / |t|``.

    The point is in (0, 1) for the upper tail and negative for the lower. Any point gives the
    same integral, so a rough one will do.
    """
    position = np.zeros_like(y)
    step = 48.0
    for _ in range(20):
        growth = np.exp(position)
        t = np.where(upper, 1 / (1 + growth), -growth)
        gap = np.where(upper, growth / (1 + growth), 1 + growth)
        slope = (rates / (1 - rates + rates * gap[:, None])) @ shapes - y - 1 / t
        position += np.copysign(step, slope)
        step /= 2
    return t, gap
