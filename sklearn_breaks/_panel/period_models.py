"""Moment models whose rows are the periods of another model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from sklearn_breaks._gmm.moments.affine import AffineModel
from sklearn_breaks._gmm.moments.base import ALL_ROWS, AffineMoments, MomentModel
from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._panel.short_panel import ShortPanel
from sklearn_breaks._utils.linalg import orthonormalize, psd_inverse, sizes_of
from sklearn_breaks._utils.typing import Array

# With standardised rows, a period's moment below this is rounding error.
_ROUNDING = 1e-10
PRECISION_OF_SUMS = 1e-13


class Parameterization(NamedTuple):
    """The map between a model's `theta` and the user's parameters; see `MomentModel`."""

    origin: Array
    basis: Array
    coordinates: Array
    changing: Array

    @classmethod
    def of(cls, model: MomentModel) -> Self:
        return cls(model.origin, model.basis, model.coordinates, model.changing)


class PeriodMoments(AffineModel):
    """Affine moments with one row for each of T periods.

    `terms`, of shape (p + 1, q, T), are in the `theta` of the rows' model, which `mapping`
    relates to the user's parameters. Each period has been multiplied by its entry of `scales`.
    """

    row_scales: Array

    def __init__(self, terms: Array, mapping: Parameterization, scales: Array) -> None:
        self.given_terms = terms
        self.mapping = mapping
        self.row_scales = scales
        values = terms[-1] * (np.abs(terms[-1]).max(1, keepdims=True) > _ROUNDING)
        super().__init__(values, terms[:-1], mapping.changing, PRECISION_OF_SUMS)
        self.in_rows_theta = self.origin, self.basis
        self.origin = mapping.origin + mapping.basis @ self.origin
        self.basis = mapping.basis @ self.basis
        self.coordinates = self.coordinates @ mapping.coordinates

    @property
    def series(self) -> None:
        return None

    def take(self, rows: slice | Array) -> "PeriodMoments":
        return PeriodMoments(self.given_terms[..., rows], self.mapping, self.row_scales[rows])

    def shifted(self, amounts: Array) -> "PeriodMoments":
        return self._with_values(self.given_terms[-1] + amounts)

    def resample(self, signs: Array) -> "PeriodMoments":
        return self._with_values(self.loadings @ self.values * signs)

    def _with_values(self, values: Array) -> "PeriodMoments":
        terms = np.concatenate([self.given_terms[:-1], values[None]])
        return PeriodMoments(terms, self.mapping, self.row_scales)


@dataclass(frozen=True)
class RegressionSums:
    """The sufficient statistics of a regression in each of T periods."""

    within: Array  # (p + 1, q, T): the `terms` of the rows, less their periods' means
    factors: Array  # (p + 1, T): the means of minus the regressors, then of the residual
    instruments: Array  # (q, T): their means
    weights: Array  # (T,): how many independent rows each period's mean is worth
    scales: Array  # (T,): the standard deviation to expect of each period's sum
    residual_scale: float
    dates_by_squares: bool
    # (q, q, T): the instruments' own products within periods, where they are not the regressors
    within_instruments: Array | None = None
    has_trend: bool = False  # whether the last column was added alone, as a trend is

    def terms(self) -> Array:
        """Return each period's sums of the rows' `terms`, under generalised least squares."""
        return self.within + self.factors[:, None] * self.instruments * self.weights

    def take(self, periods: slice | Array) -> Self:
        names: tuple[str, ...] = ("within", "factors", "instruments", "weights", "scales")
        if self.within_instruments is not None:
            names += ("within_instruments",)
        return replace(self, **{name: getattr(self, name)[..., periods] for name in names})


class PeriodRegression(PeriodMoments):
    """A regression's scores by period, under generalised least squares for common shocks.

    The slopes are then estimated mostly within periods, where a common shock cancels. Its errors,
    to which a trend or a season is fitted, are the periods' mean residuals.
    """

    takes_regressors = True

    def __init__(
        self, sums: RegressionSums, mapping: Parameterization, short_panel: ShortPanel | None = None
    ) -> None:
        self.sums = sums
        self.short_panel = short_panel
        scales = sums.scales
        super().__init__(sums.terms() / scales, mapping, scales / sizes_of(scales))

    @cached_property
    def squares(self) -> Array | None:
        if not self.sums.dates_by_squares:
            return None
        terms = self.sums.terms()
        size = len(terms)
        normal = np.zeros((size, size, self.n_rows))
        products, targets = -terms[:-1], terms[-1]
        if (gram := self.sums.within_instruments) is not None:
            # With instruments they are the squares of the second stage.
            means = self.sums.instruments
            gram = gram + means[:, None] * means * self.sums.weights
            first_stage = products.sum(-1) @ psd_inverse(gram.sum(-1)[None])[0][0]
            products = first_stage @ np.tensordot(first_stage, gram, 1)
            targets = first_stage @ targets
        normal[:-1, :-1] = products
        normal[-1, :-1] = normal[:-1, -1] = targets
        origin, basis = self.in_rows_theta
        transform = np.vstack([np.column_stack([basis, -origin]), np.eye(self.n_params + 1)[-1]])
        normal = np.einsum("ai,abt,bj->ijt", transform, normal, transform, optimize=True)
        return normal * self.n_params / np.trace(normal[:-1, :-1].mean(-1))

    def take(self, rows: slice | Array) -> "PeriodRegression":
        short = self.short_panel
        short = short.take(rows) if short is not None and isinstance(rows, slice) else None
        return PeriodRegression(self.sums.take(rows), self.mapping, short)

    @cached_property
    def drift(self) -> tuple[AffineMoments, Array] | None:
        """The model without the trend's column, whose scores are linear in time, and the time."""
        sums, mapping = self.sums, self.mapping
        if not sums.has_trend:
            return None
        terms = np.delete(self.given_terms[:, :-1], -2, axis=0)
        square = np.s_[:-1, :-1]
        mapping = Parameterization(
            mapping.origin[:-1],
            mapping.basis[square],
            mapping.coordinates[square],
            mapping.changing[:-1],
        )
        time = sums.instruments[-1]
        return PeriodMoments(terms, mapping, self.row_scales), (time - time[0]) * self.row_scales

    def on_series_scale(self, errors: Array) -> Array:
        moments = super().on_series_scale(errors)
        return moments[:-1] if self.sums.has_trend else moments

    def own_errors(self) -> Array:
        errors = np.append(self.in_rows_theta[0], 1.0) @ self.sums.factors
        return self.sums.residual_scale * errors[None]

    def shifted(self, amounts: Array) -> "PeriodRegression":
        amounts = amounts[0] / self.sums.residual_scale
        factors = np.vstack([self.sums.factors[:-1], self.sums.factors[-1] + amounts])
        short = self.short_panel and self.short_panel.shifted(amounts)
        return PeriodRegression(replace(self.sums, factors=factors), self.mapping, short)

    def with_regressors(self, columns: Array, changing: bool) -> "PeriodRegression":
        sums = self.sums
        k = len(columns)
        sizes = np.sqrt(np.mean(columns**2, axis=1))
        columns = columns / sizes[:, None]
        within = np.pad(np.insert(sums.within, [-1] * k, 0.0, axis=0), [(0, 0), (0, k), (0, 0)])
        factors = np.insert(sums.factors, -1, -columns, axis=0)
        instruments = np.vstack([sums.instruments, columns])
        mapping = Parameterization(
            np.append(self.mapping.origin, np.zeros(k)),
            linalg.block_diag(self.mapping.basis, np.diag(sums.residual_scale / sizes)),
            linalg.block_diag(self.mapping.coordinates, np.diag(sizes)),
            np.append(self.mapping.changing, [changing] * k),
        )
        sums = replace(sums, within=within, factors=factors, instruments=instruments)
        # Date by least squares: with one GMM weight for all segments, a trend misdates breaks.
        sums = replace(sums, dates_by_squares=True, has_trend=k == 1)
        if (gram := sums.within_instruments) is not None:
            sums = replace(sums, within_instruments=np.pad(gram, [(0, k), (0, k), (0, 0)]))
        short = self.short_panel and self.short_panel.with_regressors(columns, changing)
        return PeriodRegression(sums, mapping, short)


