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
from sklearn_breaks._utils.linalg import apply, quadratic_form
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
    # "terms" has the shape (b, p + 1, q), and their kernel-weighted "products" have the shape
    # (b, (p + 1) q, (p + 1) q). "gram" is that of the instruments, minus the regressors, and the
    # residual. Each is present if the model and its variance have a use for it.
    totals: dict[str, Array]

    def sums(self, theta: Array, pick: Pick) -> Array:
        return apply(self.totals["terms"][pick].mT, _with_one(theta))

    def jacobian(self, theta: Array, pick: Pick) -> Array:
        return self.totals["terms"][pick, :-1].mT

    def variance(self, theta: Array, pick: Pick, long_run: LongRun) -> Array:
        vector = _with_one(theta)[:, None]
        (b, _, size) = vector.shape
        q = self.model.n_moments
        half = (vector @ self.totals["products"][pick].reshape(b, size, -1)).reshape(b, q, size, q)
        variance = (vector[:, None] @ half)[:, :, 0]
        return (variance + variance.mT) / 2

    def squared_residuals(self, theta: Array, pick: Pick) -> Array:
        q = self.model.n_moments
        return quadratic_form(_with_one(theta), self.totals["gram"][pick, q:, q:])

    def instrument_products(self, pick: Pick) -> Array:
        return self.totals["gram"][pick, : self.model.n_moments, : self.model.n_moments]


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
    forward = {"terms": RunningSums(model.terms, n, (model.n_params + 1) * model.n_moments)}
    if (regression := model.regression) is not None:
        series = np.vstack([regression.instruments, -regression.regressors, regression.residual])
        forward["gram"] = RunningSums.of_products(series, series)
    backward = forward.copy()
    if method.cov != "homoskedastic":
        forward["products"], backward["products"] = _kernel_sums(model, method.long_run)
    # Prewhitening uses up the first row of each side.
    lost = {"products": method.long_run.autoregression is not None}
    *_, widest = forward.values()
    for block in widest.blocks(splits):
        before = {name: _up_to(sums, block) for name, sums in forward.items()}
        after = {
            name: sums.before(n) - _up_to(sums, block + lost.get(name, 0))
            for name, sums in backward.items()
        }
        yield PrefixWindows(model, block, before), PrefixWindows(model, n - block, after)


def _up_to(sums: RunningSums, rows: Array) -> Array:
    return np.moveaxis(sums.along(rows), -1, 0).copy()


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
