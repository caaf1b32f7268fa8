"""Leaving local minima and saddle points: further starts for fits that look wrong."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sklearn_breaks._gmm.solvers.fit import FitBatch, Status
from sklearn_breaks._gmm.solvers.trust_region import Minimum
from sklearn_breaks._utils.linalg import quadratic_form
from sklearn_breaks._utils.typing import Array

ROOT = 1e-3  # the largest criterion, on the scale of a chi-square, that counts as zero
# The share of a correct model's fits that are doubted. A needless doubt only costs time.
_DOUBTED = 0.05
_MAX_RESTARTS = 3
# A start lies in the minimum's own basin if the curvature there predicts the rise in the
# criterion to within this factor.
_SAME_BASIN = 2.0
# A lower minimum whose curvature is below this share of the first is one where the moments fade.
_FADED = 1e-4


def plausible_criterion(df: int) -> float:
    """Return the largest minimum that a correct model with `df` restrictions would often have."""
    return float(special.chdtri(df, _DOUBTED)) if df > 0 else ROOT


def is_doubtful(problem: FitBatch, found: Minimum) -> Array:
    """Mark the fits that failed, or that may have stopped at a local minimum."""
    failed = found.status != Status.OK
    if problem.model.is_affine:
        return failed
    return failed | (found.value > plausible_criterion(problem.n_restrictions))


def rival_starts(problem: FitBatch) -> Array:
    """Return joint vectors (k, P) from the first estimate and the model's `known_starts`."""
    model = problem.model
    thetas = [np.zeros(model.n_params), *map(model.to_theta, model.known_starts)]
    starts = [problem.joint([theta] * len(problem.sides))[0] for theta in thetas]
    if len(problem.sides) == 2 and len(thetas) > 3:
        # The landmarks after theta0 run in time order, so the outer two may suit the two sides.
        starts.append(problem.joint([thetas[2], thetas[-1]])[0])
    return np.array(starts)


def improved(
    problem: FitBatch,
    found: Minimum,
    criterion: Callable[[Array], Array],
    descend: Callable[[Array, Array], Minimum],
) -> Minimum:
    """Start the doubtful fits again from the most promising rivals, and keep what is lower.

    `criterion` evaluates a point for each problem of the batch. `descend` minimises some of
    them, given their starts and their positions in the batch.
    """
    doubtful = is_doubtful(problem, found)
    if not doubtful.any():
        return found
    starts = rival_starts(problem)
    with np.errstate(all="ignore"):
        values = np.array([criterion(np.broadcast_to(start, problem.shape)) for start in starts])
    values[~np.isfinite(values)] = np.inf
    for _ in range(_MAX_RESTARTS):
        promise = np.where(_in_basin(found, starts, values), np.inf, values)
        promise[1:2][np.isfinite(promise[1:2])] = 0.0  # theta0 has the first turn
        pick = np.flatnonzero(is_doubtful(problem, found) & np.isfinite(promise.min(0)))
        if not len(pick):
            break
        chosen = promise.argmin(0)[pick]
        values[chosen, pick] = np.inf
        found = lower_of(found, descend(starts[chosen], pick), pick)
    return found


def lower_of(first: Minimum, second: Minimum, pick: Array) -> Minimum:
    """Take the `second` attempts, made for the problems in `pick`, where they did better."""
    with np.errstate(all="ignore"):
        is_lower = second.value < first.value[pick] - ROOT
        strengths = [np.trace(each, 0, 1, 2) for each in (first.curvature[pick], second.curvature)]
        has_faded = strengths[1] < _FADED * strengths[0]
    both_converged = (first.status[pick] == Status.OK) & (second.status == Status.OK)
    rescued = second.status < first.status[pick]
    return first.replacing(pick, second, rescued | (both_converged & is_lower & ~has_faded))


def _in_basin(found: Minimum, starts: Array, values: Array) -> Array:
    """Mark, for each start and problem, whether a descent would lead back to the same minimum."""
    with np.errstate(all="ignore"):
        predicted = quadratic_form(starts[:, None] - found.point, found.curvature) / 2
        rise = values - found.value
        agrees = (rise + ROOT >= predicted / _SAME_BASIN) & (rise - ROOT <= predicted * _SAME_BASIN)
    return agrees & (found.status == Status.OK)
