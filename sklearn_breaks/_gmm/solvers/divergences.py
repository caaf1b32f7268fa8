"""The Cressie-Read family, and the multiplier that solves GEL's inner problem."""

from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.solvers.fit import FLAT
from sklearn_breaks._utils.linalg import apply, psd_inverse
from sklearn_breaks._utils.typing import Array

EXPONENTS = {"el": -1.0, "et": 0.0, "etel": 0.0, "cue": 1.0}


def rho(v: Array, exponent: float, counts: Array) -> tuple[Array, Array, Array]:
    """Return rho(v) - rho(0), and minus its first two derivatives, each of shape (b, n).

    The first derivative is the weight ``(1 + exponent * v) ** (1 / exponent)``. A negative
    exponent gives it a pole, so past a weight of `counts`, which no probability can need,
    rho continues as a parabola (for EL, Owen's pseudo-logarithm). With a positive exponent
    the weight stops at zero, except for CUE, which is quadratic throughout.
    """
    if exponent == 0:
        weight = np.exp(v)
        return 1 - weight, weight, weight
    if exponent == 1:
        return -v - v**2 / 2, 1 + v, np.ones_like(v)
    edge = np.expm1(exponent * np.log(counts[:, None])) if exponent < 0 else -1.0
    edge = np.maximum(edge, 1e-15 - 1)
    shift = exponent * v
    beyond = None
    if (shift < edge).any():
        beyond = (np.minimum(shift, edge) - edge) / exponent
        shift = np.maximum(shift, edge)
    logarithm = np.log1p(shift)
    if exponent == -1:
        weight = 1 / (1 + shift)
        value = logarithm
    else:  # in a form that stays accurate next to the exponents 0 and -1
        weight = np.exp(logarithm / exponent)
        value = -np.expm1(logarithm * ((exponent + 1) / exponent)) / (exponent + 1)
    slope = weight / (1 + shift)
    if beyond is not None and exponent < 0:
        value -= beyond * (weight + slope * beyond / 2)
        weight = weight + slope * beyond
    elif beyond is not None:
        weight[beyond < 0] = slope[beyond < 0] = 0.0
    return value, weight, slope


class Inner(NamedTuple):
    """The inner problem's solution for b windows."""

    multiplier: Array  # (b, q)
    value: Array  # (b,); infinite where there is no solution
    weights: Array  # (b, n), proportional to the implied probabilities
    inverse_hessian: Array  # (b, q, q)


def solve_multiplier(
    moments: Array, counts: Array, exponent: float, start: Array, tol: float, ridge: float = 0.0
) -> Inner:
    """Maximise the sum of rho(multiplier' g_t) by damped Newton steps.

    `moments` has shape (b, q, n) and is zero outside each window, where it adds nothing.
    A `ridge` penalty on the multiplier gives a solution even outside the convex hull.
    """
    b, q, n = moments.shape
    found = Inner(start.copy(), np.full(b, np.inf), np.ones((b, n)), np.zeros((b, q, q)))
    pick = np.arange(b)
    best = np.zeros((b, q))
    best_value = np.zeros(b)  # that of a zero multiplier
    step = start
    # Above an exponent of one the weights have a kink at zero, which slows the steps down.
    for iteration in range(500 if exponent > 1 else 100):
        trial = best + step
        v = apply(moments.mT, trial)
        values, weights, slopes = rho(v, exponent, counts)
        value = values.sum(1) - ridge * np.vecdot(trial, trial) / 2
        better = value >= best_value - 1e-12 * (1 + best_value)
        gradient = -apply(moments, weights) - ridge * trial
        hessian = (moments * slopes[:, None]) @ moments.mT + ridge * np.eye(q)
        hessian[~better] = np.eye(q)
        inverse = psd_inverse(hessian, FLAT)[0]
        newton = apply(inverse, gradient)
        # With every row on one side of a hyperplane through zero, no weights can balance them.
        separated = (exponent != 1 and not ridge) & (v.max(1) <= 0) & (v.min(1) < -1e-3)
        infeasible = separated | ~np.isfinite(v).all(1)
        done = better & ~infeasible & (np.vecdot(gradient, newton) <= tol * (1 + value))
        for whole, part in zip(found, (trial, value, weights, inverse), strict=True):
            whole[pick[done]] = part[done]
        best[better] = trial[better]
        best_value[better] = value[better]
        # A warm start that is worse than zero is dropped; any other step is shortened.
        step = np.where(better[:, None], newton, step * (0.25 if iteration else 0.0))
        going = ~(done | infeasible)
        if not going.any():
            break
        if not going.all():
            pick = pick[going]
            moments = moments[going]
            counts = counts[going]
            best = best[going]
            best_value = best_value[going]
            step = step[going]
    return found
