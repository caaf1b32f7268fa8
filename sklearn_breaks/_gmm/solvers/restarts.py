"""Further starting values for fits that may have stopped at a local minimum or a saddle point."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sklearn_breaks._gmm.solvers.fit import FitBatch, Status
from sklearn_breaks._gmm.solvers.trust_region import Minimum, TrustRegion
from sklearn_breaks._utils.linalg import quadratic_form
from sklearn_breaks._utils.typing import Array

ZERO_CRITERION = 1e-3  # the largest, on the scale of a chi-square, that counts as zero
# A fit is restarted if the J test rejects it at this level. A needless restart only costs time.
_RESTART_LEVEL = 0.05
_MAX_RESTARTS = 3
# A lower minimum whose curvature is below this share of the first is one where the moments vanish.
_VANISHING = 1e-4


def plausible_criterion(df: int) -> float:
    """Return the largest minimum that a correct model with `df` restrictions would often have."""
    return special.chdtri(df, _RESTART_LEVEL) if df > 0 else ZERO_CRITERION


def needs_restart(problem: FitBatch, found: Minimum) -> Array:
    """Mark the fits that failed, or that may have stopped at a local minimum."""
    failed = found.status != Status.OK
    if problem.model.is_affine:
        return failed
    return failed | (found.value > plausible_criterion(problem.n_restrictions))


def restart(search: TrustRegion, first: Minimum, pick: Array, starts: Array) -> Minimum:
    """Solve the problems in `pick` again from `starts`, and keep the solutions that are better."""
    second = search.among(pick).minimize(starts)
    is_lower = second.value < first.value[pick] - ZERO_CRITERION
    vanishes = np.linalg.trace(second.curvature) < _VANISHING * np.linalg.trace(
        first.curvature[pick]
    )
    both_converged = (first.status[pick] == Status.OK) & (second.status == Status.OK)
    rescued = second.status < first.status[pick]
    return first.replacing(pick, second, rescued | (both_converged & is_lower & ~vanishes))


@np.errstate(all="ignore")
def multistart(
    problem: FitBatch, search: TrustRegion, found: Minimum, criterion: Callable[[Array], Array]
) -> Minimum:
    """Restart the fits that need it from the model's known starts, the lowest first.

    `criterion` maps joint parameters (b, P) to the values (b,), more cheaply than the objective.
    """
    if not needs_restart(problem, found).any():
        return found
    starts = _known_starts(problem)
    values = np.array([criterion(np.full(problem.shape, start)) for start in starts])
    values[~np.isfinite(values)] = np.inf
    for _ in range(_MAX_RESTARTS):
        priority = np.where(_in_basin(found, starts, values), np.inf, values)
        priority[1:2][np.isfinite(priority[1:2])] = 0.0  # theta0 is tried first
        pick = np.flatnonzero(needs_restart(problem, found) & np.isfinite(priority.min(0)))
        if not len(pick):
            break
        chosen = priority.argmin(0)[pick]
        values[chosen, pick] = np.inf
        found = restart(search, found, pick, starts[chosen])
    return found


def _known_starts(problem: FitBatch) -> Array:
    """Return joint vectors (k, P) from the first estimate and the model's `known_starts`."""
    model = problem.model
    thetas = [np.zeros(model.n_params), *map(model.to_theta, model.known_starts)]
    starts = [problem.joint([theta] * len(problem.sides))[0] for theta in thetas]
    if len(problem.sides) == 2 and len(thetas) > 3:
        # The starts after theta0 are in time order, so the outer two may suit the two sides.
        starts.append(problem.joint([thetas[2], thetas[-1]])[0])
    return np.array(starts)


def _in_basin(found: Minimum, starts: Array, values: Array) -> Array:
    """Mark, with shape (k, b), the starts from which a descent would reach the same minimum.

    At those, the curvature at the minimum predicts the criterion's rise within a factor of two.
    """
    predicted = quadratic_form(starts[:, None] - found.point, found.curvature) / 2
    rise = values - found.value
    agrees = (rise + ZERO_CRITERION >= predicted / 2) & (rise - ZERO_CRITERION <= predicted * 2)
    return agrees & (found.status == Status.OK)
