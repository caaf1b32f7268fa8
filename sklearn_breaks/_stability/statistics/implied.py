"""Pearson-type statistics on implied probabilities (Guay and Lamarche, 2007).

A row's *tilt* is its implied probability times the size of its side, less one.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sklearn_breaks._gmm.covariance import HAC
from sklearn_breaks._gmm.moments import RowWindows
from sklearn_breaks._gmm.solvers.whole import fit_whole
from sklearn_breaks._stability.paths import BOTH_SIDES, sum_over
from sklearn_breaks._stability.refits import Path, Scan
from sklearn_breaks._stability.split_fits import Formula, SplitFits
from sklearn_breaks._stability.statistics.base import ONE_SIDE, Statistic
from sklearn_breaks._utils.typing import Array

# Under a kernel, neighbouring rows share their probability's error, so one burst of noise can
# decide the test. These bound a row's term, and in the limit neither binds.
_LARGEST_SMOOTHED_TERM = 2.0  # for GEL, whose probabilities can be near a pole
_SMOOTHED_FLOOR = 0.8  # of a denominator that can pass through zero


def _pearson(fits: SplitFits, side: int, *, of_change: bool = False, over: str = "") -> Array:
    """Return one side's sum of squared unrestricted tilts, or of their change from restricted ones.

    The modified forms divide each term by the "unrestricted" or "restricted" probability.
    """
    method = fits.method
    is_smoothed = method.independent_share < 1
    tilts = fits.unrestricted_tilts[side]
    squares = (tilts - fits.restricted_tilts[side] if of_change else tilts) ** 2
    if over:
        # In the limit no floor binds. Short of it, GMM's and CUE's probabilities pass through
        # zero, and a low floor would let one row decide the test.
        floor: Array | float = _SMOOTHED_FLOOR if is_smoothed else 0.5
        if not method.probabilities_reach_zero:
            floor = fits.sides[side].counts[:, None] ** -0.5
        divisor = fits.restricted_tilts[side] if over == "restricted" else tilts
        squares /= np.maximum(1 + divisor, floor)
    if is_smoothed and not method.has_weights:
        squares = np.minimum(squares, _LARGEST_SMOOTHED_TERM)
    return squares.sum(1) * method.independent_share


def _of_change(over: str = "") -> Formula:
    return partial(sum_over, BOTH_SIDES, partial(_pearson, of_change=True, over=over))


class _Implied(Statistic):
    """For the hypothesis "all", it is the squared partial sum of the whole sample's tilts."""

    def path(self, scan: Scan, hypothesis: str = "parameters") -> Path:
        model = scan.model
        gmm = scan.method.as_gmm()
        if scan.method.has_weights and isinstance(gmm.cov, HAC):
            # The probabilities weigh the rows as they are, so the kernel must do all the work.
            scan = replace(scan, method=replace(gmm, cov=replace(gmm.cov, prewhiten=False)))
        if hypothesis != "all" or model.exact:
            return super().path(scan, hypothesis)
        side, status = fit_whole(model, scan.tuned)
        values = np.nan
        if not status:
            sums = scan.tuned.tilts(RowWindows.whole(model), side).cumsum()
            values = (sums[scan.splits - 1] * scan.tuned.partial_sum_scale) ** 2
        return scan.path(values, model.n_moments - model.n_params, status)


IMPLIED = _Implied("implied probability", _of_change(), _pearson, by_row=True)
IMPLIED_M1 = _Implied(
    "implied-m1 probability",
    _of_change("unrestricted"),
    partial(_pearson, over="unrestricted"),
    hypotheses=("parameters", "overidentifying", *ONE_SIDE),
    by_row=True,
)
IMPLIED_M2 = _Implied(
    "implied-m2 probability", _of_change("restricted"), hypotheses=("parameters",), by_row=True
)
