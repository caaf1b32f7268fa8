"""A trust-region minimiser that advances a batch of independent problems in step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.solvers.fit import Status
from sklearn_breaks._utils.linalg import apply, quadratic_form
from sklearn_breaks._utils.typing import Array

# Maps points (b, P) and their positions in the batch to the values, the gradients and a
# positive semi-definite (Gauss-Newton) approximation to the Hessians.
Objective = Callable[[Array, Array], tuple[Array, Array, Array]]

_FIRST_RADIUS = 2.0
_SMALLEST_RADIUS = 1e-10
_FLAT = 1e-13  # curvature, relative to the largest, that counts as none
# Distances, in moves that each change the moments by their own size.
_FAR = 30.0
_RUNAWAY = 1e4


class Minimum(NamedTuple):
    """Where each of b searches ended."""

    point: Array  # (b, P)
    status: Array  # (b,) of Status
    value: Array  # (b,)
    curvature: Array  # (b, P, P)
    n_iter: int

    def replacing(self, pick: Array, other: "Minimum", better: Array) -> "Minimum":
        """Take the `other` searches, made for the problems in `pick`, where they are `better`."""
        point, status, value, curvature = parts = [part.copy() for part in self[:4]]
        for whole, part in zip(parts, other[:4], strict=True):
            whole[pick[better]] = part[better]
        return Minimum(point, status, value, curvature, self.n_iter + other.n_iter)


def minimize(
    objective: Objective,
    start: Array,
    bounds: tuple[Array, Array] | None,
    max_iter: int,
    tol: float,
) -> Minimum:
    """Descend from each start to a local minimum.

    The objective is on the scale of a chi-square, so `tol`, which bounds the decrease still
    to be had, is a squared distance in standard errors. What Gauss-Newton leaves out of the
    Hessian is learnt by symmetric rank-one updates; without them convergence is slow exactly
    where a break makes the moments far from zero.
    """
    point = start.copy() if bounds is None else np.clip(start, *bounds)
    with np.errstate(all="ignore"):
        value, gradient, curvature = objective(point, np.arange(len(point)))
    status = np.where(_finite(value, gradient, curvature), Status.NOT_CONVERGED, Status.NOT_FINITE)
    if not point.shape[1]:
        status = np.where(status == Status.NOT_FINITE, status, Status.OK)
        return Minimum(point, status, value, curvature, 1)
    running = status == Status.NOT_CONVERGED
    correction = np.zeros_like(curvature)
    radius = np.full(len(point), _FIRST_RADIUS)
    n_iter = 0
    while running.any():
        pick = np.flatnonzero(running)
        free = _free(point[pick], gradient[pick], bounds)
        step, decrement, hessian = _step(
            gradient[pick], curvature[pick], correction[pick], free, radius[pick]
        )
        size = 1 + np.abs(value[pick])
        stalled = radius[pick] < _SMALLEST_RADIUS
        # Rounding in the objective can stop progress short of tol, but only by a hair.
        done = decrement <= np.where(stalled, max(tol, 1e-6), tol) * size
        status[pick[done]] = Status.OK
        going = ~(done | stalled)
        running[pick] = going
        if not going.any() or n_iter == max_iter:
            break
        n_iter += 1
        pick = pick[going]
        step = step[going]
        hessian = hessian[going]
        size = size[going]

        trial = point[pick] + step
        if bounds is not None:
            trial = np.clip(trial, *bounds)
            step = trial - point[pick]
        with np.errstate(all="ignore"):
            found = objective(trial, pick)
            promised = -(gradient[pick] * step).sum(1) - quadratic_form(step, hessian) / 2
            gained = value[pick] - found[0] + 1e-13 * size
            better = _finite(*found) & (gained > 1e-4 * np.abs(promised))
        length = np.linalg.norm(step, axis=1)
        radius[pick] = np.where(
            better & (gained > promised / 4), np.maximum(radius[pick], 3 * length), length / 4
        )
        correction[pick[~better]] = 0.0
        pick = pick[better]
        step = step[better]
        new_value, new_gradient, new_curvature = (part[better] for part in found)
        missed = new_gradient - gradient[pick] - apply(new_curvature + correction[pick], step)
        correction[pick] += _rank_one(missed, step)
        point[pick] = trial[better]
        value[pick] = new_value
        gradient[pick] = new_gradient
        curvature[pick] = new_curvature
    return Minimum(point, status, value, curvature, max(n_iter, 1))


def minimize_updated(
    objective: Objective,
    start: Array,
    bounds: tuple[Array, Array] | None,
    max_iter: int,
    tol: float,
) -> Minimum:
    """Minimise a criterion whose weight moves with the parameters, as in CUE and GEL.

    Such a criterion levels off at infinity, so a search can run away and seem to converge.
    For linear moments it has the same limit in opposite directions, and goes on falling as it
    comes back from the other side.
    """
    found = minimize(objective, start, bounds, max_iter, tol)
    reach = 1 + np.abs(start).max(1, initial=0.0)
    distance = np.abs(found.point).max(1, initial=0.0) / reach
    found.status[distance > _RUNAWAY] = Status.NOT_CONVERGED
    lost = np.flatnonzero((found.status == Status.NOT_CONVERGED) & (distance > _FAR))
    if not len(lost):
        return found
    opposite = -found.point[lost] * (_FAR / distance[lost])[:, None]
    second = minimize(lambda at, pick: objective(at, lost[pick]), opposite, bounds, max_iter, tol)
    is_near = np.abs(second.point).max(1) <= _RUNAWAY * reach[lost]
    is_lower = second.value < found.value[lost]
    return found.replacing(lost, second, is_lower & is_near & (second.status == Status.OK))


def _finite(value: Array, gradient: Array, curvature: Array) -> Array:
    return np.isfinite(value) & np.isfinite(gradient).all(1) & np.isfinite(curvature).all((1, 2))


def _free(point: Array, gradient: Array, bounds: tuple[Array, Array] | None) -> Array | None:
    """Mark the coordinates that no bound is holding back."""
    if bounds is None:
        return None
    return ~(((point <= bounds[0]) & (gradient > 0)) | ((point >= bounds[1]) & (gradient < 0)))


def _step(
    gradient: Array, curvature: Array, correction: Array, free: Array | None, radius: Array
) -> tuple[Array, Array, Array]:
    """Return the step within the radius, the Newton decrement, and the Hessian used."""
    hessian = curvature + correction
    if free is not None:
        both = free[:, :, None] & free[:, None, :]
        gradient = gradient * free
        hessian = hessian * both
        curvature = curvature * both
    values, vectors = np.linalg.eigh(hessian)
    indefinite = values[:, 0] < -_FLAT * np.abs(values[:, -1])
    if indefinite.any():
        hessian[indefinite] = curvature[indefinite]
        values[indefinite], vectors[indefinite] = np.linalg.eigh(curvature[indefinite])
    curved = values > _FLAT * values[:, -1:]
    values = np.where(curved, values, 1.0)
    slopes = apply(vectors.mT, gradient) * curved
    moves = slopes / values
    decrement = (slopes * moves).sum(1)
    # Newton's method on the damping that brings the step back to the radius (Hebden, 1973).
    for _ in range(8):
        length = np.linalg.norm(moves, axis=1)
        long = length > 1.1 * radius
        if not long.any():
            break
        shrinkage = (moves[long] ** 2 / values[long]).sum(1) / length[long] ** 2
        excess = length[long] / np.maximum(radius[long], _SMALLEST_RADIUS / 4) - 1
        values[long] += (np.maximum(excess, 0.0) / shrinkage)[:, None]
        moves = slopes / values
    return -apply(vectors, moves), decrement, hessian


def _rank_one(missed: Array, step: Array) -> Array:
    along = (missed * step).sum(1)
    safe = np.abs(along) > 1e-4 * np.linalg.norm(missed, axis=1) * np.linalg.norm(step, axis=1)
    scaled = missed * (safe / np.where(safe, along, 1.0))[:, None]
    return scaled[:, :, None] * missed[:, None, :]
