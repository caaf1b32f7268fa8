"""The statistics of Andrews (2002) on many short windows, each at its own estimate.

The windows have `size` rows from each of the `starts`, and `thetas` has shape (n_windows, p).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._stability.end_of_sample.leave_out import ABSENT, blocks, whitening
from sklearn_breaks._utils.linalg import orthonormalize
from sklearn_breaks._utils.typing import Array

# Keeps the errors' covariance invertible when the residuals follow an exact pattern.
_VARIANCE_FLOOR = 1e-14


def residual_statistics(
    model: MomentModel,
    thetas: Array,
    starts: Array,
    size: int,
    *,
    project: bool,
    whiten_at: Array | None,
) -> Array:
    """Return each window's squared residuals (P), or their part along the instruments (S).

    With `whiten_at`, residuals and instruments are first multiplied by the inverse root of
    the covariance of `size` successive residuals at those parameters.
    """
    root = None
    gain = 1.0
    scales = model.residual_scale**2
    if whiten_at is not None:
        root = _inverse_root(model.residuals(whiten_at[None])[0], size)
        gain = float((root**2).sum()) / size
        scales = 1.0
    values = np.empty(len(starts))
    for block in blocks(len(starts), size * (model.n_moments + 1)):
        stack = model.window_series(thetas[block], starts[block], size, instruments=project)
        if root is not None:
            stack = root @ stack
        if project:
            values[block] = _explained(stack, size * gain * (10 * ABSENT) ** 2)
        else:
            values[block] = (stack[-1] ** 2).sum(0)
    return _without_rounding(values) * scales


def moment_statistics(
    model: MomentModel, thetas: Array, starts: Array, size: int, *, whiten_at: Array
) -> Array:
    """Return each window's squared sum of moments, weighted by their whole-sample variance.

    The window's own outer product would bound the statistic by `size`, whatever the break,
    and make it equal to `size` when there are no more rows than moments. The first window
    is the one tested.
    """
    moments = orthonormalize(model.evaluate(whiten_at[None])[0], 1e-12)
    # A moment that is zero outside the tested window, as a new dummy's is, has no reference.
    seen = whitening(np.delete(moments.vectors, slice(starts[0], starts[0] + size), axis=1))
    weights = moments.weights @ (seen.T / np.linalg.norm(seen, axis=1))
    sums = moment_sums(model, thetas, starts, size)
    return _without_rounding(((sums @ weights) ** 2).sum(1) / size)


def moment_sums(model: MomentModel, thetas: Array, starts: Array, size: int) -> Array:
    """Return each window's sum of the moments, of shape (n_windows, q)."""
    parts = blocks(len(starts), size * (model.n_moments + 1))
    return np.vstack([model.window_sums(thetas[part], starts[part], size) for part in parts])


def _without_rounding(values: Array) -> Array:
    """Make the windows that are fitted exactly tie, instead of ranking by rounding error."""
    return np.where(values < 1e-24, 0.0, values)


def _inverse_root(residuals: Array, size: int) -> Array:
    """Return R with R'R the inverse of the mean outer product of successive residuals."""
    windows = sliding_window_view(residuals, size)
    covariance = np.zeros((size, size))
    for block in blocks(len(windows), min(size, 64)):
        some = windows[block].copy()
        covariance += some.T @ some
    values, vectors = np.linalg.eigh(covariance / len(windows))
    return (vectors / np.sqrt(np.maximum(values, _VARIANCE_FLOOR * values[-1]))).T


def _explained(stack: Array, floor: float) -> Array:
    """Return the squared length of the last series' projection on the others, in place.

    Gram-Schmidt on the rows, unlike cross-products, tells a trend that hardly moves in a
    window from a dummy that is constant there. What is left below `floor` is skipped.
    """
    total = np.zeros(stack.shape[-1])
    for j, series in enumerate(stack[:-1]):
        products = np.einsum("imb,mb->ib", stack[j:], series)
        slopes = products[1:] * ((products[0] > floor) / np.maximum(products[0], floor))
        stack[j + 1 :] -= slopes[:, None] * series
        total += slopes[-1] * products[-1]
    return total
