"""Estimates from a history, and from the history less each of many short runs of rows.

Both functions take a mask of the history's rows, and the `starts` of runs of `length` rows
inside it. They return the estimates of `theta`, that of the whole history first.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sklearn_breaks._gmm.moments import MomentModel, RowWindows
from sklearn_breaks._gmm.moments.linear import UNIDENTIFIED
from sklearn_breaks._gmm.solvers import FitBatch, Method
from sklearn_breaks._stability.refits import contiguous_chunks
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


def downdate(model: MomentModel, history: Array, starts: Array, length: int) -> Array:
    """Return least-squares or 2SLS estimates, of shape (1 + n_starts, p), in linear time.

    A coefficient that the remaining rows say nothing about, such as that of a dummy for the
    rows left out, keeps fitting those rows as it does in the whole sample.
    """
    regression = model.regression
    assert regression is not None
    to_z, to_x, theta = _fit_rows(model, history)
    thetas = np.tile(theta, (1 + len(starts), 1))
    if not len(to_x):
        return thetas
    # In these coordinates the history's Z'Z and X'Z Z'X are both the identity.
    z = regression.instruments.T @ to_z.T
    series = model.residuals(theta[None]).T
    if not model.is_least_squares:
        series = np.hstack([regression.regressors.T @ to_x.T, series])
    totals = z[history].T @ series[history]
    for block in blocks(len(starts), z.shape[1] * (length + series.shape[1])):
        rows = starts[block, None] + np.arange(length)
        removed = z[rows]
        products = totals - removed.mT @ series[rows]
        solved, fragile = _solve_without(removed, products)
        moves = solved[..., -1]
        if not model.is_least_squares:
            normal = products[..., :-1].mT @ solved
            inverse, unidentified = _invert(normal[..., :-1])
            moves = apply(inverse, normal[..., -1])
            fragile = fragile | unidentified
        found = thetas[1:][block]
        found += moves @ to_x
        # Only runs that hold nearly all of some direction are fragile, so there are few.
        for index in np.flatnonzero(fragile):
            kept = history.copy()
            kept[rows[index]] = False
            found[index] = _fit_rows(model, kept)[2]
    return thetas


def _fit_rows(model: MomentModel, rows: Array) -> tuple[Array, Array, Array]:
    """Return maps that whiten the instruments and the first-stage fits, and the estimate."""
    regression = model.regression
    assert regression is not None
    instruments = regression.instruments[:, rows]
    to_z = to_x = whitening(instruments)
    z = projected = to_z @ instruments
    if not model.is_least_squares:
        regressors = regression.regressors[:, rows]
        to_x = whitening(regressors)
        left, sizes, right = np.linalg.svd(to_x @ regressors @ z.T, full_matrices=False)
        kept = sizes > UNIDENTIFIED
        to_x = (left[:, kept] / sizes[kept]).T @ to_x
        projected = right[kept] @ z
    return to_z, to_x, projected @ regression.residual[rows] @ to_x


def whitening(series: Array) -> Array:
    """Return the map from standardised series to orthonormal ones, less those absent here."""
    directions, sizes, _ = np.linalg.svd(series, full_matrices=False)
    kept = sizes > ABSENT * np.sqrt(series.shape[1])
    return (directions[:, kept] / sizes[kept]).T


def _solve_without(removed: Array, targets: Array) -> tuple[Array, Array]:
    """Solve ``(I - R'R) x = targets`` for a stack of R, and mark the fragile systems."""
    length, size = removed.shape[1:]
    if length >= size:
        inverse, fragile = _invert(np.eye(size) - removed.mT @ removed)
        return inverse @ targets, fragile
    inverse, fragile = _invert(np.eye(length) - removed @ removed.mT)  # Woodbury's identity
    return targets + removed.mT @ (inverse @ (removed @ targets)), fragile


def _invert(matrices: Array) -> tuple[Array, Array]:
    inverse, ranks = psd_inverse(matrices)
    large = inverse.diagonal(0, -2, -1).max(-1) > 1 / _MIN_SHARE
    return inverse, large | (ranks < matrices.shape[-1])


def refit(
    model: MomentModel, method: Method, history: Array, starts: Array, length: int, workers: Workers
) -> tuple[Array, Array]:
    """Return the method's estimates, of shape (1 + n_starts, p), and the status of each."""
    used = np.flatnonzero(history)
    span = slice(used[0], used[-1] + 1)
    whole = method.fit(FitBatch.restricted(RowWindows(model, history[None, span], span)))
    task = partial(_refit_chunk, model, method, history, span, length, whole.thetas[0])
    chunks = contiguous_chunks(model, starts)
    check_work(
        len(starts), model, workers, "Use a shorter history, or GMMRegressor if it is linear."
    )
    found = workers.map(task, chunks, "Reference windows")
    table = np.vstack([np.column_stack([whole.thetas[0], whole.status]), *found])
    return table[:, :-1], table[:, -1].astype(int)


def _refit_chunk(
    model: MomentModel,
    method: Method,
    history: Array,
    span: slice,
    length: int,
    warm_start: Array,
    chunk: list[Array],
) -> Array:
    found = []
    for batch in chunk:
        offsets = np.arange(span.start, span.stop) - batch[:, None]
        inside = history[span] & ((offsets < 0) | (offsets >= length))
        problem = FitBatch.restricted(RowWindows(model, inside, span))
        fit = method.fit(problem, problem.joint([warm_start]))
        found.append(np.column_stack([fit.thetas[0], fit.status]))
    return np.vstack(found)
