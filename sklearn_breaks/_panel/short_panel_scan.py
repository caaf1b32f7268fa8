"""The break test for a panel with few periods and many units.

Few periods cannot estimate serial dependence, but many units can. So the slopes get a score test
with period fixed effects, clustered by unit. The level is identified only by the period effects,
and gets an F test on those. The two tests are combined by a weighted Bonferroni correction.

References
----------
Arellano, M. (1987). Computing robust standard errors for within-groups estimators. Oxford
Bulletin of Economics and Statistics 49, 431-434.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from sklearn_breaks._panel.short_panel import ShortPanel
from sklearn_breaks._utils.linalg import psd_inverse
from sklearn_breaks._utils.tolerances import ROUNDING_ERROR, TINY
from sklearn_breaks._utils.typing import Array

SHORTEST_PANEL_REGIME = 2  # one period would leave nothing beside the units' own intercepts
_LEVEL_SHARE = 0.3  # the level test's share of alpha, where slopes may break too
_CORRELATIONS = np.array([0.0, 0.3, 0.5, 0.7, 0.85, 0.95])
# A correlation is plausible if its restricted deviance is within this of the smallest.
_PLAUSIBLE = 2.0
# A median of overlapping differences is worth this share of as many independent squares.
_MEDIAN_EFFICIENCY = 0.4


class PanelEvidence(NamedTuple):
    """A test for a change in some of the parameters. Each field has shape (n_splits,)."""

    statistic: Array  # on the scale of a chi-square
    df: Array
    variance_df: Array  # the denominator degrees of freedom
    fit: Array  # twice the log-likelihood that the split gains

    def log_pvalues(self) -> Array:
        """Return the log p-values of ``statistic / df`` under F(df, variance_df)."""
        df = np.maximum(self.df, 1)
        share = self.variance_df / (self.variance_df + self.statistic)
        pvalues = special.betainc(self.variance_df / 2, df / 2, share)
        beyond = self.variance_df / 2 * np.log(share)  # the leading term, where that underflows
        return np.where(pvalues > TINY, np.log(np.maximum(pvalues, TINY)), beyond)


class ShortPanelScan:
    """The tests at every split of a short panel, computed from its fit with no break."""

    def __init__(self, panel: ShortPanel, splits: Array) -> None:
        fit = _TwoWayFit(panel)
        self.slopes = _slope_evidence(fit, splits)
        self.level = _level_evidence(panel, fit, splits)

    def path(self) -> tuple[Array, int]:
        """Return the combined p-values as chi-square quantiles (n_splits,), and their df."""
        n_slopes = int(self.slopes.df.max())
        n_levels = int(self.level.df.max())
        both = n_slopes and n_levels
        log_p = np.minimum(
            self.slopes.log_pvalues() - np.log(1 - _LEVEL_SHARE if both else 1),
            self.level.log_pvalues() - np.log(_LEVEL_SHARE if both else 1),
        )
        reachable = np.clip(log_p, -600, 0)
        df = n_slopes + n_levels
        values = special.chdtri(max(df, 1), np.exp(reachable)) + 2 * np.maximum(-600 - log_p, 0)
        return values, df

    def likelihood(self) -> Array:
        """Return the likelihood ratio at each split, whose maximum dates the break."""
        return self.slopes.fit + self.level.fit


class _TwoWayFit:
    """The two-way fixed effects fit, with constant slopes.

    Its *columns* are each period's dummy and the instruments times that dummy. The fit needs only
    their cross products after the within transformation.
    """

    def __init__(self, panel: ShortPanel) -> None:
        clusters = panel.clusters
        self.units = np.unique(clusters.unit_codes, return_inverse=True)[1]
        self.clusters = clusters = replace(clusters, units=self.units)
        self.counts = np.bincount(self.units, clusters.weights)
        columns = np.vstack([np.ones(len(self.units)), panel.instruments])
        self.columns = clusters.weigh(columns)
        n_periods = panel.n_periods
        width = len(self.columns)

        sums = self._unit_products(1.0)
        spans = map(slice, clusters.starts, clusters.starts[1:])
        blocks = [self.columns[:, rows] @ columns[:, rows].T for rows in spans]
        self.gram = linalg.block_diag(*blocks) - (sums.T / self.counts) @ sums
        products = np.array([self._products(each) for each in panel.regressors]).T
        dummies = np.kron(np.eye(n_periods), np.eye(width)[:, :1])
        stable = np.hstack([dummies, np.tile(np.eye(width)[:, 1:], (n_periods, 1))])
        response = np.hstack([self.gram @ dummies, products])
        first_stage = self._inverse(stable.T @ self.gram @ stable) @ stable.T @ response
        fitted = stable @ first_stage
        estimator = self._inverse(fitted.T @ response) @ fitted.T

        intercepts, slopes = np.split(estimator @ self._products(panel.residual), [n_periods])
        self.levels = intercepts - slopes @ panel.regressor_means
        errors = panel.residual - clusters.spread(intercepts) - slopes @ panel.regressors
        self.errors = clusters.within_units(errors)
        self.variance = self.errors @ self.errors / max(len(errors) - len(self.counts), 1)

        # Each period's changing regressors, net of all that was fitted.
        changing = first_stage[n_periods:, n_periods:] @ panel.changing
        directions = np.kron(np.eye(n_periods), np.vstack([np.zeros(changing.shape[1]), changing]))
        net = directions - estimator.T @ (response.T @ directions)
        shape = (n_periods, changing.shape[1])
        self.scores = (self._unit_products(self.errors) @ net).reshape(len(self.counts), *shape)
        self.information = (net.T @ self.gram @ net).reshape(*shape, *shape)
        self.own_information = np.array([changing.T @ each[1:, 1:] @ changing for each in blocks])

    def _inverse(self, matrix: Array) -> Array:
        return psd_inverse(matrix, ROUNDING_ERROR)[0]

    def _products(self, series: Array) -> Array:
        return self.clusters.sums(self.columns * self.clusters.within_units(series)).T.ravel()

    def _unit_products(self, series: Array | float) -> Array:
        """Return each unit's sums of the columns times the series."""
        n_periods = self.clusters.n_periods
        cells = self.units * n_periods + self.clusters.periods
        size = len(self.counts) * n_periods
        sums = [np.bincount(cells, column * series, size) for column in self.columns]
        return np.stack(sums, axis=-1).reshape(len(self.counts), -1)

    def within_correlation(self) -> float:
        """Return the errors' lag-one correlation within units, from the variogram at lags 1, 2."""
        table = self._unit_products(self.errors)[:, :: len(self.columns)]
        present = table != 0
        spreads = []
        for lag in (1, 2):
            pairs = present[:, lag:] & present[:, :-lag]
            gaps = (table[:, lag:] - table[:, :-lag])[pairs]
            spreads.append(gaps @ gaps / max(len(gaps), 1))
        return float(np.clip(spreads[1] / (spreads[0] + TINY) - 1, 0.0, 1.0))


