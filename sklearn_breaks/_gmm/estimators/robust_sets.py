"""Confidence sets that keep their level however weak the instruments are."""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from scipy import linalg, special

from sklearn_breaks._gmm.covariance.clustered import ClusteredLongRun
from sklearn_breaks._gmm.estimators.s_statistic import Intervals, SStatistic
from sklearn_breaks._gmm.moments import LinearModel
from sklearn_breaks._gmm.solvers import GMMMethod
from sklearn_breaks._input.clusters import MANY_PERIODS
from sklearn_breaks._utils.typing import Array

EVERYTHING = (-np.inf, np.inf)


@dataclass(frozen=True)
class ReducedForm:
    """All that the S statistic needs of a linear model. Its size does not grow with the rows.

    There are d orthonormal *series*: the residual of least squares, then the endogenous
    regressors net of the exogenous ones. Every error tested is a combination of them.
    """

    center: Array  # (p_user,): the parameters by least squares
    basis: Array  # (p_user, p): their move for a unit of each orthonormal regressor
    sums: Array  # (d, k): each series times each excluded instrument, over the root of n
    variances: Array  # (d, d, q, q): of the same for all instruments, the exogenous ones first
    n_rows: int
    is_homoskedastic: bool
    n_clusters: int  # the periods, if the variance is clustered by them, and otherwise the rows

    @classmethod
    def of(cls, model: LinearModel, method: GMMMethod, n_absorbed: int) -> Self:
        """Summarise a model that has more rows than instruments, under a tuned variance."""
        n = model.n_rows
        endogenous = model.regressors[model.n_exog :]
        move = endogenous @ model.residual / n
        residual = model.residual - move @ endogenous
        scale = 1.0 if model.exact else np.sqrt(residual @ residual / n)
        series = np.vstack([residual / scale, endogenous])
        sums = series @ model.instruments[model.n_exog :].T / np.sqrt(n)
        is_homoskedastic = method.cov == "homoskedastic"
        if is_homoskedastic:
            errors = (series @ series.T - sums @ sums.T) / (n - model.n_moments - n_absorbed)
            variances = np.multiply.outer(errors, np.eye(model.n_moments))
        else:
            variances = _robust_variances(model, method, series) / n
        center = model.origin + model.basis[:, model.n_exog :] @ move
        long_run = method.long_run
        n_clusters = long_run.clusters.n_periods if isinstance(long_run, ClusteredLongRun) else n
        return cls(center, scale * model.basis, sums, variances, n, is_homoskedastic, n_clusters)

    def confidence_set(self, index: int, level: float) -> Intervals:
        """Invert the S test of one parameter, with the statistic minimised over the others."""
        length = float(np.linalg.norm(self.basis[index]))
        if not length:  # a column that depends on the others
            return [EVERYTHING]
        statistic = self._statistic(self.basis[index] / length)
        n_series, df = statistic.sums.shape
        if self.is_homoskedastic:
            # Only then is each free coefficient known to take a degree of freedom with it,
            # however weakly identified (Guggenberger, Kleibergen, Mavroeidis and Chen, 2012).
            df -= n_series - 2
        if not 0 < df < self.n_clusters:
            return [EVERYTHING]
        center = float(self.center[index])
        accepted = statistic.accepted(self._critical_value(df, level))
        return [(center + length * low, center + length * high) for low, high in accepted]

    def _critical_value(self, df: int, level: float) -> float:
        count = self.n_clusters
        if count >= MANY_PERIODS or count == self.n_rows:
            return float(special.chdtri(df, 1 - level))
        # S cannot exceed the number of clusters. As a share of it, S has a beta law (Hotelling).
        return count * float(special.betaincinv(df / 2, (count - df) / 2, level))

    def _statistic(self, direction: Array) -> SStatistic:
        """Return the statistic for the coefficient on a unit combination of the regressors."""
        n_excluded = self.sums.shape[1]
        n_exog = self.variances.shape[-1] - n_excluded
        instruments = np.eye(n_exog + n_excluded)[n_exog:]
        sums = self.sums
        tested = direction[n_exog:]
        exogenous_part = np.linalg.norm(direction[:n_exog])
        is_exogenous = exogenous_part > 1e-12
        if is_exogenous:
            # The regressor, net of the other exogenous ones, is one more series and instrument.
            own = np.r_[direction[:n_exog] / exogenous_part, np.zeros(n_excluded)]
            instruments = np.vstack([instruments, own])
            sums = linalg.block_diag(sums, np.sqrt(self.n_rows))
            tested = np.r_[tested, exogenous_part]
        rotation = linalg.block_diag(1.0, np.vstack([tested, linalg.null_space(tested[None]).T]))
        of_series = rotation[:, : len(self.variances)]
        variances = instruments @ self.variances @ instruments.T
        variances = np.einsum("ca,db,abij->cdij", of_series, of_series, variances, optimize=True)
        return SStatistic(rotation @ sums, variances)


def _robust_variances(model: LinearModel, method: GMMMethod, series: Array) -> Array:
    """Return the coefficients of the moments' variance, a quadratic form in the series."""

    def variance(error: Array) -> Array:
        return method.long_run.variance(model.instruments * error)

    size = len(series)
    found = np.empty((size, size, model.n_moments, model.n_moments))
    for a in range(size):
        found[a, a] = variance(series[a])
    for a, b in combinations(range(size), 2):
        found[a, b] = (variance(series[a] + series[b]) - found[a, a] - found[b, b]) / 2
        found[b, a] = found[a, b]
    return found


def format_set(intervals: Intervals) -> str:
    if not intervals:
        return "empty"
    if intervals == [EVERYTHING]:
        return "any value"
    return " or ".join(f"{low:.5g} to {high:.5g}" for low, high in intervals)
