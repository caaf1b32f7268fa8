"""Pearson-type statistics on implied probabilities (Guay and Lamarche, 2007)."""

from collections.abc import Sequence

import numpy as np

from sklearn_breaks import distributions
from sklearn_breaks._gmm.moments import MomentModel, RowWindows
from sklearn_breaks._gmm.solvers import Method
from sklearn_breaks._gmm.solvers.whole import fit_whole
from sklearn_breaks._noise.persistence import Persistence
from sklearn_breaks._search.score_statistic import shares
from sklearn_breaks._stability.one_break_law import NO_PRIOR, Prior
from sklearn_breaks._stability.paths import BOTH_SIDES, Path
from sklearn_breaks._stability.split_fits import SplitFits
from sklearn_breaks._stability.statistics.base import ONE_SIDE, Statistic
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions import NullLaw
from sklearn_breaks.distributions._weighted import Term

_UNIFORM = (0.0, 0.0)  # the tilts of equal probabilities
# Under a kernel, neighbouring rows share their probability's error, so one burst of noise can
# decide the test. These bound a row's term, and in the limit neither binds.
_LARGEST_SMOOTHED_TERM = 2.0  # for GEL, whose probabilities can be near a pole
_SMOOTHED_FLOOR = 0.8  # of a denominator that can pass through zero


def implied(fits: SplitFits) -> Array:
    return _pearson(fits, fits.free_tilts, fits.restricted_tilts)


def implied_m1(fits: SplitFits) -> Array:
    return _pearson(fits, fits.free_tilts, fits.restricted_tilts, fits.free_tilts)


def implied_m2(fits: SplitFits) -> Array:
    return _pearson(fits, fits.free_tilts, fits.restricted_tilts, fits.restricted_tilts)


def overidentifying_implied(fits: SplitFits, index: int) -> Array:
    return _pearson(fits, fits.free_tilts, _UNIFORM, sides=(index,))


def overidentifying_implied_m1(fits: SplitFits, index: int) -> Array:
    return _pearson(fits, fits.free_tilts, _UNIFORM, fits.free_tilts, sides=(index,))


def _pearson(
    fits: SplitFits,
    first: Sequence[Array],
    second: Sequence[Array | float],
    denominators: Sequence[Array] | None = None,
    sides: tuple[int, ...] = BOTH_SIDES,
) -> Array:
    method = fits.method
    is_smoothed = method.tilt_scales()[0] < 1
    total = np.zeros(len(fits.status))
    for i in sides:
        windows = fits.sides[i]
        squares = (first[i] - second[i]) ** 2
        if denominators is not None:
            # In the limit no floor binds. Short of it, GMM's and CUE's probabilities pass
            # through zero, and a low floor would let one row decide the test.
            floor: Array | float = _SMOOTHED_FLOOR if is_smoothed else 0.5
            if not method.probabilities_reach_zero:
                floor = windows.counts[:, None] ** -0.5
            squares /= np.maximum(1 + denominators[i], floor)
        if is_smoothed and not method.has_weights:
            squares = np.minimum(squares, _LARGEST_SMOOTHED_TERM)
        total += squares.sum(1)
    return total * method.tilt_scales()[0]


def implied_sum_path(model: MomentModel, method: Method, splits: Array) -> Path:
    """Return the squared partial sums of the whole sample's implied probabilities."""
    windows = RowWindows.whole(model)
    side, status = fit_whole(model, method)
    with np.errstate(all="ignore"):
        sums = np.cumsum(method.tilts(windows, side)[0])[splits - 1] * method.tilt_scales()[1]
    values = np.full(len(splits), np.nan) if status else sums**2
    return Path(values, np.full(len(splits), status), model.n_moments - model.n_params)


class _Implied(Statistic):
    """For the hypothesis "all", the partial sums take the place of the two formulas."""

    def tuned(self, method: Method, model: MomentModel) -> Method:
        return method.for_probabilities().tuned(model)

    def joint_path(
        self,
        model: MomentModel,
        method: Method,
        splits: Array,
        workers: Workers,
        persistence: Persistence | None = None,
    ) -> Path:
        return implied_sum_path(model, self.tuned(method, model), splits)

    def law(
        self,
        hypothesis: str,
        functional: str,
        path: Path,
        splits: Array,
        n_rows: int,
        prior: Prior = NO_PRIOR,
    ) -> NullLaw:
        if hypothesis != "all":
            return super().law(hypothesis, functional, path, splits, n_rows, prior)
        if not prior.is_default:
            return prior.law(functional, [Term("bridge", 1)], splits / n_rows, max(path.df, 1))
        trim = shares(splits, n_rows)
        return distributions.implied_sum(max(path.df, 1), trim, functional=functional)


IMPLIED = _Implied("implied probability", implied, overidentifying_implied, by_row=True)
IMPLIED_M1 = _Implied(
    "implied-m1 probability",
    implied_m1,
    overidentifying_implied_m1,
    hypotheses=("parameters", "overidentifying", *ONE_SIDE),
    by_row=True,
)
IMPLIED_M2 = _Implied("implied-m2 probability", implied_m2, hypotheses=("parameters",), by_row=True)
