"""A statistic's path over the candidate splits, given its formula."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.covariance import Smoother, variance_ratio
from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import GMMMethod, Method, Side, Status
from sklearn_breaks._search.score_statistic import Projection, score_path
from sklearn_breaks._stability.dummy_steps import splits_near_dummy_steps
from sklearn_breaks._stability.refits import scan
from sklearn_breaks._stability.split_fits import Formula, SplitFits, hull_refutes
from sklearn_breaks._utils.linalg import orthonormalize, psd_inverse, quadratic_form
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array

BOTH_SIDES = (0, 1)
# Maps a batch of splits, and 0 for the side before them or 1 for that after, to a value at each.
SideFormula = Callable[[SplitFits, int], Array]


class Path(NamedTuple):
    """A statistic at each split, with the dimensions of its limit.

    The limit is a squared standardised Brownian bridge of dimension `df`, plus an independent
    chi-square with `extra_df` degrees of freedom.
    """

    values: Array
    status: Array
    df: int
    extra_df: int = 0

    @classmethod
    def without_fits(cls, values: Array, df: int) -> "Path":
        return cls(values, np.zeros(len(values), dtype=int), df)

    def plus(self, other: "Path") -> "Path":
        status = np.maximum(self.status, other.status)
        return Path(
            self.values + other.values, status, self.df + other.df, self.extra_df + other.extra_df
        )


def parameter_path(
    model: MomentModel,
    method: Method,
    splits: Array,
    formula: Formula,
    workers: Workers,
    *,
    by_row: bool = False,
) -> Path:
    """Return the path of a statistic of parameter change."""
    df = changing_rank(model, splits)
    if not df:
        return Path.without_fits(np.zeros(len(splits)), 0)
    thin = splits_near_dummy_steps(model, splits) & (by_row or method.cov != "homoskedastic")
    values = np.zeros(len(splits))
    status = np.zeros(len(splits), dtype=int)
    if not thin.all():
        found, status[~thin] = scan(model, method, splits[~thin], [formula], workers, by_row=by_row)
        values[~thin] = found[0]
    if thin.any():
        values[thin] = design_score_path(model, method, splits[thin])[0]
    return Path(values, status, df)


def j_of_side(fits: SplitFits, index: int) -> Array:
    """Return one side's J statistic. Both sides' add up to Hall and Sen's (1999) O."""
    side = fits.unrestricted.sides[index]
    return quadratic_form(side.sums, side.weight)


def sum_over(sides: tuple[int, ...], formula: SideFormula, fits: SplitFits) -> Array:
    return np.sum([formula(fits, index) for index in sides], axis=0)


def _count_restrictions(sides: tuple[int, ...], fits: SplitFits) -> Array:
    if sides == BOTH_SIDES:
        return fits.n_restrictions()
    side = fits.unrestricted.sides[sides[0]]
    inverse, n_moments = psd_inverse(side.weight)
    return n_moments - psd_inverse(side.jacobian.mT @ side.weight @ inverse @ side.jacobian)[1]


def overidentifying_path(
    model: MomentModel,
    method: Method,
    splits: Array,
    formula: SideFormula,
    workers: Workers,
    *,
    sides: tuple[int, ...] = BOTH_SIDES,
    by_row: bool = False,
) -> Path:
    """Return the path of the sum of these sides' overidentification statistics."""
    count = partial(_count_restrictions, sides)
    thin = splits_near_dummy_steps(model, splits) & (by_row or not method.has_weights)
    found = np.zeros((2, len(splits)))
    status = np.zeros(len(splits), dtype=int)
    if not thin.all():
        wanted = [partial(sum_over, sides, formula), count]
        found[:, ~thin], status[~thin] = scan(
            model, method, splits[~thin], wanted, workers, by_row=by_row
        )
    if thin.any():
        # Probabilities are undefined for a row that a dummy fits exactly; O is not.
        gmm = GMMMethod(cov=method.as_gmm().cov, max_iter=method.max_iter, tol=method.tol)
        wanted = [partial(sum_over, sides, j_of_side), count]
        found[:, thin], status[thin] = scan(model, gmm.tuned(model), splits[thin], wanted, workers)
    values, counts = found
    # The median is proof against the odd split whose rank is a matter of rounding.
    total_df = 0 if status.all() else math.ceil(np.nanmedian(counts))
    shorter = np.minimum(splits, model.n_rows - splits)
    refuted = (status == Status.OUTSIDE_HULL) & hull_refutes(model, method, shorter)
    # The status does not say which side failed, and with no fit at all the solver may be to blame.
    if sides == BOTH_SIDES and not status.all():
        values[refuted] = np.inf
        status[refuted] = Status.OK
    extra_df = min(model.n_moments - model.n_params, total_df)
    if total_df == extra_df:  # only one side is tested, or has restrictions left
        return Path(values, status, max(total_df, 0))
    return Path(values, status, total_df - extra_df, extra_df)


def standardized_sums(
    model: MomentModel, side: Side, directions: Array, smoother: Smoother | None = None
) -> tuple[Array, Array]:
    """Split the moments' partial sums into two independent parts, each of shape (dim, n).

    The first identifies moves of the parameters in `directions`; the second is the rest.
    """
    values, vectors = np.linalg.eigh(psd_inverse(side.variance[0])[0])
    present = values > 1e-12 * values[-1]
    root = (vectors[:, present] * np.sqrt(values[present])).T
    left, sizes, _ = np.linalg.svd(root @ side.jacobian[0] @ directions)
    rank = int((sizes > 1e-7 * sizes.max(initial=0.0)).sum())
    moments = model.evaluate(side.theta)[0]
    sums = left.T @ root @ np.cumsum(smoother(moments) if smoother else moments, axis=1)
    # Two-step estimates leave the identifying sums a little off zero; tie them down.
    bridge = sums[:rank] - sums[:rank, -1:] * np.arange(1, model.n_rows + 1) / model.n_rows
    return bridge, sums[rank:]


def changing_rank(model: MomentModel, splits: Array) -> int:
    """Return how many parameters can differ across a split: a step dummy's cannot."""
    return score_path(model.linearize(), sample_splits(splits))[1]


def sample_splits(splits: Array) -> Array:
    """Return enough of the splits to tell the rank."""
    return splits[:: max(len(splits) // 8, 1)]


def design_score_path(model: MomentModel, method: Method, splits: Array) -> tuple[Array, int]:
    """Return the score statistic whose variance follows the design, dummies included."""
    linear = model.linearize()
    scores = orthonormalize(Projection.of(linear).scores()).vectors
    inflation = [variance_ratio(method.as_gmm().cov, score) for score in scores]
    return score_path(linear, splits, np.array(inflation))
