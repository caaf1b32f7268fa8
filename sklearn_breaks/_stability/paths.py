"""A statistic's path over the candidate splits, given its formula."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sklearn_breaks._gmm.covariance import Smoother, variance_ratio
from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import GMMMethod, Side, Status
from sklearn_breaks._search.score_statistic import Projection, score_path
from sklearn_breaks._stability.dummy_steps import splits_near_dummy_steps
from sklearn_breaks._stability.refits import Path, Scan
from sklearn_breaks._stability.split_fits import Formula, SplitFits, empty_hull_rejects
from sklearn_breaks._utils.linalg import orthonormalize, psd_inverse
from sklearn_breaks._utils.typing import Array

BOTH_SIDES = (0, 1)
# Maps a batch of splits, and 0 for the side before them or 1 for that after, to a value at each.
SideFormula = Callable[[SplitFits, int], Array]


def parameter_path(scan: Scan, formula: Formula, by_row: bool) -> Path:
    """Return the path of a statistic of parameter change."""
    if not scan.changing_rank:
        return scan.path(0.0, 0)
    near_step = splits_near_dummy_steps(scan.model, scan.splits)
    near_step &= by_row or scan.method.cov != "homoskedastic"
    (values,), status = scan.refit([formula], ~near_step, by_row)
    if near_step.any():
        values[near_step] = design_score_path(scan).values[near_step]
    return Path(values, status, scan.changing_rank)


def j_of_side(fits: SplitFits, index: int) -> Array:
    """Return one side's J statistic. Both sides' add up to Hall and Sen's (1999) O."""
    return fits.unrestricted.sides[index].j_statistic()


def sum_over(sides: tuple[int, ...], formula: SideFormula, fits: SplitFits) -> Array:
    return np.sum([formula(fits, index) for index in sides], axis=0)


def overidentifying_path(
    scan: Scan, formula: SideFormula, sides: tuple[int, ...], by_row: bool
) -> Path:
    """Return the path of the sum of these sides' overidentification statistics."""
    model = scan.model
    method = scan.method
    count = partial(SplitFits.n_restrictions, sides=sides)
    near_step = splits_near_dummy_steps(model, scan.splits) & (by_row or not method.has_weights)
    found, status = scan.refit([partial(sum_over, sides, formula), count], ~near_step, by_row)
    # Probabilities are undefined for a row that a dummy fits exactly; O is not.
    gmm = GMMMethod(cov=method.as_gmm().cov, max_iter=method.max_iter, tol=method.tol)
    rest = replace(scan, method=gmm).refit([partial(sum_over, sides, j_of_side), count], near_step)
    values, counts = found + rest[0]
    status += rest[1]
    if status.all():  # the solver may be to blame, so this is no rejection
        return Path(values, status, 0)
    # The median ignores the odd split whose rank is a matter of rounding.
    df = max(math.ceil(np.nanmedian(counts)), 0)
    if sides == BOTH_SIDES:  # the status does not say which side failed
        shorter = np.minimum(scan.splits, model.n_rows - scan.splits)
        rejects = (status == Status.OUTSIDE_HULL) & empty_hull_rejects(model, scan.tuned, shorter)
        values[rejects] = np.inf
        status[rejects] = Status.OK
    extra_df = model.n_moments - model.n_params
    if df <= extra_df:  # only one side is tested, or has restrictions left
        extra_df = 0
    return Path(values, status, df - extra_df, extra_df)


def design_score_path(scan: Scan) -> Path:
    """Return the score statistic whose variance follows the design, dummies included."""
    linear = scan.model.linearize()
    scores = orthonormalize(Projection.of(linear).scores()).vectors
    inflation = [variance_ratio(scan.method.as_gmm().cov, score) for score in scores]
    return scan.path(*score_path(linear, scan.splits, np.array(inflation)))


def standardized_sums(
    model: MomentModel, side: Side, directions: Array, smoother: Smoother | None = None
) -> tuple[Array, Array]:
    """Split the whitened moments' partial sums into two independent parts, of shapes (dim, n).

    The first identifies the parameters' moves along the columns of `directions`, and tends to a
    Brownian bridge. The second is the overidentifying part, and tends to a Brownian motion.
    """
    values, vectors = np.linalg.eigh(psd_inverse(side.variance[0])[0])
    present = values > 1e-12 * values[-1]
    root = (vectors[:, present] * np.sqrt(values[present])).T
    left, sizes, _ = np.linalg.svd(root @ side.jacobian[0] @ directions)
    rank = int((sizes > 1e-7 * sizes.max(initial=0.0)).sum())
    moments = model.evaluate(side.theta)[0]
    sums = left.T @ root @ np.cumsum(smoother(moments) if smoother else moments, axis=1)
    # Two-step estimates leave the identifying sums a little off zero at the end.
    return as_bridge(sums[:rank]), sums[rank:]


def as_bridge(sums: Array) -> Array:
    """Subtract from partial sums, of shape (dim, n), the line that brings them back to zero."""
    return sums - sums[:, -1:] * np.linspace(0, 1, sums.shape[1] + 1)[1:]


def squared_bridge(bridge: Array, splits: Array) -> Array:
    """Return the squared norm of a bridge (dim, n) at the splits, over its variance there."""
    share = splits / bridge.shape[1]
    return (bridge[:, splits - 1] ** 2).sum(0) / (share * (1 - share))
