"""Dating a break in a nonlinear model, in about linear time.

The difference statistic needs fits at every split. Here they are made at a few splits only, the
anchors. Every other split gets the statistic of the moments' expansion about the nearest anchor's
fits, from running sums. The highest split becomes an anchor, until the highest is one already.
"""

from bisect import bisect

import numpy as np

from sklearn_breaks._gmm.moments import MomentModel, RowWindows
from sklearn_breaks._gmm.solvers import Fit, GMMMethod, Method, Status, with_block_estimates
from sklearn_breaks._stability.refits import scan
from sklearn_breaks._stability.split_fits import SplitFits
from sklearn_breaks._stability.statistics.lr import difference, sides_fit_exactly
from sklearn_breaks._utils.linalg import eliminate, prefix_sums, psd_inverse
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array

# The first anchors, as shares of the splits. An expansion from far away can hide a peak.
_FIRST_ANCHORS = (0.5, 0.15, 0.85)
_MAX_ANCHORS = 20
# So many of the highest splits must be anchors: neighbours can be too close for an expansion.
_LEADERS = 2
_STEP = 1e-5  # of the forward differences


def exhaustive_path(
    model: MomentModel, method: Method, splits: Array, workers: Workers
) -> tuple[Array, Array]:
    """Return the difference statistic from fits at every split, and each split's status."""
    paths, status = scan(model, _one_step(method), splits, [difference], workers)
    return paths[0], status


def anchored_path(model: MomentModel, method: Method, splits: Array) -> tuple[Array, Array]:
    """Return the difference statistic, exact at its peak, and the status of each anchor."""
    if not sides_fit_exactly(model):
        model = with_block_estimates(model, method.max_iter)
    path = _AnchoredPath(model, _one_step(method), splits)
    for share in _FIRST_ANCHORS:
        path.anchor(int(share * len(splits)))
    while len(path.anchors) < _MAX_ANCHORS:
        leaders = np.argsort(-path.values, kind="stable")[:_LEADERS]
        pending = [int(index) for index in leaders if index not in path.anchors]
        if not pending:
            return path.values, np.array(path.status)
        path.anchor(pending[0])
    # The expansions keep promising more than the fits give, so only the fits may lead.
    is_anchor = np.isin(np.arange(len(splits)), path.anchors)
    ceiling = np.nextafter(np.nan_to_num(path.values[is_anchor]).max(), 0.0)
    return np.where(is_anchor, path.values, np.minimum(path.values, ceiling)), np.array(path.status)


def _one_step(method: Method) -> GMMMethod:
    return GMMMethod("one-step", max_iter=method.max_iter, tol=max(method.tol, 1e-10))


class _AnchoredPath:
    """The statistic at each split, from the anchors so far. Both are indices of `splits`."""

    def __init__(self, model: MomentModel, method: GMMMethod, splits: Array) -> None:
        self.model = model
        self.method = method
        self.splits = splits
        self.values = np.zeros(len(splits))
        self.anchors: list[int] = []
        self.status: list[int] = []
        self.starts: dict[int, dict[str, Array]] = {}

    def anchor(self, index: int) -> None:
        """Fit at a split, and renew the splits that are nearer to it than to other anchors."""
        if index in self.anchors:
            return
        place = bisect(self.anchors, index)
        first = (self.anchors[place - 1] + index) // 2 + 1 if place else 0
        stop = len(self.splits)
        if place < len(self.anchors):
            stop = (index + self.anchors[place]) // 2 + 1
        fits = self._fits(index)
        self.anchors.insert(place, index)
        with np.errstate(all="ignore"):
            values = self._minima(
                fits.restricted, [np.eye(self.model.n_params)] * 2, index, first, stop
            )
            if not sides_fit_exactly(self.model):
                values -= self._minima(
                    fits.unrestricted, self.model.regime_maps(2), index, first, stop
                )
        self.values[first:stop] = np.maximum(values, 0.0)
        # A side that stops short only lowers the statistic, but the joint fit would raise it.
        self.status.append(int(fits.restricted.status[0]))
        if self.status[-1] != Status.OK:
            self.values[index] = np.nan

    def _fits(self, index: int) -> SplitFits:
        nearest = min(self.anchors, key=lambda other: abs(other - index), default=index)
        self.starts[index] = dict(self.starts.get(nearest, {}))
        left = RowWindows.between(self.model, 0, self.splits[index])
        right = RowWindows.between(self.model, self.splits[index], self.model.n_rows)
        return SplitFits(left, right, self.method, self.starts[index])

    def _minima(self, fit: Fit, maps: list[Array], index: int, first: int, stop: int) -> Array:
        """Return a fit's criterion at the splits from `first` to `stop`, to first order."""
        model = self.model
        splits = self.splits[first:stop]
        rows = slice(splits[0], splits[-1])
        at = self.splits[index] - splits[0]
        size = maps[0].shape[1]
        normal = np.zeros((len(splits), size + 1, size + 1))
        for side, picker, sign in zip(fit.sides, maps, (1, -1), strict=True):
            sums = np.vstack([side.jacobian[0].T, side.sums])
            terms = sums + sign * _since(_terms(model, side.theta, rows), at, splits - splits[0])
            if model.bounds is not None:  # a parameter that a bound holds stays where it is
                picker = picker * (np.abs(side.theta - model.bounds) > 1e-9).all(0)[:, None]
            terms = np.concatenate([picker.T @ terms[:, :-1], terms[:, -1:]], axis=1)
            normal += self._weighted(terms, splits, sign) @ terms.mT
        stack = np.nan_to_num(normal.transpose(1, 2, 0))
        eliminate(stack, size, 1e-11 * model.n_rows)
        # Bounds, or a fit that stopped short, leave the anchor above its expansion's minimum.
        return stack[-1, -1] + fit.criterion[0] - stack[-1, -1, index - first]

    def _weighted(self, terms: Array, splits: Array, sign: int) -> Array:
        """Apply the weight of the side before (`sign` 1) or after (-1) each split."""
        instruments = self.model.instruments
        if instruments is None:
            counts = splits if sign > 0 else self.model.n_rows - splits
            return terms / counts[:, None, None]
        outer = instruments[:, : splits[0]] if sign > 0 else instruments[:, splits[0] :]
        inner = instruments[:, splits[0] : splits[-1]]
        products = outer @ outer.T + sign * _since(inner[:, None] * inner, 0, splits - splits[0])
        return terms @ psd_inverse(products)[0]


def _terms(model: MomentModel, theta: Array, rows: slice) -> Array:
    """Return some rows' derivatives at one `theta`, then their moments: shape (p + 1, q, n)."""
    if rows.start == rows.stop:
        return np.empty((model.n_params + 1, model.n_moments, 0))
    terms = model.evaluate(theta + _STEP * np.eye(model.n_params + 1, model.n_params), rows)
    terms[:-1] = (terms[:-1] - terms[-1]) / _STEP
    return terms


def _since(terms: Array, start: int, stops: Array) -> Array:
    """Return the sums from `start` to each of the `stops`, on a new first axis; back is minus."""
    sums = prefix_sums(terms)
    return np.moveaxis(sums[..., stops] - sums[..., start, None], -1, 0)
