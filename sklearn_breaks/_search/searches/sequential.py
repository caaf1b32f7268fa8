"""The sequential search: add one break at a time and re-date the others, in linear time.

References
----------
Bai, J. (1997). Estimating multiple breaks one at a time. Econometric Theory 13, 315-352.

Bai, J. and Perron, P. (1998). Estimating and testing linear models with multiple structural
changes. Econometrica 66, 47-78.
"""

from typing import NamedTuple

import numpy as np

from sklearn_breaks._search.searches.base import Search, Segmentation
from sklearn_breaks._search.splitter import Partition, Segment

# The share of the level spent on finding a pair of breaks of which neither shows alone.
LOOK_AHEAD = 0.2


class _LeastStable(NamedTuple):
    log_pvalue: float
    segment: Segment
    n_tested: int


class SequentialSearch(Search):
    """Splits the least stable segment while its test rejects, re-dating after each split."""

    def by_tests(self, max_count: int) -> Segmentation:
        partition = self.scorer.splitter.whole()
        while partition.n_breaks < max_count:
            grown = self._grow(partition, max_count)
            if grown is None:
                break
            partition = grown
        return Segmentation(self._prune(partition))

    def with_count(self, n_breaks: int) -> Segmentation:
        return self.greedy(n_breaks, redate=True, target=n_breaks)[-1]

    def for_each_count(self, max_count: int) -> list[Segmentation]:
        return self.greedy(max_count, redate=True)

    def _grow(self, partition: Partition, max_count: int) -> Partition | None:
        """Return the partition with one or two more breaks, if the tests support them."""
        weakest = self._least_stable(partition)
        if weakest is None:
            return None
        log_level = self.log_level(weakest.n_tested)
        grown = self._split(partition, weakest.segment)
        if grown is None or weakest.log_pvalue < log_level:
            return grown
        if grown.n_breaks >= max_count:
            return None
        # A change that is later undone barely moves a test against one break, but after the
        # first of the two splits the second stands out.
        return self._second_break(grown, log_level + np.log(LOOK_AHEAD))

    def _second_break(self, trial: Partition, log_level: float) -> Partition | None:
        """Return the trial with one more break, if then every break is significant."""
        weakest = self._least_stable(trial)
        if weakest is None or weakest.log_pvalue >= log_level:
            return None
        grown = self._split(trial, weakest.segment)
        if grown is None:
            return None
        log_alpha = np.log(self.options.alpha)
        if all(self.scorer.log_pvalue(around) < log_alpha for around in grown.neighbourhoods):
            return grown
        return None

    def _prune(self, partition: Partition) -> Partition:
        """Drop breaks that later ones explain: those not significant between their neighbours."""
        while partition.n_breaks > 1:
            log_p = [self.scorer.log_pvalue(around) for around in partition.neighbourhoods]
            if max(log_p) < np.log(self.options.alpha):
                break
            partition = self.scorer.splitter.redate(partition.removing(int(np.argmax(log_p))))
        return partition

    def _least_stable(self, partition: Partition) -> _LeastStable | None:
        tests = {segment: self.scorer.test(segment) for segment in partition.segments}
        tested = [(test.log_pvalue, segment) for segment, test in tests.items() if test]
        return _LeastStable(*min(tested), len(tested)) if tested else None

    def _split(self, partition: Partition, segment: Segment) -> Partition | None:
        splitter = self.scorer.splitter
        best = splitter.best(partition, segment)
        return None if best is None else splitter.redate(partition.adding(best.split))
