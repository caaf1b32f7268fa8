"""How well the instruments identify the endogenous regressors."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from sklearn_breaks._gmm.covariance.clustered import ClusteredLongRun, clustered_variance
from sklearn_breaks._gmm.estimators.robust_sets import EVERYTHING, ReducedForm, format_set
from sklearn_breaks._gmm.estimators.s_statistic import Intervals
from sklearn_breaks._gmm.moments import LinearModel, MomentModel
from sklearn_breaks._gmm.moments.linear import UNIDENTIFIED
from sklearn_breaks._gmm.solvers import GMMMethod, Method
from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._input.columns import listing
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import WeakInstrumentWarning

WEAK_F = 10.0  # the rule of thumb of Staiger and Stock (1997)
WEAK_NOTE = (
    "With weak instruments, trust the robust set and not the standard errors or p-values. An "
    "empty set means that no value fits all the instruments."
)
_COLUMNS = pd.Index(["partial R2", "F", "p-value", "effective F"])


@dataclass(frozen=True)
class FirstStage:
    """The strength of a fit's instruments, and what its robust confidence sets need."""

    names: Array  # of all the parameters
    endogenous: Array  # their indices
    strength: Array  # a row for each endogenous regressor, with the `_COLUMNS`
    reduced_form: ReducedForm | None  # None where the rows leave no error to measure

    @property
    def weak(self) -> Array:
        """A mask over the endogenous regressors. An F that cannot be computed counts as weak."""
        return ~(self.strength[:, -1] >= WEAK_F)

    def table(self) -> pd.DataFrame:
        index = pd.Index(self.names[self.endogenous], dtype=object)
        return pd.DataFrame(self.strength, index, _COLUMNS.copy(), copy=True)

    def confidence_set(self, index: int, level: float) -> Intervals:
        if self.reduced_form is None:
            return [EVERYTHING]
        return self.reduced_form.confidence_set(index, level)

    def robust_table(self) -> pd.DataFrame:
        """Return each endogenous regressor's effective F and 95% set."""
        sets = [format_set(self.confidence_set(index, 0.95)) for index in self.endogenous]
        return self.table()[["effective F"]].assign(**{"robust 95% set": sets})

    def warn_if_weak(self) -> None:
        if self.weak.any():
            warn(
                f"The instruments are weak for "
                f"{listing(self.names[self.endogenous[self.weak]])} (effective first-stage F = "
                f"{self.strength[:, -1].min():.3g}, below {WEAK_F:g}), so the model is close to "
                "unidentified: estimates are biased and p-values unreliable. summary() shows a "
                "confidence set that is still valid. For a narrower one, look for stronger "
                "instruments, or drop the irrelevant ones.",
                WeakInstrumentWarning,
            )


def is_identified(model: LinearModel) -> bool:
    """Whether the first stage has full rank in this sample."""
    block = model.first_stage[model.n_exog :, model.n_exog :]
    n_endog = model.n_params - model.n_exog
    return not n_endog or (
        len(block) >= n_endog and np.linalg.svd(block, compute_uv=False).min() > UNIDENTIFIED
    )


def first_stage_of(
    model: MomentModel, method: Method, names: Array, rows: slice | None, clusters: Clusters | None
) -> FirstStage | None:
    """Examine the instruments of a linear model that has endogenous regressors.

    `rows` are those of one regime of a joint fit, whose confidence sets rest on them alone.
    `clusters` are those of the same rows. In a panel, the model is in deviations from unit means.
    """
    if not isinstance(model, LinearModel) or model.n_params == model.n_exog:
        return None
    gmm = method.as_gmm() if method.has_weights else method.as_gmm().tuned(model)
    own = model
    own_gmm = gmm
    if rows is not None:
        own = model.take(rows)
        own_gmm = replace(gmm, long_run=gmm.long_run.take(rows)).tuned(own)
    endogenous = np.flatnonzero(model.endog & model.estimable)
    # A coefficient that the regimes share is estimated from all their rows.
    measured = (own, own_gmm) if model.changing[endogenous].any() else (model, gmm)
    n_absorbed = 0 if clusters is None else clusters.n_absorbed
    strength = _strength(*measured, endogenous, n_absorbed * measured[0].n_rows // own.n_rows)
    if own.n_rows <= own.n_moments + n_absorbed:
        return FirstStage(names, endogenous, strength, None)
    reduced_form = ReducedForm.of(own, own_gmm, n_absorbed)
    reduced_form.basis[_confounded(own, model.estimable & ~own.estimable)] = 0.0
    return FirstStage(names, endogenous, strength, reduced_form)


def _confounded(model: LinearModel, lost: Array) -> Array:
    """Mark the coefficients that absorb the effect of the `lost` columns, collinear with theirs."""
    sizes = np.linalg.norm(model.coordinates, axis=0)
    shares = sizes[:, None] * model.basis @ model.coordinates[:, lost] / model.residual_scale
    return (np.abs(shares) > UNIDENTIFIED * sizes[lost]).any(1)


def _strength(model: LinearModel, method: GMMMethod, endogenous: Array, n_absorbed: int) -> Array:
    """Return the conditional F statistics of Sanderson and Windmeijer (2016), and effective ones.

    Each measures what the instruments explain of one endogenous regressor beyond the others,
    and with one such regressor is the usual first-stage F.
    """
    table = np.tile([0.0, 0.0, 1.0, 0.0], (len(endogenous), 1))
    df_residual = max(model.n_rows - model.n_moments - n_absorbed, 0)
    if not is_identified(model):
        return table
    not_exog = slice(model.n_exog, None)
    block = model.first_stage[not_exog, not_exog]
    estimable = np.flatnonzero(model.estimable[endogenous])
    endog = model.coordinates[not_exog, endogenous[estimable]]
    endog = endog / np.linalg.norm(endog, axis=0)
    df = len(block) - len(estimable) + 1
    errors = model.regressors[not_exog] - block.T @ model.instruments[not_exog]
    for j, own in enumerate(endog.T):
        others = np.delete(endog, j, axis=1)
        rest = own
        instruments = model.instruments[not_exog]
        if others.size:
            rest = own - others @ np.linalg.lstsq(block @ others, block @ own)[0]
            instruments = np.linalg.svd(block @ others)[0][:, -df:].T @ instruments
        share = np.minimum(np.sum((block @ rest) ** 2) / (rest @ rest), 1.0)
        with np.errstate(all="ignore"):
            f = share / (1 - share) * df_residual / df
            effective = f
            if method.cov != "homoskedastic":
                # A robust variance needs no allowance for the units' means.
                plain = share / (1 - share) * (model.n_rows - model.n_moments) / df
                effective = plain / _variance_inflation(instruments, rest @ errors, method)
        table[estimable[j]] = share, f, special.fdtrc(df, df_residual, f), effective
    return table


def _variance_inflation(instruments: Array, error: Array, method: GMMMethod) -> float:
    """Return the trace of a first stage's variance over its value under homoskedasticity.

    F over this is the effective F of Montiel Olea and Pflueger (2013).
    """
    if not error.any():
        return 1.0
    moments = instruments * error
    long_run = method.long_run
    if isinstance(long_run, ClusteredLongRun) and long_run.clusters.n_periods > 1:
        variance = clustered_variance(moments, long_run.clusters, method.cov).matrix
    else:
        variance = method.tuned_on(moments).long_run.variance(moments)
    return float(np.trace(variance) / (len(instruments) * (error @ error)))
