"""Lagrange multiplier statistics (Andrews, 1993; Hall, Li, Orme and Sinko, 2015).

Each is the gradient of the criterion at an estimate with no break: either the whole sample's, or
the restricted split fit's, in which each side keeps its own weight or multiplier.
"""

from typing import cast

import numpy as np

from sklearn_breaks._gmm.solvers import FitBatch, GELMethod
from sklearn_breaks._gmm.solvers.gel import GELSide
from sklearn_breaks._gmm.solvers.whole import fit_whole
from sklearn_breaks._stability.paths import (
    design_score_path,
    squared_bridge,
    standardized_sums,
)
from sklearn_breaks._stability.refits import Path, Scan
from sklearn_breaks._stability.split_fits import SplitFits
from sklearn_breaks._stability.statistics.base import Statistic
from sklearn_breaks._stability.statistics.wald import parallel_sum
from sklearn_breaks._utils.linalg import psd_inverse, quadratic_form
from sklearn_breaks._utils.typing import Array


def lm(fits: SplitFits) -> Array:
    """Return GEL's statistic: the multiplier on the restriction, under the pooled variance."""
    model = fits.model
    left, right = cast(list[GELSide], fits.restricted.sides)
    changing = model.split_directions()[0]
    share = (fits.sides[0].counts / model.n_rows)[:, None]
    jacobian = left.jacobian + right.jacobian
    variance = jacobian.mT @ psd_inverse(left.variance + right.variance)[0] @ jacobian
    variance *= (share * (1 - share))[..., None]
    # A column constant on one side is far from stationary: use each side's own information.
    informations = [left.information(), right.information()]
    deficient = np.minimum(*(psd_inverse(m)[1] for m in informations)) < model.n_params
    variance[deficient] = parallel_sum(*informations)[deficient]
    precision = psd_inverse(changing.T @ variance @ changing)[0]
    return quadratic_form(left.gradient @ changing / 2, precision)


def lm_restricted(fits: SplitFits) -> Array:
    """Return the statistic of Augustine-Ohwo (2015, equation 6.7), or for GEL its counterpart."""
    if not fits.method.has_weights:
        return lm(fits)
    expansions = (side.expansion(side.weight) for side in fits.restricted.sides)
    return FitBatch.unrestricted(*fits.sides).total(expansions).decrease()


def gmm_score_path(scan: Scan) -> Path | None:
    return pooled_score_path(scan) if scan.method.has_weights else None


def pooled_score_path(scan: Scan) -> Path:
    """Return the statistic from the whole sample's fit (Guay and Lamarche, 2007, section 3.3)."""
    model = scan.model
    method = scan.tuned
    df = scan.changing_rank
    if not df:
        return scan.path(0.0, 0)
    side, status = fit_whole(model, method)
    if status:
        return scan.path(np.nan, df, status)
    smoother = method.smoother if isinstance(method, GELMethod) else None
    bridge, _ = standardized_sums(model, side, model.split_directions()[0], smoother)
    if len(bridge) == df:
        return scan.path(squared_bridge(bridge, scan.splits), df)
    # A column constant on one side is far from stationary, so the pooled variance would be wrong.
    return design_score_path(scan)


def overidentifying_lm(fits: SplitFits, index: int) -> Array:
    return fits.unrestricted.sides[index].lm_statistic()


LM = Statistic("LM", lm, overidentifying_lm, shortcut=gmm_score_path)
LM_FULL = Statistic(
    "LM (full sample)", None, hypotheses=("parameters",), shortcut=pooled_score_path
)
LM_RESTRICTED = Statistic("LM (restricted split)", lm_restricted, overidentifying_lm)
