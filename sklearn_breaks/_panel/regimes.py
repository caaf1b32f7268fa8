"""Fitting a panel's regimes, with an intercept for each unit.

The intercepts are absorbed, by taking each unit's mean out of every column, and never built as
dummies. Any estimator of a linear model then fits what is left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sklearn_breaks._adapters.predictor import PredictorKind
from sklearn_breaks._gmm.estimators.first_stage import first_stage_of
from sklearn_breaks._gmm.estimators.inference import solve
from sklearn_breaks._gmm.estimators.protocol import FittedModel, ModelKind
from sklearn_breaks._gmm.moments import MomentModel, RowWindows
from sklearn_breaks._gmm.moments.weighted import linear_model
from sklearn_breaks._gmm.solvers import FitBatch, Method
from sklearn_breaks._input import Sample, Table
from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._utils.state import state_of
from sklearn_breaks._utils.typing import Array, Columns
from sklearn_breaks._utils.warn import in_regime

# A column that varies this little within units, relative to its size, is constant in each.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class UnitIntercepts:
    """Each unit's fixed effect in each regime, as a deviation from the regime's fit.

    A unit with no rows in a regime has the effect of the last regime that it was in, or else of the
    next. A unit that was never seen has an effect of zero.
    """

    labels: pd.Index
    effects: Array  # (n_regimes, n_series, n_units)

    def on(self, table: Table, regimes: Array) -> Array:
        """Return the effects on the rows of a table, of shape (n_series, n)."""
        assert table.units is not None
        places = self.labels.get_indexer(table.units.labels)[table.units.codes]
        return self.effects[regimes, :, places].T * (places >= 0)

    def table(self, names: Sequence[str]) -> pd.DataFrame:
        regimes = pd.RangeIndex(len(self.effects), name="regime")
        columns = regimes
        if self.effects.shape[1] > 1:
            columns = pd.MultiIndex.from_product([regimes, names], names=["regime", "series"])
        return pd.DataFrame(self.effects.reshape(len(columns), -1).T, self.labels, columns)


def fit_panel_regimes(
    kind: ModelKind, sample: Sample, searched: MomentModel, edges: Sequence[int], changing: Columns
) -> tuple[Sequence[FittedModel], UnitIntercepts | None]:
    """Fit each regime, and estimate the units' intercepts.

    The intercepts are estimated regime by regime if the level may change, and are shared otherwise.
    `searched` is the model of the search, whose rows may be periods; only its `changing` is used.
    """
    spans = [slice(*span) for span in pairwise(edges)]
    are_shared = not kind.changing_columns(searched, sample.table)[1] and len(spans) > 1
    fits: Sequence[FittedModel]
    if isinstance(kind, PredictorKind):  # its effects are added after the fit
        fits = kind.fit_regimes(sample, searched, edges)
    elif are_shared:
        fits = _fit_with_shared_effects(kind, sample, spans, changing)
    else:
        within = _within_regimes(sample, spans, _has_intercept(kind))
        joint = searched if searched.changing.all() else kind.bind(within, changing)
        fits = kind.fit_regimes(within, joint, edges)
    if sample.classes is not None:  # an intercept cannot be added to a class
        return fits, None
    return fits, _intercepts(fits, sample, spans, are_shared)


def _clusters(sample: Sample) -> Clusters:
    assert sample.clusters is not None  # a panel always has a clock
    return sample.clusters


def _has_intercept(kind: ModelKind) -> bool:
    return getattr(kind.estimator, "fit_intercept", True)


def _intercepts(
    fits: Sequence[FittedModel], sample: Sample, spans: list[slice], are_shared: bool
) -> UnitIntercepts:
    """Return each unit's mean error in each regime."""
    assert sample.table.units is not None
    labels = sample.table.units.labels
    pairs = zip(fits, spans, strict=True)
    sums = np.array([_unit_totals(fit, sample, rows, len(labels)) for fit, rows in pairs])
    if are_shared:
        sums[:] = sums.sum(0)
    means = sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], np.nan)
    filled = pd.DataFrame(means.reshape(len(spans), -1)).ffill().bfill().fillna(0.0)
    return UnitIntercepts(labels, filled.to_numpy().reshape(means.shape))


def _unit_totals(fit: FittedModel, sample: Sample, rows: slice, n_units: int) -> Array:
    """Return each unit's total weight and weighted error sums, (1 + n_series, n_units)."""
    clusters = _clusters(sample).take(rows)
    observed = sample.observed[:, rows]
    predicted = fit.predict(sample.table, sample.callers_rows()[rows])
    series = (clusters.weights, *clusters.weigh(observed - predicted.T.reshape(observed.shape)))
    return np.array(
        [np.bincount(clusters.unit_codes, each, n_units) for each in series], dtype=float
    )


