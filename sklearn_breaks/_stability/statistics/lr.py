"""Statistics that compare the criterion with and without a break (Andrews, 1993)."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sklearn_breaks._gmm.solvers import FitBatch
from sklearn_breaks._gmm.solvers.gmm import criterion_at
from sklearn_breaks._stability.split_fits import SplitFits
from sklearn_breaks._stability.statistics.base import Statistic
from sklearn_breaks._stability.statistics.chow import chow_path
from sklearn_breaks._utils.linalg import psd_inverse
from sklearn_breaks._utils.typing import Array


def lr(fits: SplitFits) -> Array:
    if not fits.method.has_weights:
        return fits.restricted.criterion - fits.unrestricted.criterion
    sides = fits.unrestricted.sides
    if fits.model.n_moments == fits.model.n_params and fits.model.changing.all():
        # An exactly identified fit needs no efficient weight, and so has none.
        return _drop_in_criterion(fits, [psd_inverse(side.variance)[0] for side in sides])
    return _drop_in_criterion(fits, [side.weight for side in sides])


def lr_restricted(fits: SplitFits) -> Array:
    gmm = fits.method.as_gmm()
    problem = FitBatch.restricted(*fits.sides)
    first = gmm.solve(problem)
    fits.record(first.status)
    return _drop_in_criterion(fits, gmm.efficient_weights(problem, first.point))


def _drop_in_criterion(fits: SplitFits, weights: Sequence[Array]) -> Array:
    """Return the restricted minimum less the unrestricted one, under the same weights."""
    gmm = fits.method.as_gmm()
    minima = []
    thetas = [np.zeros(fits.model.n_params)] * 2
    for problem in (FitBatch.restricted(*fits.sides), FitBatch.unrestricted(*fits.sides)):
        found = gmm.solve(problem, weights, problem.joint(thetas))
        fits.record(found.status)
        thetas = problem.thetas(found.point)
        minima.append(criterion_at(problem, weights, found.point))
    return minima[0] - minima[1]


def overidentifying_lr(fits: SplitFits, index: int) -> Array:
    return fits.unrestricted.sides[index].criterion


LR = Statistic("LR", lr, overidentifying_lr, shortcut=chow_path)
LR_RESTRICTED = Statistic(
    "LR (restricted weights)",
    lr_restricted,
    overidentifying_lr,
    needs_weights=True,
    shortcut=partial(chow_path, restricted=True),
)
