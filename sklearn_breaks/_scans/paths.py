"""The path of each stability statistic over the candidate splits."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_breaks._covariance import HAC, variance_ratio
from sklearn_breaks._linalg import orthonormalize, psd_inverse
from sklearn_breaks._moments import LinearModel, MomentModel, RowWindows
from sklearn_breaks._parallel import Workers
from sklearn_breaks._scans.dummy_steps import splits_near_dummy_steps
from sklearn_breaks._scans.first_step import FirstStepCriterion
from sklearn_breaks._scans.refits import scan
from sklearn_breaks._scans.score import Projection, score_path
from sklearn_breaks._scans.split_fits import SplitFits
from sklearn_breaks._solvers import FitBatch, GELMethod, GMMMethod, Method, Side
from sklearn_breaks._typing import Array

PARAMETER_STATISTICS = {
    "wald": SplitFits.wald,
    "lm": SplitFits.lm,
    "lr": SplitFits.lr,
    "lr-restricted": SplitFits.lr_restricted,
    "implied": SplitFits.implied,
    "implied-m1": SplitFits.implied_m1,
    "implied-m2": SplitFits.implied_m2,
}
OVERIDENTIFYING_STATISTICS = {
    "wald": SplitFits.overidentifying_wald,
    "lm": SplitFits.overidentifying_lm,
    "lr": SplitFits.overidentifying_lr,
    "lr-restricted": SplitFits.overidentifying_lr,
    "implied": SplitFits.overidentifying_implied,
    "implied-m1": SplitFits.overidentifying_implied_m1,
}
_CHOW_STATISTICS = ("wald", "lr", "lr-restricted")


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
    model: MomentModel, method: Method, splits: Array, statistic: str, workers: Workers
) -> Path:
    """Return the path of a statistic of parameter change."""
    is_least_squares = isinstance(model, LinearModel) and model.is_least_squares
    if is_least_squares and _cov(method) == "homoskedastic" and statistic in _CHOW_STATISTICS:
        return _chow_path(model, splits, statistic)
    df = changing_rank(model, splits)
    if not df:
        return Path.without_fits(np.zeros(len(splits)), 0)
    if isinstance(method, GMMMethod) and statistic == "lm":
        return _pooled_score_path(model, method, splits, df)
    by_row = "implied" in statistic
    thin = splits_near_dummy_steps(model, splits) & (by_row or _cov(method) != "homoskedastic")
    values, status = np.zeros(len(splits)), np.zeros(len(splits), dtype=int)
    if not thin.all():
        wanted = [PARAMETER_STATISTICS[statistic]]
        found = scan(model, method, splits[~thin], wanted, workers, by_row=by_row)
        (values[~thin],), status[~thin] = found
    if thin.any():
        values[thin] = _design_score_path(model, method, splits[thin])[0]
    return Path(values, status, df)


def overidentifying_path(
    model: MomentModel, method: Method, splits: Array, statistic: str, workers: Workers
) -> Path:
    """Return the path of the sum of both sides' overidentification statistics."""
    by_row = "implied" in statistic
    thin = splits_near_dummy_steps(model, splits) & (by_row or isinstance(method, GELMethod))
    (values, counts), status = np.zeros((2, len(splits))), np.zeros(len(splits), dtype=int)
    if not thin.all():
        wanted = [OVERIDENTIFYING_STATISTICS[statistic], SplitFits.n_restrictions]
        found = scan(model, method, splits[~thin], wanted, workers, by_row=by_row)
        (values[~thin], counts[~thin]), status[~thin] = found
    if thin.any():
        # Probabilities are undefined for a row that a dummy fits exactly; O is not.
        gmm = GMMMethod(cov=_cov(method), max_iter=method.max_iter, tol=method.tol).tuned(model)
        wanted = [SplitFits.overidentifying_wald, SplitFits.n_restrictions]
        (values[thin], counts[thin]), status[thin] = scan(model, gmm, splits[thin], wanted, workers)
    # The median is proof against the odd split whose rank is a matter of rounding.
    total_df = 0 if status.all() else math.ceil(np.nanmedian(counts))
    extra_df = min(model.n_moments - model.n_params, total_df)
    if total_df == extra_df:  # one side has no restriction left to test
        return Path(values, status, max(total_df, 0))
    return Path(values, status, total_df - extra_df, extra_df)


