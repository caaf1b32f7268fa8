"""Lagrange multiplier statistics (Andrews, 1993; Hall, Li, Orme and Sinko, 2015).

Each is the slope of the criterion at an estimate with no break: either the whole sample's, or
the restricted split fit's, in which each side keeps its own weight or multiplier.
"""

import numpy as np

from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.solvers import GELMethod, Method
from sklearn_breaks._gmm.solvers.whole import fit_whole
from sklearn_breaks._stability.paths import (
    Path,
    changing_rank,
    design_score_path,
    standardized_sums,
)
from sklearn_breaks._stability.split_fits import SplitFits
from sklearn_breaks._stability.statistics.base import Statistic
from sklearn_breaks._stability.statistics.wald import parallel_sum
from sklearn_breaks._utils.linalg import apply, psd_inverse, quadratic_form
from sklearn_breaks._utils.typing import Array


def lm(fits: SplitFits) -> Array:
    """Return GEL's statistic: the multiplier on the restriction, under the pooled variance."""
    model = fits.model
    left, right = fits.restricted.sides
    assert left.slope is not None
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
    return quadratic_form(left.slope @ changing, precision)


def lm_restricted(fits: SplitFits) -> Array:
    """Return the statistic of Augustine-Ohwo (2015, equation 6.7), or for GEL its like."""
    if not fits.method.has_weights:
        return lm(fits)
    slopes = []
    variances = []
    for side, picker in zip(fits.restricted.sides, fits.model.regime_maps(2), strict=True):
        jacobian = side.jacobian @ picker  # in the parameters of the model with a break
        slopes.append(apply(jacobian.mT @ side.weight, side.sums))
        variances.append(jacobian.mT @ side.weight @ jacobian)
    return quadratic_form(np.add(*slopes), psd_inverse(np.add(*variances), 1e-13)[0])


def gmm_score_path(model: MomentModel, method: Method, splits: Array) -> Path | None:
    return pooled_score_path(model, method, splits) if method.has_weights else None


def pooled_score_path(model: MomentModel, method: Method, splits: Array) -> Path:
    """Return the statistic from the whole sample's fit (Guay and Lamarche, 2007, section 3.3)."""
    df = changing_rank(model, splits)
    if not df:
        return Path.without_fits(np.zeros(len(splits)), 0)
    side, status = fit_whole(model, method)
    if status:
        return Path(np.full(len(splits), np.nan), np.full(len(splits), status), df)
    smoother = method.smoother if isinstance(method, GELMethod) else None
    bridge, _ = standardized_sums(model, side, model.split_directions()[0], smoother)
    if len(bridge) == df:
        share = splits / model.n_rows
        return Path.without_fits((bridge[:, splits - 1] ** 2).sum(0) / (share * (1 - share)), df)
    # A column constant on one side is far from stationary, so the pooled variance would be wrong.
    return Path.without_fits(*design_score_path(model, method, splits))


def overidentifying_lm(fits: SplitFits, index: int) -> Array:
    return fits.method.multiplier_statistic(fits.unrestricted.sides[index])


LM = Statistic("LM", lm, overidentifying_lm, shortcut=gmm_score_path)
LM_FULL = Statistic(
    "LM (full sample)", None, hypotheses=("parameters",), shortcut=pooled_score_path
)
LM_RESTRICTED = Statistic("LM (restricted split)", lm_restricted, overidentifying_lm)
