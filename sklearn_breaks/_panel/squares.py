"""The least-squares partition of rows that share periods, with each regime fitted by itself.

In a panel each unit then has its own intercept in each regime, as in Stata's xtbreak.

References
----------
Ditzen, J., Karavias, Y. and Westerlund, J. (2021). Testing and estimating structural breaks in
time series and panel data in Stata. arXiv:2110.14550.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from sklearn_breaks._gmm.moments import LinearModel
from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._panel.aggregation import unweighted
from sklearn_breaks._panel.problem import PeriodProblem
from sklearn_breaks._search.allowed_breaks import AllowedBreaks, rows_in
from sklearn_breaks._search.dynamic_program import DynamicProgram
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.segment_gains import SegmentGains
from sklearn_breaks._search.splitter import Partition
from sklearn_breaks._utils.linalg import eliminate, prefix_sums
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.tolerances import ROUNDING_ERROR
from sklearn_breaks._utils.typing import Array

_MAX_WORK = 1e11  # segments times the numbers read for each: about ten minutes of one core
_MAX_CELLS = 2**28
_NO_WEIGHT = 1e-9  # relative to a mean weight of one


class PeriodSquares(SegmentGains):
    """Minus the residual sum of squares of any segment of whole periods, from prefix sums."""

    def __init__(self, model: LinearModel, clusters: Clusters) -> None:
        regression, clusters = unweighted(model, clusters)
        series = np.vstack([regression.regressors, regression.residual])
        n_units = 1 if clusters.units is None else int(clusters.units.max()) + 1
        _check_size(clusters.n_periods, n_units, len(series))
        self.width = len(series) * (len(series) + n_units)
        self.tol = ROUNDING_ERROR * series.shape[1]
        weighted = clusters.weigh(series)
        self.products = _period_prefix_sums(
            np.array([clusters.sums(each * series) for each in weighted]).T
        )
        self.unit_sums = None
        if clusters.units is not None:
            cells = clusters.periods * n_units + clusters.units
            size = clusters.n_periods * n_units
            sums = [np.bincount(cells, each, size) for each in (clusters.weights, *weighted)]
            self.unit_sums = _period_prefix_sums(
                np.stack(sums, -1).reshape(clusters.n_periods, n_units, -1)
            )

    @classmethod
    def of(cls, problem: BreakProblem) -> Self | None:
        """Return the costs of a problem's rows, or None unless it is plain least squares."""
        if isinstance(problem, PeriodProblem) and (model := _row_regression(problem)):
            return cls(model, problem.clusters)
        return None

    def __call__(self, starts: slice | Array, stops: slice) -> Array:
        products = self.products[stops, None] - self.products[starts]
        if self.unit_sums is not None:
            sums = self.unit_sums[stops, None] - self.unit_sums[starts]
            products -= (sums[..., 1:] / np.maximum(sums[..., :1], _NO_WEIGHT)).mT @ sums[..., 1:]
        system = products.transpose(2, 3, 0, 1).copy()
        eliminate(system, len(system) - 1, self.tol)
        return -system[-1, -1]

    def best_partitions(
        self, cuts: AllowedBreaks, counts: Sequence[int], workers: Workers
    ) -> list[Partition]:
        """Return the best partition for each count, in periods. The cuts may count rows."""
        if not max(counts):
            return [Partition((0, len(cuts.allowed) - 1)) for _ in counts]
        program = DynamicProgram(self, cuts, max(counts), workers)
        edges = (cuts.allowed.searchsorted(program.optimum(count)).tolist() for count in counts)
        return [Partition(tuple(each), (0,) * (len(each) - 2)) for each in edges]


def row_limits(problem: BreakProblem, options: SearchOptions, cuts: AllowedBreaks) -> AllowedBreaks:
    """Return the allowed breaks for a global search with a given number of breaks.

    No test is made, so outside a panel the shortest regime is counted in rows, not periods.
    """
    if not isinstance(problem, PeriodProblem) or problem.is_panel:
        return cuts
    model = _row_regression(problem)
    if model is None or options.n_breaks is None or options.search != "global":
        return cuts
    size = options.min_size or rows_in(options.share, model.n_rows)
    return AllowedBreaks(model.n_rows, max(size, model.n_params + 1), problem.first_rows())


def _row_regression(problem: PeriodProblem) -> LinearModel | None:
    """Return the model of the periods' rows, if it is least squares and all of it may change."""
    model = problem.row_model
    if not isinstance(model, LinearModel) or problem.has_trend or problem.n_absorbed:
        return None
    return model if model.is_least_squares and model.changing.all() else None


def _period_prefix_sums(values: Array) -> Array:
    """Return the prefix sums along the first axis, which is the period."""
    return prefix_sums(values.T).T


def _check_size(n_periods: int, n_units: int, n_series: int) -> None:
    cells = n_periods * n_series * (n_units + n_series)
    if cells > _MAX_CELLS or cells * n_periods / 2 > _MAX_WORK:
        raise ValueError(
            f"Dating all breaks at once takes too long for {n_periods:,} periods of {n_units:,} "
            "units. Use BreakDetector with search='sequential', which takes linear time."
        )