def implied_sum_path(model: MomentModel, method: Method, splits: Array) -> Path:
    """Return the squared partial sums of the whole sample's implied probabilities."""
    windows = RowWindows.whole(model)
    side, status = fit_whole(model, method)
    with np.errstate(all="ignore"):
        sums = np.cumsum(method.tilts(windows, side)[0])[splits - 1] * method.tilt_scales()[1]
    values = np.full(len(splits), np.nan) if status else sums**2
    return Path(values, np.full(len(splits), status), model.n_moments - model.n_params)


def fit_whole(model: MomentModel, method: Method) -> tuple[Side, int]:
    fit = method.fit(FitBatch.restricted(RowWindows.whole(model)))
    return fit.sides[0], int(fit.status[0])


def standardized_sums(model: MomentModel, side: Side, directions: Array) -> tuple[Array, Array]:
    """Split the moments' partial sums into two independent parts, each of shape (dim, n).

    The first identifies moves of the parameters in `directions`; the second is the rest.
    """
    values, vectors = np.linalg.eigh(psd_inverse(side.variance[0])[0])
    present = values > 1e-12 * values[-1]
    root = (vectors[:, present] * np.sqrt(values[present])).T
    left, sizes, _ = np.linalg.svd(root @ side.jacobian[0] @ directions)
    rank = int((sizes > 1e-7 * sizes.max(initial=0.0)).sum())
    sums = left.T @ root @ np.cumsum(model.evaluate(side.theta)[0], axis=1)
    # Two-step estimates leave the identifying sums a little off zero; tie them down.
    bridge = sums[:rank] - sums[:rank, -1:] * np.arange(1, model.n_rows + 1) / model.n_rows
    return bridge, sums[rank:]


def changing_rank(model: MomentModel, splits: Array) -> int:
    """Return how many parameters can differ across a split: a step dummy's cannot."""
    return score_path(model.linearize(), _a_few(splits))[1]


def _a_few(splits: Array) -> Array:
    return splits[:: max(len(splits) // 8, 1)]


def _chow_path(model: MomentModel, splits: Array, statistic: str) -> Path:
    """Return the drop in the sum of squares over the error variance."""
    n, criterion = model.n_rows, FirstStepCriterion(model.linearize())
    df = criterion.changing_rank(_a_few(splits))
    drop = criterion.path(0, n, splits) * (df > 0)
    if statistic == "lr-restricted":  # the residuals have unit mean square
        return Path.without_fits(drop * (n - model.n_params) / n, df)
    return Path.without_fits(drop * (n - model.n_params - df) / np.maximum(n - drop, 1e-13 * n), df)


def _pooled_score_path(model: MomentModel, method: GMMMethod, splits: Array, df: int) -> Path:
    """Return Andrews's (1993) LM statistic, which needs only the whole sample's fit."""
    side, status = fit_whole(model, method)
    if status:
        return Path(np.full(len(splits), np.nan), np.full(len(splits), status), df)
    bridge, _ = standardized_sums(model, side, model.split_directions()[0])
    if len(bridge) == df:
        share = splits / model.n_rows
        return Path.without_fits((bridge[:, splits - 1] ** 2).sum(0) / (share * (1 - share)), df)
    # A column constant on one side is far from stationary, so the pooled variance would be wrong.
    return Path.without_fits(*_design_score_path(model, method, splits))


def _design_score_path(model: MomentModel, method: Method, splits: Array) -> tuple[Array, int]:
    """Return the score statistic whose variance follows the design, dummies included."""
    linear = model.linearize()
    scores = orthonormalize(Projection.of(linear).scores()).vectors
    inflation = [variance_ratio(_cov(method), score) for score in scores]
    return score_path(linear, splits, np.array(inflation))


def _cov(method: Method) -> str | HAC:
    """Return the variance that allows for what the method allows for."""
    if isinstance(method, GMMMethod):
        return method.cov
    return "robust" if method.smoothing is None else HAC()
