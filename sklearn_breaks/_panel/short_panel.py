"""The rows of a panel with few periods and many units, kept for clustering by unit."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from sklearn_breaks._input.clusters import MANY_PERIODS, Clusters
from sklearn_breaks._utils.typing import Array

_MIN_UNITS = 30
_UNITS_PER_MOMENT = 5
_NO_VARIANCE = 1e-12  # for standardised columns


def is_short_panel(clusters: Clusters, n_moments: int) -> bool:
    """Whether there are enough units to cluster by, and too few periods."""
    n_units = int(np.count_nonzero(np.bincount(clusters.unit_codes) > 1))
    enough = max(_MIN_UNITS, _UNITS_PER_MOMENT * n_moments)
    return clusters.n_periods < MANY_PERIODS and n_units >= enough


@dataclass(frozen=True)
class ShortPanel:
    """A regression of n rows in T periods, split into within-period and between-period parts."""

    clusters: Clusters
    instruments: Array  # (q, n), less their periods' means
    regressors: Array  # (p, n), likewise
    residual: Array  # (n,)
    changing: Array  # (p, c): a basis of the coefficients that may break
    regressor_means: Array  # (p, T)
    common: Array  # (k, T): the columns that all the rows of a period share, such as the constant
    common_changing: Array  # (j, T): the combinations of them whose effect may break

    @classmethod
    def of(
        cls,
        instruments: Array,
        regressors: Array,
        residual: Array,
        changing: Array,
        clusters: Clusters,
    ) -> Self:
        means = clusters.means(regressors)
        regressors = regressors - clusters.spread(means)
        instruments = instruments - clusters.spread(clusters.means(instruments))
        common = _without_variance(regressors).T @ means
        common_changing = (changing @ _without_variance(changing.T @ regressors)).T @ means
        common = np.vstack([np.ones(clusters.n_periods), common])
        rest = (residual, changing, means, common, common_changing)
        return cls(clusters, instruments, regressors, *rest)

    @property
    def n_periods(self) -> int:
        return self.clusters.n_periods

    def take(self, periods: slice) -> Self:
        rows = self.clusters.rows(*periods.indices(self.n_periods)[:2])
        return replace(
            self,
            clusters=self.clusters.take(rows),
            instruments=self.instruments[:, rows],
            regressors=self.regressors[:, rows],
            residual=self.residual[rows],
            regressor_means=self.regressor_means[:, periods],
            common=self.common[:, periods],
            common_changing=self.common_changing[:, periods],
        )

    def shifted(self, amounts: Array) -> Self:
        return replace(self, residual=self.residual + self.clusters.spread(amounts))

    def with_regressors(self, columns: Array, changing: bool) -> Self:
        return replace(
            self,
            common=np.vstack([self.common, columns]),
            common_changing=np.vstack([self.common_changing, columns[: len(columns) * changing]]),
        )


def _without_variance(series: Array) -> Array:
    """Return a basis (k, j) of the combinations of series (k, n) that are zero in every row."""
    sizes, directions = linalg.eigh(series @ series.T / series.shape[1])
    return directions[:, sizes < _NO_VARIANCE]