def _wald(vectors: Array, variances: Array, floor: float) -> tuple[Array, Array]:
    """Return the Wald statistic of each vector, and the rank of its covariance matrix."""
    sizes, axes = np.linalg.eigh(variances)
    present = sizes > floor
    lengths = (vectors[:, None] @ axes)[:, 0] ** 2 / np.where(present, sizes, np.inf)
    return lengths.sum(1), present.sum(1)


def _slope_evidence(fit: _TwoWayFit, splits: Array) -> PanelEvidence:
    floor = ROUNDING_ERROR * len(fit.errors)
    contrasts = fit.scores.cumsum(1)[:, splits - 1].transpose(1, 2, 0)
    totals = contrasts.sum(-1)
    statistic, df = _wald(totals, contrasts @ contrasts.mT, floor * 1e-3)
    information = fit.information.cumsum(0).cumsum(2)[splits - 1, :, splits - 1]
    gains = _wald(totals, information, floor)[0]
    dispersion, variance_df = _dispersion(fit)
    statistic /= dispersion
    # Least squares gives the shape, which peaks at the break, and the robust test the scale.
    peak = gains.argmax()
    scale = statistic[peak] / gains[peak] if gains[peak] else 0.0
    return PanelEvidence(statistic, df, np.full(len(splits), variance_df), scale * gains)


