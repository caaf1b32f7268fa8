"""The global search: all breaks dated at once, by dynamic programming in quadratic time.

Tests count the breaks as in the sequential search; only the dates differ.

References
----------
Bai, J. and Perron, P. (2003). Computation and analysis of multiple structural change models.
Journal of Applied Econometrics 18, 1-22.
"""

from collections.abc import Sequence

from sklearn_breaks._moments import LinearModel
from sklearn_breaks._scans.allowed_breaks import AllowedBreaks
from sklearn_breaks._segmentation.optimal_partitions import optimal_partitions
from sklearn_breaks._segmentation.panel_squares import PeriodSquares
from sklearn_breaks._segmentation.searches.base import Found, Search
from sklearn_breaks._segmentation.searches.sequential import SequentialSearch


class GlobalSearch(Search):
    """Maximises the difference statistic over all partitions."""

    def by_tests(self, most: int) -> Found:
        counted = SequentialSearch(self.scanner, self.options).by_tests(most)
        return self.with_count(counted.partition.n_breaks)

    def with_count(self, n_breaks: int) -> Found:
        return self.with_counts([n_breaks])[0]

    def for_each_count(self, most: int) -> list[Found]:
        return self.with_counts(range(most + 1))

    def with_counts(self, counts: Sequence[int]) -> list[Found]:
        """Return the best partition for each count, from one dynamic program.

        Where the dating statistic is no sum over segments, the optimum of the linearised
        difference statistic is only the start of re-dating.
        """
        scanner = self.scanner
        periods = scanner.bound.periods
        if periods is not None and (model := self._rows_regression()) is not None:
            squares = PeriodSquares(model, periods.clusters)
            partitions = squares.best_partitions(self.limits, counts, scanner.workers)
            return [Found(partition, is_optimal=True) for partition in partitions]
        optima = optimal_partitions(scanner.criterion, scanner.cuts, counts, scanner.workers)
        if scanner.is_closed_form:
            return [Found(partition, is_exact) for partition, is_exact in optima]
        return [
            Found(scanner.splitter.redate(partition), is_optimal=not partition.n_breaks)
            for partition, _ in optima
        ]

    @property
    def limits(self) -> AllowedBreaks:
        """A given number of breaks needs no test, so unless they are a panel's, rows are enough."""
        periods = self.scanner.bound.periods
        model = self._rows_regression()
        if model is None or periods is None or periods.is_panel or self.options.n_breaks is None:
            return self.scanner.cuts
        size = self.options.min_size or int(self.options.share * model.n_rows + 1e-9)
        return AllowedBreaks(model.n_rows, max(size, model.n_params + 1), periods.starts)

    def _rows_regression(self) -> LinearModel | None:
        """Return the model of the periods' rows, if breaks are dated by their sum of squares."""
        bound = self.scanner.bound
        if bound.periods is None or bound.has_trend or bound.n_absorbed:
            return None
        model = bound.periods.model
        if not isinstance(model, LinearModel) or not self.scanner.is_closed_form:
            return None
        return model if model.is_least_squares and model.changing.all() else None
