"""Variances of sums of moments whose rows share periods, and in a panel units.

References
----------
Cameron, A. C., Gelbach, J. B. and Miller, D. L. (2011). Robust inference with multiway clustering.
Journal of Business and Economic Statistics 29, 238-249.

Driscoll, J. C. and Kraay, A. C. (1998). Consistent covariance matrix estimation with spatially
dependent panel data. Review of Economics and Statistics 80, 549-560.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sklearn_breaks._gmm.covariance.long_run import HAC, LongRun, tune_long_run
from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._utils.linalg import psd_inverse
from sklearn_breaks._utils.typing import Array

# The usual rule of thumb for how many clusters a variance needs.
_MIN_CLUSTERS = 20
# A clustered variance below this share of the unclustered one is rounding error.
_DEGENERATE = 1e-12


class ClusteredVariance(NamedTuple):
    matrix: Array
    df: int  # of the t distribution that goes with it
    bandwidth: float | None  # in periods
    description: str


def clustered_variance(moments: Array, clusters: Clusters, cov: str | HAC) -> ClusteredVariance:
    """Return the variance of the sum of moments of shape (q, n), over two periods or more.

    It is clustered by period, and with enough units by unit too. A `HAC` kernel works on the
    periods' sums, and stands in for the units unless the periods are few.
    """
    n_periods = clusters.n_periods
    sums = clusters.sums(moments)
    long_run = tune_long_run(cov, sums)
    by_row = moments @ moments.T
    by_period = _fill_degenerate(long_run.variance(sums), by_row)
    is_short = n_periods < _MIN_CLUSTERS
    if is_short:
        by_period = _at_least(by_period * n_periods / (n_periods - 1), by_row)
    n_units = clusters.n_units
    if n_units < _MIN_CLUSTERS or (isinstance(cov, HAC) and not is_short):
        description = f"clustered by {n_periods} periods"
        return ClusteredVariance(by_period, n_periods - 1, long_run.bandwidth, description)

    sums = clusters.unit_sums(moments)
    by_unit = _fill_degenerate(sums @ sums.T, by_row)
    # A row is in both kinds of cluster, and must count once.
    matrix = by_unit + by_period - by_row
    if np.linalg.eigvalsh(matrix).min(initial=1.0) <= 0:
        matrix = by_unit + _at_least(by_period, by_row) - by_row
    description = f"clustered by {n_periods} periods and {n_units} units"
    return ClusteredVariance(matrix, min(n_periods, n_units) - 1, long_run.bandwidth, description)


def _fill_degenerate(clustered: Array, by_row: Array) -> Array:
    """Use the unclustered variance in the directions in which every cluster sums to zero.

    A fit with a dummy for each cluster has such directions.
    """
    sizes, axes = np.linalg.eigh(clustered)
    degenerate = axes[:, sizes < _DEGENERATE * (axes * (by_row @ axes)).sum(0)]
    return clustered + degenerate @ (degenerate.T @ by_row @ degenerate) @ degenerate.T


def _at_least(variance: Array, floor: Array) -> Array:
    """Raise a variance to the floor in every direction in which it is below."""
    sizes, axes = np.linalg.eigh(floor)
    root = axes * np.sqrt(np.maximum(sizes, 0.0))
    inverse = psd_inverse(floor)[0] @ root
    ratios, rotation = np.linalg.eigh(inverse.T @ variance @ inverse)
    return (root @ rotation * np.maximum(ratios, 1.0)) @ (root @ rotation).T


@dataclass(frozen=True)
class ClusteredLongRun(LongRun):
    """A `LongRun` of the periods' sums, for statistics that need a quadratic form in the moments.

    It adds the variance clustered by unit without subtracting the unclustered one, as two-way
    clustering would, since the result could then be indefinite.
    """

    clusters: Clusters = field(kw_only=True)

    def tuned(self, cov: str | HAC, moments: Array) -> LongRun:
        return replace(self, **vars(tune_long_run(cov, self.clusters.sums(moments))))

    def take(self, rows: slice) -> LongRun:
        return replace(self, clusters=self.clusters.take(rows))

    def variance(self, moments: Array, inside: Array | None = None) -> Array:
        variance = super().variance(self.clusters.sums(moments))
        if self.clusters.n_units < _MIN_CLUSTERS:
            return variance
        sums = self.clusters.unit_sums(moments)
        return variance + sums @ sums.T