def period_moments(
    rows: AffineMoments, values: Array, clusters: Clusters, scales: Array
) -> PeriodMoments:
    """Return the periods' means of affine moments with these values, each times its scale."""
    slopes = rows.slopes if rows.has_constant_jacobian else clusters.means(rows.slopes)
    terms = np.concatenate([slopes * scales, clusters.means(values)[None] * scales])
    return PeriodMoments(terms, Parameterization.of(rows), scales / sizes_of(scales))


class PeriodFunction(MomentModel):
    """The periods' means of nonlinear moments, recomputed from the rows at each evaluation."""

    def __init__(self, rows: MomentModel, clusters: Clusters, scales: Array) -> None:
        self.rows = rows
        self.clusters = clusters
        self.scales = scales
        self.n_rows = clusters.n_periods
        self.origin, self.basis, self.coordinates, self.changing = Parameterization.of(rows)
        self.bounds = rows.bounds
        self.exact = rows.exact
        self.converged = rows.converged
        self.can_recenter = rows.can_recenter
        self.known_starts = rows.known_starts
        whitened = orthonormalize(clusters.means(rows.at_origin()) * scales, floor=_ROUNDING)
        self.mixing = whitened.weights.T
        self.loadings = rows.loadings @ whitened.coordinates.T
        self.whitening = self.mixing @ rows.whitening

    def evaluate(self, theta: Array, rows: slice = ALL_ROWS) -> Array:
        own_rows = self._own_rows(rows)
        means = self.clusters.take(own_rows).means(self.rows.evaluate(theta, own_rows))
        return self.mixing @ means * self.scales[rows]

    def jacobian(self, theta: Array, weights: Array, rows: slice = ALL_ROWS) -> Array:
        own_rows = self._own_rows(rows)
        part = self.clusters.take(own_rows)
        weights = part.spread(weights * self.scales[rows] / part.sizes)
        return self.mixing @ self.rows.jacobian(theta, weights, own_rows)

    def take(self, rows: slice | Array) -> Self:
        periods = np.arange(self.n_rows)[rows]
        if isinstance(rows, slice):
            own_rows: slice | Array = self._own_rows(rows)
        else:
            own_rows = np.flatnonzero(np.isin(self.clusters.periods, periods))
        clusters = Clusters(np.r_[0, self.clusters.sizes[periods].cumsum()])
        return type(self)(self.rows.take(own_rows), clusters, self.scales[periods])

    def linearize(self) -> PeriodMoments:
        linear = self.rows.linearize()
        return period_moments(linear, linear.values, self.clusters, self.scales)

    def recentered(self, theta: Array) -> Self:
        return type(self)(self.rows.recentered(theta), self.clusters, self.scales)

    def other_starts(self, tried: Array) -> Iterator[Array]:
        return self.rows.other_starts(tried)

    def restarted(self, params: Array) -> Self:
        return type(self)(self.rows.restarted(params), self.clusters, self.scales)

    def _own_rows(self, periods: slice) -> slice:
        return self.clusters.rows(*periods.indices(self.n_rows)[:2])


def short_panel_of(model: MomentModel) -> ShortPanel | None:
    """Return the original rows if the model is that of a short panel, and otherwise None."""
    return model.short_panel if isinstance(model, PeriodRegression) else None