def _within_regimes(sample: Sample, spans: list[slice], has_intercept: bool) -> Sample:
    """Return the sample with X and y demeaned by unit inside each regime."""
    X = np.empty(sample.X.shape, order="F")
    y = None if sample.y is None else np.empty_like(sample.y)
    for rows in spans:
        clusters = _clusters(sample).take(rows)
        for within, column in zip(X.T, sample.X.T, strict=True):
            within[rows] = _within_units(column[rows], clusters, has_intercept)
        if y is not None and sample.y is not None:
            y[rows] = _within_units(sample.y[rows], clusters, has_intercept)
    return replace(sample, X=X, y=y)


def _within_units(values: Array, clusters: Clusters, has_intercept: bool) -> Array:
    """Demean a column by unit. If the model has an intercept, keep the overall mean."""
    mean = np.average(values, weights=clusters.weights)
    within = clusters.within_units(values - mean)
    if np.abs(within).max() <= _ROUNDING * np.abs(values).max():
        within[:] = 0.0
    return within + mean if has_intercept else within


def _fit_with_shared_effects(
    kind: Any, sample: Sample, spans: list[slice], changing: Columns
) -> Sequence[FittedModel]:
    """Fit all regimes as one regression, in which a changing column has a copy for each."""
    clusters = _clusters(sample)
    model = kind.bind(replace(sample, callers_weights=None), changing)
    has_intercept = _has_intercept(kind)
    regimes = np.repeat(np.arange(len(spans)), [rows.stop - rows.start for rows in spans])
    masks = regimes == np.arange(len(spans))[:, None]
    # places[regime, parameter] is that coefficient's column in the one regression.
    firsts = np.cumsum(np.r_[0, np.where(model.changing, len(spans), 1)])
    places = firsts[:-1] + np.arange(len(spans))[:, None] * model.changing
    copies = [
        masks * column if changes else column[None]
        for column, changes in zip(model.x, model.changing, strict=True)
    ]
    x = np.vstack(copies)
    excluded = (model.excluded[:, None] * masks).reshape(-1, len(sample))

    def within(columns: Array) -> Array:
        found = [_within_units(column, clusters, has_intercept) for column in columns]
        return np.reshape(found, columns.shape)

    endog = np.repeat(model.endog, np.diff(firsts))
    y = within(model.y[None])[0]
    every = np.ones(len(x), dtype=bool)
    joint = linear_model(within(x), y, endog, within(excluded), every, sample.weights)
    solution = solve(kind.method(joint), FitBatch.restricted(RowWindows.whole(joint)), clusters)
    params = joint.to_params(solution.fit.sides[0].theta[0])
    sandwich = solution.sandwich(0)
    covariance = sandwich.covariance
    covariance[sandwich.unidentified] = covariance[:, sandwich.unidentified] = np.nan

    # Fit the regimes as usual to y without the effects. Their standard errors would be too small,
    # so the joint regression's results replace theirs.
    fitted = params @ x
    adjusted = replace(sample, y=fitted + clusters.within_units(model.y - fitted))
    edges = [0, *(rows.stop for rows in spans)]
    fits = kind.fit_regimes(adjusted, kind.bind(adjusted, changing), edges)
    for fit, own in zip(fits, places, strict=True):
        estimator = fit.estimator
        estimator.params_ = params[own]
        estimator.cov_params_ = covariance[np.ix_(own, own)]
        estimator.std_errors_ = np.sqrt(np.maximum(estimator.cov_params_.diagonal(), 0.0))
        estimator.intercept_ = float(params[0]) if has_intercept else 0.0
        estimator.coef_ = estimator.params_[int(has_intercept) :].copy()
        state_of(estimator).clustering = solution.clustering.get(0)
    if model.endog.any():
        _check_instruments(kind, sample, spans, changing, fits, solution.inference_method())
    return fits


def _check_instruments(
    kind: ModelKind,
    sample: Sample,
    spans: list[slice],
    changing: Columns,
    fits: Sequence[FittedModel],
    method: Method,
) -> None:
    """Recompute the first stages within units, and warn of newly weak instruments."""
    within = kind.bind(_within_regimes(sample, spans, _has_intercept(kind)), changing)
    for index, (fit, rows) in enumerate(zip(fits, spans, strict=True)):
        estimator = fit.estimator
        state = state_of(estimator)
        found = first_stage_of(
            within, method, estimator.param_names_, rows, _clusters(sample).take(rows)
        )
        if found is None:
            continue
        if not (state.first_stage and state.first_stage.weak.any()):
            with in_regime(index):
                found.warn_if_weak()
        state.first_stage = found
        estimator.first_stage_ = found.table()
