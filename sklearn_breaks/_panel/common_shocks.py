"""Generalised least squares for errors with a random effect by period and fixed effects by unit.

This working model only decides how rows are weighted. The tests stay valid where it is wrong,
since they estimate the variance from the periods.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._utils.linalg import psd_inverse
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

_ROUNDS = 5
# A cap on the variance ratio, at which the rows of a period are practically identical.
_LARGEST_RATIO = 1e4
_TOLERANCE = 1e-8  # of the unit effects, for standardised errors
_MAX_STEPS = 500
# The dense table of units by periods is built only if this share of its cells is filled.
_MIN_FILL = 0.2


def period_weights(errors: Array, clusters: Clusters) -> Array:
    """Return the effective number of rows in each period's mean, (T,), for errors (k, n).

    For a period of m rows it is ``m / (1 + m * ratio)`` times their mean weight, where the ratio
    is the variance of the common shock over the idiosyncratic variance.
    """
    sizes = clusters.sizes
    if clusters.weights is not None:
        errors = errors * np.sqrt(clusters.weights)
    squared_means = ((clusters.sums(errors) / sizes) ** 2).sum(0)
    residual_df = max(sizes.sum() - len(sizes), 1)
    within = (np.einsum("it,it->", errors, errors) - sizes @ squared_means) / residual_df
    within = max(within, squared_means.mean() / _LARGEST_RATIO, TINY)
    excess = squared_means / within - 1 / sizes
    weights = np.ones(len(sizes))
    for _ in range(_ROUNDS):  # iterate the likelihood equation for the ratio
        ratio = max(np.average(excess, weights=weights**2), 0.0)
        weights = sizes / (1 + sizes * ratio)
    return weights * clusters.masses / sizes


class UnitEffects:
    """Estimates the units' fixed effects by generalised least squares, without building dummies.

    The normal equations are solved by conjugate gradients. The `instruments` (q, n) are controls,
    with separate coefficients in each regime; `edges` count periods, and `weights` come from
    `period_weights`. In an unbalanced panel a unit's plain mean would be biased by the shocks and
    regimes in which it is observed.
    """

    def __init__(
        self, instruments: Array, clusters: Clusters, weights: Array, edges: Sequence[int]
    ) -> None:
        self.instruments = instruments
        self.clusters = clusters
        self.units = clusters.unit_codes
        self.counts = np.bincount(self.units, clusters.weights)
        self.shares = 1 - weights / clusters.masses  # of a period's mean, to subtract
        self.regimes = list(pairwise(edges))
        shape = (clusters.n_periods, len(self.counts))
        cells = clusters.weigh(np.ones(len(self.units)))
        starts = clusters.starts.astype(np.result_type(np.int32, np.min_scalar_type(-len(cells))))
        self.presence = sparse.csr_array((cells, self.units, starts), shape)
        self.loadings = np.array([self._by_unit(instruments, *each) for each in self.regimes])
        grams = np.array([self._by_instrument(instruments, *each) for each in self.regimes])
        self.inverses = psd_inverse(grams)[0]

    def of(self, series: Array) -> Array:
        """Return the effect of each row's unit on a series (n,). The effects have mean zero."""
        whole = self._by_unit(series[None], 0, self.clusters.n_periods)[0]
        products = np.array([self._by_instrument(series[None], *each)[0] for each in self.regimes])
        size = len(self.counts)
        effects, _ = cg(
            LinearOperator((size, size), self._normal_matrix_times),
            whole - self._explained(products),
            rtol=_TOLERANCE,
            atol=_TOLERANCE * np.sqrt(len(series)),
            maxiter=_MAX_STEPS,
            M=sparse.diags_array(1 / np.where(self.counts > 0, self.counts, 1)),
        )
        return effects[self.units]

    def _normal_matrix_times(self, effects: Array) -> Array:
        shocks = self.presence @ effects * self.shares / self.clusters.masses
        own = self.counts * effects - shocks @ self.presence
        return own - self._explained(self.loadings @ effects)

    def _explained(self, products: Array) -> Array:
        """Return each unit's sum of fitted values, given Z'y by regime, (n_regimes, q)."""
        coefficients = (self.inverses @ products[..., None])[..., 0]
        return np.tensordot(coefficients, self.loadings, 2)

    def _by_unit(self, series: Array, start: int, stop: int) -> Array:
        """Return sums by unit (k, n_units) of the quasi-demeaned series in some periods."""
        rows = self.clusters.rows(start, stop)
        part = self.clusters.take(rows)
        shocks = np.zeros((len(series), self.clusters.n_periods))
        shocks[:, start:stop] = part.means(series[:, rows])
        size = len(self.counts)
        sums = [np.bincount(self.units[rows], part.weigh(each[rows]), size) for each in series]
        return np.array(sums) - (shocks * self.shares) @ self.presence

    def _by_instrument(self, series: Array, start: int, stop: int) -> Array:
        """Return the products (k, q) of the quasi-demeaned series and the instruments."""
        rows = self.clusters.rows(start, stop)
        part = self.clusters.take(rows)
        instruments = part.weigh(self.instruments[:, rows])
        shocks = part.means(series[:, rows]) * self.shares[start:stop]
        return series[:, rows] @ instruments.T - shocks @ part.sums(instruments).T


def predicted_errors(errors: Array, instruments: Array, clusters: Clusters) -> Array:
    """Return the part of each error (n,) predicted by its unit's errors in the adjacent periods.

    The predictors are residuals of a regression within each period, so no break affects them.
    Subtracting the prediction makes each period's coefficients more precise, as prewhitening
    would, but does not spread a break over the neighbouring periods.
    """
    units = clusters.unit_codes
    n_units = units.max() + 1
    if len(errors) < _MIN_FILL * n_units * clusters.n_periods:
        return np.zeros_like(errors)
    residuals = errors.copy()
    for start, stop in pairwise(clusters.starts):
        own = instruments[:, start:stop]
        weighted = own if clusters.weights is None else own * clusters.weights[start:stop]
        residuals[start:stop] -= (
            psd_inverse(weighted @ own.T)[0] @ (weighted @ residuals[start:stop]) @ own
        )
    cells = clusters.periods * n_units + units
    table = np.bincount(cells + n_units, residuals, (clusters.n_periods + 2) * n_units)
    adjacent = table[cells]
    adjacent += table[2 * n_units :][cells]
    size = adjacent @ adjacent
    adjacent *= adjacent @ residuals / size if size > _TOLERANCE * len(errors) else 0.0
    return adjacent
