"""A working model of errors that share a shock in each period, and may have an effect a unit.

It only decides how rows are weighted. The tests stay valid where it is wrong, since they measure
the noise from the periods themselves.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._utils.linalg import psd_inverse
from sklearn_breaks._utils.typing import Array

_ROUNDS = 5
# Beyond this the rows of a period are as good as copies of one another.
_LARGEST_RATIO = 1e4
_TOLERANCE = 1e-8  # of the unit effects, beside errors of unit size
_MAX_STEPS = 500
# A table of units by periods is worth its memory while this share of its cells is filled.
_MIN_FILL = 0.2


def period_weights(errors: Array, clusters: Clusters) -> Array:
    """Return how many independent rows each period's mean is worth, for errors of shape (k, n).

    That is ``n / (1 + n * ratio)``, where the ratio is the common shock's variance over the rest,
    times the mean weight of its rows.
    """
    sizes = clusters.sizes
    if clusters.weights is not None:
        errors = errors * np.sqrt(clusters.weights)
    squared_means = ((clusters.sums(errors) / sizes) ** 2).sum(0)
    spare = max(sizes.sum() - len(sizes), 1)
    within = (np.einsum("it,it->", errors, errors) - sizes @ squared_means) / spare
    within = max(within, squared_means.mean() / _LARGEST_RATIO, 1e-300)
    excess = squared_means / within - 1 / sizes
    weights = np.ones(len(sizes))
    for _ in range(_ROUNDS):  # the likelihood equation, which trusts the precise periods most
        ratio = max(np.average(excess, weights=weights**2), 0.0)
        weights = sizes / (1 + sizes * ratio)
    return weights * clusters.masses / sizes


class UnitEffects:
    """Estimates each unit's intercept by generalised least squares, with no dummy built.

    The instruments have their own coefficients in each regime, whose `edges` count periods. Where
    units come and go, a unit's plain mean would also hold the shocks and regimes that it met.
    """

    def __init__(
        self, instruments: Array, clusters: Clusters, weights: Array, edges: Sequence[int]
    ) -> None:
        assert clusters.units is not None
        self.instruments = instruments
        self.clusters = clusters
        self.units = clusters.units
        self.counts = np.bincount(self.units, clusters.weights)
        self.shares = 1 - weights / clusters.masses  # of a period's mean, taken to be its shock
        self.regimes = list(pairwise(edges))
        shape = (clusters.n_periods, len(self.counts))
        cells = clusters.weigh(np.ones(len(self.units)))
        starts = clusters.starts.astype(np.result_type(np.int32, np.min_scalar_type(-len(cells))))
        self.presence = sparse.csr_array((cells, self.units, starts), shape)
        self.loadings = np.array([self._by_unit(instruments, *each) for each in self.regimes])
        grams = np.array([self._by_instrument(instruments, *each) for each in self.regimes])
        self.inverses = psd_inverse(grams)[0]

    def of(self, series: Array) -> Array:
        """Return each row's unit effect in one series. The effects have a mean of zero."""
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
        """Return each unit's sum of the fit to a series that has these instrument products."""
        coefficients = (self.inverses @ products[..., None])[..., 0]
        return np.tensordot(coefficients, self.loadings, 2)

    def _by_unit(self, series: Array, start: int, stop: int) -> Array:
        """Return each unit's sums of the series less their shocks, over some periods."""
        rows = self.clusters.rows(start, stop)
        part = self.clusters.take(rows)
        shocks = np.zeros((len(series), self.clusters.n_periods))
        shocks[:, start:stop] = part.means(series[:, rows])
        size = len(self.counts)
        sums = [np.bincount(self.units[rows], part.weigh(each[rows]), size) for each in series]
        return np.array(sums) - (shocks * self.shares) @ self.presence

    def _by_instrument(self, series: Array, start: int, stop: int) -> Array:
        """Return the products of the series less their shocks and the instruments."""
        rows = self.clusters.rows(start, stop)
        part = self.clusters.take(rows)
        instruments = part.weigh(self.instruments[:, rows])
        shocks = part.means(series[:, rows]) * self.shares[start:stop]
        return series[:, rows] @ instruments.T - shocks @ part.sums(instruments).T


def predicted_errors(errors: Array, instruments: Array, clusters: Clusters) -> Array:
    """Return the part of each error that its unit's errors in the adjacent periods predict.

    Those are first cleared of their own period's fit, so they hold no trace of any break. Taking
    the prediction off sharpens each period's coefficients as a filter would, but does not smear
    a break over the periods beside it.
    """
    units = clusters.units
    assert units is not None
    n_units = units.max() + 1
    if len(errors) < _MIN_FILL * n_units * clusters.n_periods:
        return np.zeros_like(errors)
    left = errors.copy()
    for start, stop in pairwise(clusters.starts):
        own = instruments[:, start:stop]
        weighted = own if clusters.weights is None else own * clusters.weights[start:stop]
        left[start:stop] -= psd_inverse(weighted @ own.T)[0] @ (weighted @ left[start:stop]) @ own
    cells = clusters.periods * n_units + units
    table = np.bincount(cells + n_units, left, (clusters.n_periods + 2) * n_units)
    adjacent = table[cells]
    adjacent += table[2 * n_units :][cells]
    size = adjacent @ adjacent
    adjacent *= adjacent @ left / size if size > _TOLERANCE * len(errors) else 0.0
    return adjacent
