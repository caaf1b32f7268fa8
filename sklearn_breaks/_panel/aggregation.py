"""From a model of rows to a model of periods, which is what every test and search is given.

A period's moments are one observation, so its rows may depend on one another in any way, and
serial dependence is measured between periods.

References
----------
Driscoll, J. C. and Kraay, A. C. (1998). Consistent covariance matrix estimation with spatially
dependent panel data. Review of Economics and Statistics 80, 549-560.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sklearn_breaks._gmm.moments.base import MomentModel, Regression
from sklearn_breaks._gmm.moments.linear import LinearModel
from sklearn_breaks._gmm.moments.weighted import WeightedLinearModel
from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._panel.common_shocks import UnitEffects, period_weights, predicted_errors
from sklearn_breaks._panel.period_models import (
    PRECISION_OF_SUMS,
    Parameterization,
    PeriodFunction,
    PeriodRegression,
    RegressionSums,
    period_moments,
)
from sklearn_breaks._panel.short_panel import ShortPanel, is_short_panel
from sklearn_breaks._utils.linalg import psd_inverse, sizes_of
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

# Where no column has more than this share of its variance inside periods, their means lose little.
# The means form an ordinary regression, for which the tests are sharper than for general moments.
_SMALL_WITHIN_SHARE = 0.2
# Weights whose spread is below this share of their mean would gain under 1% in precision.
_EVEN_WEIGHTS = 0.1
# In periods with fewer rows than this for each moment, the shift in the moments at a break
# varies with the sampled regressors. The sum of squares allows for that, and so dates it better.
_ROWS_PER_MOMENT = 8

Edges = Sequence[int] | None


def by_period(model: MomentModel, clusters: Clusters, edges: Edges, by_unit: bool) -> MomentModel:
    """Return the model with one row for each period, and the unit effects removed.

    `edges`, in periods, are those of a first search, and make the unit effects more precise. If
    `by_unit`, a panel of few periods also keeps its rows, for the test clustered by unit.
    """
    if isinstance(model, LinearModel):
        return _of_regression(model, clusters, edges, by_unit)
    if not model.is_affine:
        clusters = replace(clusters, weights=None)
        return PeriodFunction(model, clusters, _scales_of(model.at_origin(), clusters))
    rows = model.linearize()
    if rows.series is not None:  # any weights are in the series already
        clusters = replace(clusters, weights=None)
        effects = _effects_on_each(rows.own_errors(), clusters, edges)
        return rows.with_series(clusters.means(rows.series - effects))
    values = rows.values
    if clusters.units is not None:
        plain = values / clusters.weigh(np.ones(rows.n_rows))
        values = values - clusters.weigh(_effects_on_each(plain, clusters, edges))
    clusters = replace(clusters, weights=None)
    return period_moments(rows, values, clusters, _scales_of(values, clusters))


def _scales_of(moments: Array, clusters: Clusters) -> Array:
    return np.sqrt(period_weights(moments, clusters))


def _effects_on_each(series: Array, clusters: Clusters, edges: Edges) -> Array:
    """Return the unit effects (k, n) in series (k, n) whose means may break at `edges`."""
    if clusters.units is None:
        return np.zeros_like(series)
    sizes = sizes_of(series)
    standard = series / sizes
    effects = _unit_effects(standard, np.ones((1, series.shape[1])), clusters, edges)[0]
    return sizes * np.array([effects.of(each) for each in standard])


def _unit_effects(
    errors: Array, instruments: Array, clusters: Clusters, edges: Edges
) -> tuple[UnitEffects, Array]:
    """Return the estimator of the unit effects, and the periods' weights (T,) net of them."""
    weights = period_weights(np.array([clusters.within_units(each) for each in errors]), clusters)
    return UnitEffects(instruments, clusters, weights, edges or (0, clusters.n_periods)), weights


def unweighted(model: LinearModel, clusters: Clusters) -> tuple[Regression, Clusters]:
    """Return the regression of unscaled rows, and the clusters with the model's weights."""
    regression = model.regression
    if (root := model.row_scales) is None:
        return regression, replace(clusters, weights=None)
    instruments, regressors, residual, first_stage, n_exog = regression
    regression = Regression(
        instruments / root, regressors / root, residual / root, first_stage, n_exog
    )
    return regression, replace(clusters, weights=root**2)


