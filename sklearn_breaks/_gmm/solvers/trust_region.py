"""A trust-region minimiser that advances a batch of independent problems in step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from sklearn_breaks._gmm.solvers.fit import FLAT, Quadratic, Status
from sklearn_breaks._utils.linalg import apply, quadratic_form
from sklearn_breaks._utils.typing import Array

# Expands the criteria of the problems with some indices (b,) about some points (b, P).
Objective = Callable[[Array, Array], Quadratic]

_SMALLEST_RADIUS = 1e-10
# Distances, in steps that each change the moments by their own size.
_FAR = 30.0
_DIVERGED = 1e4


class Minimum(NamedTuple):
    """Where each of b searches ended."""

    point: Array  # (b, P)
    status: Array  # (b,) of Status
    value: Array  # (b,)
    curvature: Array  # (b, P, P)
    n_iter: int

    def replacing(self, pick: Array, other: Self, better: Array) -> Self:
        """Overwrite the searches in `pick` with the `other` ones, where those are `better`."""
        for whole, part in zip(self[:-1], other[:-1], strict=True):
            whole[pick[better]] = part[better]
        return self._replace(n_iter=self.n_iter + other.n_iter)


@dataclass(frozen=True)
class TrustRegion:
    """Minimises criteria that are on the scale of a chi-square.

    `tol` bounds the remaining decrease, and so is a squared distance in standard errors.
    """

    objective: Objective
    bounds: Array  # the lower, then the upper
    max_iter: int
    tol: float

    def among(self, pick: Array) -> Self:
        """Return the minimiser of the problems with these indices."""
        return replace(self, objective=lambda point, some: self.objective(point, pick[some]))

    @np.errstate(all="ignore")
    def minimize(self, start: Array) -> Minimum:
        """Descend from each start, of shape (b, P), to a local minimum.

        What Gauss-Newton leaves out of the Hessian is learnt by symmetric rank-one updates.
        Without them convergence is slow exactly where a break makes the moments far from zero.
        """
        low, high = self.bounds
        point = np.clip(start, low, high)
        value, gradient, curvature = current = self.objective(point, np.arange(len(point)))
        status = np.where(current.is_finite(), Status.NOT_CONVERGED, Status.NOT_FINITE)
        pick = np.flatnonzero(status == Status.NOT_CONVERGED)
        correction = np.zeros_like(curvature)
        radius = np.full(len(point), 2.0)
        for n_iter in range(self.max_iter + 1):
            is_held = np.where(gradient > 0, point <= low, point >= high)
            step, decrement, hessian = _step(
                gradient[pick], curvature[pick], correction[pick], ~is_held[pick], radius[pick]
            )
            size = 1 + np.abs(value)
            stalled = radius[pick] < _SMALLEST_RADIUS
            # Rounding in the objective can stop progress just short of tol.
            done = decrement <= np.maximum(self.tol, 1e-6 * stalled) * size[pick]
            status[pick[done]] = Status.OK
            going = ~(done | stalled)
            if not going.any() or n_iter == self.max_iter:
                break
            pick = pick[going]

            trial = np.clip(point[pick] + step[going], low, high)
            step = trial - point[pick]
            found = self.objective(trial, pick)
            predicted = -np.vecdot(gradient[pick], step) - quadratic_form(step, hessian[going]) / 2
            gained = value[pick] - found.value + FLAT * size[pick]
            better = found.is_finite() & (gained > 1e-4 * np.abs(predicted))
            length = np.linalg.norm(step, axis=1)
            radius[pick] = np.where(
                better & (gained > predicted / 4), np.maximum(radius[pick], 3 * length), length / 4
            )
            updated = correction[pick]
            updated += _rank_one(found.gradient - gradient[pick], found.curvature + updated, step)
            correction[pick] = np.where(better[:, None, None], updated, 0.0)
            for whole, part in zip((point, *current), (trial, *found), strict=True):
                whole[pick[better]] = part[better]
        return Minimum(point, status, value, curvature, max(n_iter, 1))


class UpdatedTrustRegion(TrustRegion):
    """Minimises criteria whose weight moves with the parameters, as in CUE and GEL.

    Such a criterion levels off at infinity, so a search can diverge and seem to converge. For
    linear moments it has the same limit in opposite directions, so a search that diverges starts
    again from the opposite one.
    """

    def minimize(self, start: Array) -> Minimum:
        found = super().minimize(start)
        scale = 1 + np.abs(start).max(1, initial=0.0)
        distance = np.abs(found.point).max(1, initial=0.0) / scale
        found.status[distance > _DIVERGED] = Status.NOT_CONVERGED
        lost = np.flatnonzero((found.status == Status.NOT_CONVERGED) & (distance > _FAR))
        if not len(lost):
            return found
        opposite = -found.point[lost] * _FAR / distance[lost, None]
        second = TrustRegion.minimize(self.among(lost), opposite)
        is_near = np.abs(second.point).max(1) <= _DIVERGED * scale[lost]
        is_lower = second.value < found.value[lost]
        return found.replacing(lost, second, is_lower & is_near & (second.status == Status.OK))


def _step(
    gradient: Array, curvature: Array, correction: Array, free: Array, radius: Array
) -> tuple[Array, Array, Array]:
    """Return the step within the radius, the Newton decrement, and the Hessian used.

    Only the `free` coordinates, which no bound holds back, may move.
    """
    both_free = free[:, :, None] & free[:, None, :]
    curvature = curvature * both_free
    hessian = curvature + correction * both_free
    values, vectors = np.linalg.eigh(hessian)
    indefinite = (values < -FLAT * np.abs(values[:, -1:])).any(1)
    if indefinite.any():
        hessian[indefinite] = curvature[indefinite]
        values, vectors = np.linalg.eigh(hessian)
    curved = values > FLAT * values[:, -1:]
    values = np.where(curved, values, 1.0)
    slopes = apply(vectors.mT, gradient * free) * curved
    moves = slopes / values
    decrement = np.vecdot(slopes, moves)
    # Newton's method on the damping that brings the step back to the radius (Hebden, 1973).
    for _ in range(8):
        length = np.linalg.norm(moves, axis=1)
        long = length > 1.1 * radius
        if not long.any():
            break
        shrinkage = (moves**2 / values).sum(1) / length**2
        values[long] += ((length / radius - 1) / shrinkage)[long, None]
        moves = slopes / values
    return -apply(vectors, moves), decrement, hessian


def _rank_one(gradient_change: Array, hessian: Array, step: Array) -> Array:
    """Return the symmetric rank-one update of the Hessians, or zero where it is unstable."""
    error = gradient_change - apply(hessian, step)
    along = np.vecdot(error, step)
    is_stable = along**2 > 1e-8 * np.vecdot(error, error) * np.vecdot(step, step)
    scaled = error / np.where(is_stable, along, np.inf)[:, None]
    return scaled[:, :, None] * error[:, None, :]
