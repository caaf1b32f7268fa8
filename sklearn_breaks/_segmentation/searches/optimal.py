"""The global search: all breaks dated at once, by dynamic programming in quadratic time.

Tests count the breaks as in the sequential search; only the dates differ.

References
----------
Bai, J. and Perron, P. (2003). Computation and analysis of multiple structural change models.
Journal of Applied Econometrics 18, 1-22.
"""

from collections.abc import Sequence

from sklearn_breaks._segmentation.optimal_partitions import optimal_partitions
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
        optima = optimal_partitions(scanner.criterion, scanner.cuts, counts, scanner.workers)
        if scanner.is_closed_form:
            return [Found(partition, is_exact) for partition, is_exact in optima]
        return [
            Found(scanner.splitter.redate(partition), is_optimal=not partition.n_breaks)
            for partition, _ in optima
        ]
