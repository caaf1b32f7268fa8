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

from sklearn_breaks._gmm.estimators.first_stage import first_stage_of
from sklearn_breaks._gmm.estimators.inference import solve
from sklearn_breaks._gmm.estimators.protocol import FittedModel
from sklearn_breaks._gmm.moments import MomentModel, RowWindows
from sklearn_breaks._gmm.moments.weighted import linear_model
from sklearn_breaks._gmm.solvers import FitBatch, Method
from sklearn_breaks._input import Sample, Table
from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._utils.state import state_of
from sklearn_breaks._utils.typing import Array
from sklearn_breaks._utils.warn import in_regime

# A column that varies this little within units, beside its own size, is constant in each.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class UnitIntercepts:
    """How far each unit lies above its regime's own fit.

    A unit with no rows in a regime has the effect of the last regime that it was in, or else of the
    next. A unit that was never seen has none: it is taken to be average.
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
    kind: Any, sample: Sample, searched: MomentModel, edges: Sequence[int], changing: Any
) -> tuple[Sequence[FittedModel], UnitIntercepts | None]:
    """Fit the regimes. The units' intercepts change with the level, and are shared if it is.

    Of the `searched` model, whose rows may be periods, only what it lets change is used.
    """
    spans = [slice(*span) for span in pairwise(edges)]
    are_shared = not kind.changing_columns(searched, sample.table)[1] and len(spans) > 1
    if kind.units == "added":
        fits = kind.fit_regimes(sample, searched, edges)
    elif are_shared:
        fits = _fit_with_shared_effects(kind, sample, spans, changing)
    else:
        within = _within_regimes(sample, spans, _has_level(kind))
        joint = searched if searched.changing.all() else kind.bind(within, changing)
        fits = kind.fit_regimes(within, joint, edges)
    if sample.classes is not None:  # an intercept cannot be added to a class
        return fits, None
    return fits, _intercepts(fits, sample, spans, are_shared)


def _has_level(kind: Any) -> bool:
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
    """Return each unit's weight in a regime, then its weighted sum of each series of errors."""
    assert sample.clusters is not None
    clusters = sample.clusters.take(rows)
    assert clusters.units is not None
    observed = sample.X[rows] if sample.y is None else sample.y[rows]
    predicted = fit.predict(sample.table, sample.callers_rows()[rows])
    errors = (observed - predicted.reshape(observed.shape)).reshape(len(observed), -1)
    series = (clusters.weights, *clusters.weigh(errors.T))
    return np.array([np.bincount(clusters.units, each, n_units) for each in series], dtype=float)


def _within_regimes(sample: Sample, spans: list[slice], has_level: bool) -> Sample:
    assert sample.clusters is not None
    X = np.empty(sample.X.shape, order="F")
    y = None if sample.y is None else np.empty_like(sample.y)
    for rows in spans:
        clusters = sample.clusters.take(rows)
        for within, column in zip(X.T, sample.X.T, strict=True):
            within[rows] = _within_units(column[rows], clusters, has_level)
        if y is not None and sample.y is not None:
            y[rows] = _within_units(sample.y[rows], clusters, has_level)
    return replace(sample, X=X, y=y)


def _within_units(values: Array, clusters: Clusters, has_level: bool) -> Array:
    """Return a column less its units' means. A model's own intercept keeps their average."""
    mean = np.average(values, weights=clusters.weights)
    within = clusters.within_units(values - mean)
    if np.abs(within).max() <= _ROUNDING * np.abs(values).max():
        within[:] = 0.0
    return within + mean if has_level else within


def _fit_with_shared_effects(
    kind: Any, sample: Sample, spans: list[slice], changing: Any
) -> Sequence[FittedModel]:
    """Fit all regimes as one regression, in which a changing column has a copy for each."""
    clusters = sample.clusters
    assert clusters is not None
    model = kind.bind(replace(sample, callers_weights=None), changing)
    has_level = _has_level(kind)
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
        found = [_within_units(column, clusters, has_level) for column in columns]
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

    # With the effects known, the regimes are fitted as ever; only their errors would be too small.
    fitted = params @ x
    adjusted = replace(sample, y=fitted + clusters.within_units(model.y - fitted))
    edges = [0, *(rows.stop for rows in spans)]
    fits = kind.fit_regimes(adjusted, kind.bind(adjusted, changing), edges)
    for fit, own in zip(fits, places, strict=True):
        estimator = fit.estimator
        estimator.params_ = params[own]
        estimator.cov_params_ = covariance[np.ix_(own, own)]
        estimator.std_errors_ = np.sqrt(np.maximum(estimator.cov_params_.diagonal(), 0.0))
        estimator.intercept_ = float(params[0]) if has_level else 0.0
        estimator.coef_ = estimator.params_[int(has_level) :].copy()
        state_of(estimator).clustering = solution.clustering_of(0)
    if model.endog.any():
        _judge_instruments(kind, sample, spans, changing, fits, solution.inference_method())
    return fits


def _judge_instruments(
    kind: Any,
    sample: Sample,
    spans: list[slice],
    changing: Any,
    fits: Sequence[FittedModel],
    method: Method,
) -> None:
    """Examine the instruments within units, since weak ones spoil the estimated effects too."""
    assert sample.clusters is not None
    within = kind.bind(_within_regimes(sample, spans, _has_level(kind)), changing)
    for index, (fit, rows) in enumerate(zip(fits, spans, strict=True)):
        estimator = fit.estimator
        state = state_of(estimator)
        found = first_stage_of(
            within, method, estimator.param_names_, rows, sample.clusters.take(rows)
        )
        if found is None:
            continue
        if not (state.first_stage and state.first_stage.weak.any()):
            with in_regime(index):
                found.warn_if_weak()
        state.first_stage = found
        estimator.first_stage_ = found.table()