def _dispersion(fit: _TwoWayFit) -> tuple[float, float]:
    """Return the overdispersion of the slopes across periods, relative to their clustered variance.

    It keeps a transient shock to all units' slopes from counting as a break. The second value is
    the degrees of freedom of the inflated variance, by Satterthwaite's approximation.
    """
    inverses = psd_inverse(
        fit.own_information + ROUNDING_ERROR * np.eye(fit.scores.shape[2]), 1e-8
    )[0]
    slopes = inverses @ fit.scores.transpose(1, 2, 0)
    steps = np.diff(slopes, axis=0)
    squares, df = _wald(steps.sum(-1), steps @ steps.mT, 1e-14 / len(fit.errors))
    used = df > 0
    if not used.any():
        return 1.0, 1e6
    dispersion = max(np.median(squares[used] / special.chdtri(df[used], 0.5)), 1.0)
    excess = 1 - 1 / dispersion
    return dispersion, 1 / (excess**2 / (_MEDIAN_EFFICIENCY * df.sum()) + 1e-6)


def _level_evidence(panel: ShortPanel, fit: _TwoWayFit, splits: Array) -> PanelEvidence:
    """Return the smallest F statistic over the plausible AR(1) correlations of the periods."""
    n = panel.n_periods
    after = np.arange(n) >= splits[:, None, None]
    stable = np.broadcast_to(panel.common, (len(splits), *panel.common.shape))
    designs = np.concatenate([stable, panel.common_changing * after], axis=1)
    null = [_restricted_fit(panel.common[None], fit.levels, each) for each in _CORRELATIONS]
    free = [_restricted_fit(designs, fit.levels, each) for each in _CORRELATIONS]
    null_squares, null_rank, _ = np.array(null).swapaxes(0, 1)
    squares, rank, costs = np.array(free).swapaxes(0, 1)
    residual_df = np.maximum(n - rank[0], 1)
    # The sampling variance of a period's intercept.
    own = fit.variance * np.mean(1 / panel.clusters.sizes)
    statistics = np.maximum(null_squares - squares, 0.0) / (
        squares / residual_df + ROUNDING_ERROR**2
    )

    plausible = costs <= costs.min(0) + _PLAUSIBLE
    # Also admit the correlation that the units' own errors induce in the intercepts.
    least = fit.within_correlation() * np.minimum(own * residual_df / (squares[0] + TINY), 1.0)
    plausible |= _CORRELATIONS[:, None] == _nearest(least)
    df = np.where(rank[0] < n, rank[0] - null_rank[0], 0)
    statistic = np.where(plausible, statistics, np.inf).min(0) * (df > 0)
    deviances = n * np.log(squares + ROUNDING_ERROR**2) - np.log1p(-(_CORRELATIONS[:, None] ** 2))
    profile = deviances.min(0)
    return PanelEvidence(
        statistic, df, residual_df, (profile.max() - profile) * residual_df / n * (df > 0)
    )


def _nearest(correlations: Array) -> Array:
    return _CORRELATIONS[np.abs(_CORRELATIONS[:, None] - correlations).argmin(0)]


def _restricted_fit(designs: Array, levels: Array, correlation: float) -> Array:
    """Fit each design by GLS under AR(1) errors; return sums of squares, ranks and REML costs."""
    n = len(levels)
    whitener = np.eye(n) - correlation * np.eye(n, k=-1)
    whitener[0, 0] = np.sqrt(1 - correlation**2)
    white = whitener @ levels
    _, sizes, axes = np.linalg.svd(designs @ whitener.T, full_matrices=False)
    present = sizes > 1e-7
    residuals = white - ((axes @ white * present)[:, None] @ axes)[:, 0]
    squares = (residuals**2).sum(1)
    rank = present.sum(1)
    cost = (n - rank) * np.log(squares + ROUNDING_ERROR**2) - np.log1p(-(correlation**2))
    return np.array([squares, rank, cost + 2 * np.log(np.where(present, sizes, 1.0)).sum(1)])
