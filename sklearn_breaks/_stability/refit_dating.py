"""Dating a break in a nonlinear model by the difference statistic (Augustine-Ohwo, 2015).

It is the first-step GMM criterion with no break, less that with a break. Unlike its quadratic
approximation, it does not depend on how the parameters are coded.

It needs fits at every split. To take about linear time, they are made at a few splits only, the
*anchors*. Every other split gets the statistic of the moments' linearisation about the nearest
anchor's fits, from running sums. The highest split becomes an anchor, until it is one already.
"""

from dataclasses import replace

import numpy as np

from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import Fit, FitBatch, GMMMethod, Method, with_block_estimates
from sklearn_breaks._gmm.solvers.fit import Quadratic
from sklearn_breaks._stability.refits import Path, Scan
from sklearn_breaks._stability.split_fits import SplitFits
from sklearn_breaks._utils.linalg import prefix_sums, psd_inverse
from sklearn_breaks._utils.typing import Array

# As shares of the splits. A linearisation about a distant anchor can hide a peak.
_FIRST_ANCHORS = (0.5, 0.15, 0.85)
_MAX_ANCHORS = 20
_STEP = 1e-5  # of the forward differences


def exhaustive_path(scan: Scan) -> Path:
    """Return the difference statistic from fits at every split."""
    (values,), status = replace(scan, method=_one_step(scan.method)).refit([_difference])
    return Path(values, status, 0)


@np.errstate(all="ignore")
def anchored_path(scan: Scan) -> Path:
    """Return the difference statistic, exact at its peak, with the status of each anchor."""
    model = scan.model
    method = _one_step(scan.method)
    splits = scan.splits
    if not _sides_fit_exactly(model):
        model = with_block_estimates(model, method.max_iter)
    values = np.zeros(len(splits))
    # The number of splits to each one's nearest anchor, and that anchor's warm starts.
    distance = np.full(len(splits), np.inf)
    starts = np.full(len(splits), {})
    status: list[int] = []
    for _ in range(_MAX_ANCHORS):
        # The two highest must be anchors: neighbours can be too close for a linearisation to rank.
        first = (int(share * len(splits)) for share in _FIRST_ANCHORS)
        pending = [i for i in (*first, *np.argsort(-values, kind="stable")[:2]) if distance[i]]
        if not pending:
            return Path(values, np.array(status), 0)
        index = pending[0]
        fits = SplitFits.at(model, splits[index], method, starts[index].copy())
        offsets = np.arange(len(splits)) - index
        cell = np.abs(offsets) < distance + (offsets > 0)  # a tie goes to the earlier anchor
        distance[cell] = np.abs(offsets[cell])
        starts[cell] = fits.starts
        found = _minima(FitBatch.restricted(*fits.sides), fits.restricted, splits[cell])
        if not _sides_fit_exactly(model):
            found -= _minima(FitBatch.unrestricted(*fits.sides), fits.unrestricted, splits[cell])
        values[cell] = np.fmax(found, 0.0)
        # A side that stops short only lowers the statistic, but the restricted fit would raise it.
        status.append(fits.restricted.status[0])
        if status[-1]:
            values[index] = np.nan
    # The linearisations keep overstating the statistic, so the peak is to be an anchor.
    ceiling = np.nextafter(np.nan_to_num(values[distance == 0]).max(), 0.0)
    return Path(np.where(distance, np.minimum(values, ceiling), values), np.array(status), 0)


def _one_step(method: Method) -> GMMMethod:
    return GMMMethod("one-step", max_iter=method.max_iter, tol=max(method.tol, 1e-10))


def _difference(fits: SplitFits) -> Array:
    if _sides_fit_exactly(fits.model):
        return fits.restricted.criterion
    return fits.restricted.criterion - fits.unrestricted.criterion


def _sides_fit_exactly(model: MomentModel) -> bool:
    """Whether each side by itself would set its moments to zero, and so needs no fit."""
    return model.n_moments == model.n_params and bool(model.changing.all()) and model.bounds is None


def _minima(problem: FitBatch, fit: Fit, splits: Array) -> Array:
    """Return the minimum of an anchor's criterion, to first order, at the splits around it."""
    model = problem.model
    rows = slice(splits[0], splits[-1] + 1)
    anchor = splits.searchsorted(problem.sides[0].counts[0])
    parts = []
    for side, sign, weights in zip(fit.sides, (1, -1), _weights(model, splits), strict=True):
        # Each row's derivatives, then its moments.
        terms = model.evaluate(
            side.theta + _STEP * np.eye(model.n_params + 1, model.n_params), rows
        )
        terms[:-1] = (terms[:-1] - terms[-1]) / _STEP
        moved = prefix_sums(terms).T[splits - splits[0]]
        moved = sign * (moved - moved[anchor])
        jacobian = side.jacobian + moved[..., :-1]
        if model.bounds is not None:  # a parameter that a bound holds stays where it is
            jacobian *= (np.abs(side.theta - model.bounds) > 1e-9).all(0)
        parts.append(Quadratic.of_gmm(side.sums + moved[..., -1], jacobian, weights))
    total = problem.total(parts)
    minima = total.value - total.decrease()
    # Bounds, or a fit that stopped short, leave the anchor above its linearisation's minimum.
    return fit.criterion + np.nan_to_num(minima - minima[anchor])


def _weights(model: MomentModel, splits: Array) -> Array:
    """Return the first-step weights before and after each split: shape (2, n_splits, q, q)."""
    instruments = model.instruments
    if instruments is None:
        return np.multiply.outer(
            1 / np.array([splits, model.n_rows - splits]), np.eye(model.n_moments)
        )
    earlier, within, _ = np.hsplit(instruments, splits[[0, -1]])
    before = earlier @ earlier.T + prefix_sums(within[:, None] * within).T[splits - splits[0]]
    return psd_inverse(np.array([before, instruments @ instruments.T - before]))[0]
