"""Estimates from a history, and from the history less each of many short runs of rows.

Both functions take a mask of the history's rows, and the `starts` of runs of `length` rows
inside it. They return the estimates of `theta`, that of the whole history first.
"""

from collections.abc import Iterator

import numpy as np

from sklearn_breaks._gmm.moments import MomentModel, RowWindows
from sklearn_breaks._gmm.moments.base import Regression
from sklearn_breaks._gmm.moments.linear import UNIDENTIFIED
from sklearn_breaks._gmm.solvers import FitBatch, Method
from sklearn_breaks._stability.refits import in_batches
from sklearn_breaks._stability.work_limit import check_work
from sklearn_breaks._utils.linalg import apply, psd_inverse
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array

_BLOCK_ELEMENTS = 2**16  # about what the processor's cache holds
# A standardised series that is smaller than this in some rows is rounding error there.
ABSENT = 1e-10
# A downdate that leaves less than this share of some direction has lost too many digits.
_MIN_SHARE = 1e-5


def blocks(n_items: int, width: int) -> Iterator[slice]:
    """Cut items of `width` numbers each into slices of bounded memory."""
    size = max(_BLOCK_ELEMENTS // max(width, 1), 16)
    return (slice(first, first + size) for first in range(0, n_items, size))


def downdate(regression: Regression, history: Array, starts: Array, length: int) -> Array:
    """Return least-squares or 2SLS estimates, of shape (1 + n_starts, p), in linear time.

    A coefficient that the remaining rows say nothing about, such as that of a dummy for the
    rows left out, keeps fitting those rows as it does in the whole sample.
    """
    to_z, to_x, theta = _fit_rows(regression, history)
    thetas = np.tile(theta, (1 + len(starts), 1))
    if not len(to_x):
        return thetas
    # In these coordinates the history's Z'Z and X'Z Z'X are both the identity.
    z = regression.instruments.T @ to_z.T
    series = (regression.residual - theta @ regression.regressors)[:, None]
    if _has_instruments(regression):
        series = np.hstack([regression.regressors.T @ to_x.T, series])
    totals = z[history].T @ series[history]
    for block in blocks(len(starts), z.shape[1] * (length + series.shape[1])):
        rows = starts[block, None] + np.arange(length)
        removed = z[rows]
        products = totals - removed.mT @ series[rows]
        solved, ill_conditioned = _solve_without(removed, products)
        moves = solved[..., -1]
        if _has_instruments(regression):
            normal = products[..., :-1].mT @ solved
            inverse, unidentified = _invert(normal[..., :-1])
            moves = apply(inverse, normal[..., -1])
            ill_conditioned = ill_conditioned | unidentified
        found = thetas[1:][block]
        found += moves @ to_x
        # Those runs hold nearly all of some direction, so there are few to fit afresh.
        for index in np.flatnonzero(ill_conditioned):
            kept = history.copy()
            kept[rows[index]] = False
            found[index] = _fit_rows(regression, kept)[2]
    return thetas


def _fit_rows(regression: Regression, rows: Array) -> tuple[Array, Array, Array]:
    """Return the matrices that whiten the instruments and the first-stage fits, and the estimate.

    `rows` is a mask. Directions that are absent from those rows are left out.
    """
    instruments = regression.instruments[:, rows]
    to_z = to_x = whitening(instruments)
    z = projected = to_z @ instruments
    if _has_instruments(regression):
        regressors = regression.regressors[:, rows]
        to_x = whitening(regressors)
        left, sizes, right = np.linalg.svd(to_x @ regressors @ z.T, full_matrices=False)
        kept = sizes > UNIDENTIFIED
        to_x = (left[:, kept] / sizes[kept]).T @ to_x
        projected = right[kept] @ z
    return to_z, to_x, projected @ regression.residual[rows] @ to_x


def _has_instruments(regression: Regression) -> bool:
    """Whether it is anything but least squares."""
    return regression.first_stage.shape != (regression.n_exog, regression.n_exog)


def whitening(series: Array) -> Array:
    """Return the map from standardised series to orthonormal ones, less those absent here."""
    directions, sizes, _ = np.linalg.svd(series, full_matrices=False)
    kept = sizes > ABSENT * np.sqrt(series.shape[1])
    return (directions[:, kept] / sizes[kept]).T


def _solve_without(removed: Array, targets: Array) -> tuple[Array, Array]:
    """Solve ``(I - R'R) x = targets`` for a stack of R, and mark the ill-conditioned ones."""
    length, size = removed.shape[1:]
    if length >= size:
        inverse, ill_conditioned = _invert(np.eye(size) - removed.mT @ removed)
        return inverse @ targets, ill_conditioned
    inverse, ill_conditioned = _invert(np.eye(length) - removed @ removed.mT)  # Woodbury's identity
    return targets + removed.mT @ (inverse @ (removed @ targets)), ill_conditioned


def _invert(matrices: Array) -> tuple[Array, Array]:
    inverse, ranks = psd_inverse(matrices)
    large = inverse.diagonal(0, -2, -1).max(-1) > 1 / _MIN_SHARE
    return inverse, large | (ranks < matrices.shape[-1])


def refit(
    model: MomentModel, method: Method, history: Array, starts: Array, length: int, workers: Workers
) -> tuple[Array, Array]:
    """Return the method's estimates, of shape (1 + n_starts, p), and the status of each."""
    rows = np.flatnonzero(history)
    span = slice(rows[0], rows[-1] + 1)
    whole = method.fit(FitBatch.restricted(RowWindows(model, history[None, span], span)))

    def fit_without(batch: Array) -> tuple[Array, Array]:
        offsets = np.arange(span.start, span.stop) - batch[:, None]
        inside = history[span] & ((offsets < 0) | (offsets >= length))
        problem = FitBatch.restricted(RowWindows(model, inside, span))
        fit = method.fit(problem, problem.joint(whole.thetas))
        return fit.thetas[0], fit.status

    remedy = "Use a shorter history, or GMMRegressor if it is linear."
    check_work(len(starts), model, workers, remedy)
    found = workers.map(fit_without, in_batches(model, starts), "Reference windows")
    thetas, status = zip((whole.thetas[0], whole.status), *found, strict=True)
    return np.vstack(thetas), np.hstack(status)
