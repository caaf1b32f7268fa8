"""Both sides of every split of an affine model, in time linear in the rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sklearn_breaks._gmm.covariance import LongRun
from sklearn_breaks._gmm.covariance.kernels import convolve
from sklearn_breaks._gmm.moments import AffineMoments, MomentModel
from sklearn_breaks._gmm.moments.windows import Pick
from sklearn_breaks._gmm.solvers import GMMMethod, Method
from sklearn_breaks._search.running_sums import RunningSums
from sklearn_breaks._utils.typing import Array

# Past this many terms, a block of their cross-products no longer fits in memory.
_MAX_TERMS = 256


@dataclass(frozen=True)
class PrefixWindows:
    """`Windows` for moments that are ``[theta, 1] @ terms``, from sums over each window.

    The variance is a quadratic form in the same vector, whatever the kernel.
    """

    model: MomentModel
    counts: Array
    terms: Array  # (b, p + 1, q)
    products: Array | None  # (b, (p + 1) q, (p + 1) q), weighted by the kernel
    gram: Array | None  # of the instruments, minus the regressors, and the residual

    def sums(self, theta: Array, pick: Pick) -> Array:
        return (_with_one(theta)[:, None] @ self.terms[pick])[:, 0]

    def jacobian(self, theta: Array, pick: Pick) -> Array:
        return self.terms[pick, :-1].mT

    def variance(self, theta: Array, pick: Pick, long_run: LongRun) -> Array:
        assert self.products is not None
        vector = _with_one(theta)[:, None]
        (b, _, size) = vector.shape
        q = self.model.n_moments
        half = (vector @ self.products[pick].reshape(b, size, -1)).reshape(b, q, size, q)
        variance = (vector[:, None] @ half)[:, :, 0]
        return (variance + variance.mT) / 2

    def squared_residuals(self, theta: Array, pick: Pick) -> Array:
        assert self.gram is not None
        vector = _with_one(theta)
        q = self.model.n_moments
        return np.einsum("bi,bij,bj->b", vector, self.gram[pick, q:, q:], vector)

    def instrument_products(self, pick: Pick) -> Array:
        assert self.gram is not None
        return self.gram[pick, : self.model.n_moments, : self.model.n_moments]


def _with_one(theta: Array) -> Array:
    return np.hstack([theta, np.ones((len(theta), 1))])


def has_prefix_windows(model: MomentModel, method: Method) -> bool:
    if not (model.is_affine and method.has_weights):
        return False
    return method.cov == "homoskedastic" or (model.n_params + 1) * model.n_moments <= _MAX_TERMS


def prefix_windows(
    model: AffineMoments, method: GMMMethod, splits: Array
) -> Iterator[tuple[PrefixWindows, PrefixWindows]]:
    """Yield the windows before and after the splits, a block of splits at a time."""
    n = model.n_rows
    q = model.n_moments
    gram = None
    regression = model.regression
    if regression is not None:
        series = np.vstack([regression.instruments, -regression.regressors, regression.residual])
        gram = RunningSums.of_products(series, series)
    terms = RunningSums(model.terms, n, (model.n_params + 1) * q)
    forward = None
    backward = None
    if method.cov != "homoskedastic":
        forward, backward = _kernel_sums(model, method.long_run)
    # Prewhitening uses up the first row of each side.
    lost = int(method.long_run.autoregression is not None)

    def before(sums: RunningSums | None, block: Array) -> Array | None:
        return None if sums is None else np.moveaxis(sums.along(block), -1, 0).copy()

    def after(sums: RunningSums | None, block: Array) -> Array | None:
        return None if sums is None else sums.before(n) - before(sums, block)

    widest = forward or gram or terms
    for block in widest.blocks(splits):
        left = before(terms, block)
        right = after(terms, block)
        assert left is not None and right is not None
        yield (
            PrefixWindows(model, block * 1.0, left, before(forward, block), before(gram, block)),
            PrefixWindows(
                model, n - block * 1.0, right, after(backward, block + lost), after(gram, block)
            ),
        )


def _kernel_sums(model: AffineMoments, long_run: LongRun) -> tuple[RunningSums, RunningSums]:
    """Return sums that pair each row with the rows before it, and with the rows after it."""
    series = long_run.recolored(model.terms()).reshape(-1, model.n_rows)
    if len(long_run.weights) == 1:
        sums = RunningSums.of_products(series, series)
        return sums, sums
    past = np.empty_like(series)
    future = np.empty_like(series)
    for j, values in enumerate(series):  # one at a time keeps the transforms' memory small
        past[j] = 2 * convolve(values, long_run.weights, past_only=True) - values
        future[j] = 2 * convolve(values, long_run.weights) - past[j]
    return RunningSums.of_products(series, past), RunningSums.of_products(series, future)