def _of_regression(
    model: LinearModel, clusters: Clusters, edges: Edges, by_unit: bool
) -> MomentModel:
    """Aggregate a linear model: to a regression of the periods' means, or else to their scores."""
    given, clusters = unweighted(model, clusters)
    instruments, regressors, residual = given[:3]
    short_panel = None
    if clusters.units is None:
        weights = period_weights(residual[None], clusters)
    else:
        regressors, residual, weights = _less_unit_effects(given, clusters, edges)
        if by_unit and is_short_panel(clusters, model.n_moments):
            changing = model.split_directions()[0]
            short_panel = ShortPanel.of(
                instruments, given.regressors, given.residual, changing, clusters
            )

    means = clusters.means(instruments)
    within = model.n_rows * np.eye(len(means)) - (means * clusters.masses) @ means.T
    within_share = np.linalg.eigvalsh(within).max(initial=0.0) / model.n_rows
    has_endogenous_effects = clusters.units is not None and not model.is_least_squares
    if within_share <= _SMALL_WITHIN_SHARE and short_panel is None and not has_endogenous_effects:
        effects = model.residual_scale * clusters.means(given.residual - residual)
        return _regression_of_means(model, effects, clusters, weights)

    if edges is not None and short_panel is None:
        residual = residual - predicted_errors(residual, instruments, clusters)
    share = np.trace(psd_inverse(within + (means * weights) @ means.T)[0] @ within) / len(within)
    scales = _expected_spreads(clusters, weights, float(np.clip(share, 0.0, 0.99)))
    within_terms, factors = _period_terms(instruments, [*regressors, residual], clusters)
    is_small = model.n_rows < _ROWS_PER_MOMENT * model.n_moments * clusters.n_periods
    dates_by_squares = is_small and model.is_least_squares
    sums = RegressionSums(
        within_terms, factors, means, weights, scales, model.residual_scale, dates_by_squares
    )
    if not model.is_least_squares:
        products = _period_terms(instruments, [*instruments, residual], clusters)[0]
        sums = replace(sums, within_instruments=-products[:-1])
    return PeriodRegression(sums, Parameterization.of(model), short_panel)


def _less_unit_effects(
    regression: Regression, clusters: Clusters, edges: Edges
) -> tuple[Array, Array, Array]:
    """Return the regressors and the residual without unit effects, and the periods' weights.

    Instruments and exogenous regressors are not demeaned, since a change of slope also shows in
    the differences between units.
    """
    residual = regression.residual
    effects, weights = _unit_effects(residual[None], regression.instruments, clusters, edges)
    regressors = regression.regressors
    if len(regressors) > regression.n_exog:
        regressors = regressors.copy()
        for each in regressors[regression.n_exog :]:
            each -= effects.of(each)
    return regressors, residual - effects.of(residual), weights


def _regression_of_means(
    model: LinearModel, effects: Array, clusters: Clusters, weights: Array
) -> LinearModel:
    """Return the regression of the periods' means, less the units' mean `effects` in each."""
    root = 1.0 if model.row_scales is None else model.row_scales
    x, y, excluded = (clusters.means(each / root) for each in (model.x, model.y, model.excluded))
    y -= effects
    rest = (model.changing, max(model.precision, PRECISION_OF_SUMS))
    if model.row_scales is None and weights.std() < _EVEN_WEIGHTS * weights.mean():
        return LinearModel(x, y, model.endog, excluded, *rest)
    family = type(model) if isinstance(model, WeightedLinearModel) else WeightedLinearModel
    root = np.sqrt(weights / weights.mean())
    return family(x * root, y * root, model.endog, excluded * root, *rest, root=root)


def _period_terms(
    instruments: Array, series: list[Array], clusters: Clusters
) -> tuple[Array, Array]:
    """Return `within` and `factors` of `RegressionSums`. `series` ends with the residual."""
    factors = np.array([clusters.means(each) for each in series])
    within = np.empty((len(series), len(instruments), clusters.n_periods))
    for index, instrument in enumerate(instruments):
        deviations = clusters.weigh(instrument - clusters.spread(clusters.means(instrument)))
        within[:, index] = [clusters.sums(deviations * each) for each in series]
    within[:-1] *= -1
    factors[:-1] *= -1
    return within, factors


def _expected_spreads(clusters: Clusters, weights: Array, within_share: float) -> Array:
    """Return the relative standard deviations (T,) expected of the periods' scores."""
    within_df = clusters.masses * (1 - 1 / clusters.sizes)
    within = within_df / max(within_df.mean(), TINY)
    return np.sqrt(within_share * within + (1 - within_share) * weights / weights.mean())
