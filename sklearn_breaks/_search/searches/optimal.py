"""The global search: all breaks dated at once, by dynamic programming in quadratic time.

Tests count the breaks as in the sequential search; only the dates differ.

References
----------
Bai, J. and Perron, P. (2003). Computation and analysis of multiple structural change models.
Journal of Applied Econometrics 18, 1-22.
"""

from collections.abc import Sequence

from sklearn_breaks._search.searches.base import Search, Segmentation
from sklearn_breaks._search.searches.sequential import SequentialSearch


class GlobalSearch(Search):
    """Maximises the difference statistic over all partitions."""

    def by_tests(self, max_count: int) -> Segmentation:
        counted = SequentialSearch(self.scorer, self.options).by_tests(max_count)
        return self.with_count(counted.partition.n_breaks)

    def with_count(self, n_breaks: int) -> Segmentation:
        return self.with_counts([n_breaks])[0]

    def for_each_count(self, max_count: int) -> list[Segmentation]:
        return self.with_counts(range(max_count + 1))

    def with_counts(self, counts: Sequence[int]) -> list[Segmentation]:
        """Return the best partition for each count, from one dynamic program."""
        return [Segmentation(*each) for each in self.scorer.best_partitions(counts, self.options)]
