"""The default search: start from the pilot's breaks, then drop and add breaks by testing.

It stops where every break is significant between its neighbours, and no regime holds a further
break or a significant run of rows.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from sklearn_breaks._search.multiscale_scorer import MultiscaleScorer
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.phases import main_phases
from sklearn_breaks._search.problem import DEFAULT_TRIM, BreakProblem
from sklearn_breaks._search.scorer import SegmentScorer, SegmentTest
from sklearn_breaks._search.searches.base import Search, Segmentation
from sklearn_breaks._search.splitter import Partition, Segment, break_gains, redate
from sklearn_breaks._search.transitions import Transition

_TESTED_WEIGHT = 4.0  # a significant break is kept before any that is less than twice its size


class MultiscaleSearch(Search):
    """Finds regimes of any length. It needs a `MultiscaleScorer`."""

    scorer: MultiscaleScorer

    def pvalue_of_whole(self) -> float:
        pulse = self.scorer.best_pulse((0, self.scorer.cuts.n_rows))
        return float(np.fmin(super().pvalue_of_whole(), 1.0 if pulse is None else pulse.pvalue))

    def with_count(self, n_breaks: int) -> Segmentation:
        """Return the largest changes, from among the significant ones and the main phases."""
        cuts = self.scorer.cuts
        tested = self.significant
        partition = tested
        for edge in main_phases(self.scorer.problem, cuts, cuts.n_rows)[1:-1]:
            ramps = self.scorer.settled.values()
            is_new = not any(each.is_near(Transition(edge, edge), cuts.min_size) for each in ramps)
            if is_new and np.abs(np.subtract(partition.edges, edge)).min() >= cuts.min_size:
                partition = partition.adding(edge)
        partition = self._largest(partition, n_breaks, tested.edges)
        splitter = self.scorer.splitter
        *_, partition = islice(
            splitter.grow(start=partition, redate=False), n_breaks - partition.n_breaks + 1
        )
        if partition.n_breaks < n_breaks:  # the earlier breaks leave no room
            return self.greedy(n_breaks, redate=True, target=n_breaks)[-1]
        fixed = list(tested.edges)
        if not self.scorer.base.is_closed_form and self.scorer.short_splitter is None:
            splitter = self.scorer.base.splitter  # that of the statistic which `dating` names
            fixed = np.setdiff1d(fixed, splitter.splits(0, cuts.n_rows)).tolist()
        return Segmentation(splitter.redate(partition, fixed=fixed))

    def _largest(self, partition: Partition, n_breaks: int, tested: Sequence[int]) -> Partition:
        """Drop the breaks that explain least, with a preference for those that were `tested`."""
        while partition.n_breaks > n_breaks:
            gains = break_gains(self.scorer.problem.segment_cost, partition.edges)
            gains *= np.where(np.isin(partition.edges[1:-1], tested), _TESTED_WEIGHT, 1)
            partition = partition.removing(int(gains.argmin()))
        return partition

    def by_tests(self, max_count: int) -> Segmentation:
        self.scorer.test((0, self.scorer.cuts.n_rows))  # so that the log starts with it
        partition = self._prune(self._from_pilot())
        seen = set()
        while partition.n_breaks < max_count and partition.edges not in seen:
            seen.add(partition.edges)
            verdict = self._least_stable(partition)
            if verdict is None or verdict.log_pvalue >= self.log_level(partition.n_breaks + 1):
                break
            partition = self._prune(self._adding(partition, verdict))
        return Segmentation(self._largest(partition, max_count, ()))

    @cached_property
    def significant(self) -> Partition:
        """The breaks that pass their tests, however many."""
        return self.by_tests(self.scorer.cuts.n_rows).partition

    def _from_pilot(self) -> Partition:
        """Return the pilot's breaks that the limits allow, the clearest first."""
        cuts = self.scorer.cuts
        edges = [0]
        for edge in self.scorer.noise.edges[1:-1]:
            if min(edge - edges[-1], cuts.n_rows - edge) >= cuts.min_size:
                edges.append(edge)
        partition = self.redate(Partition((*edges, cuts.n_rows)))
        ranks = np.argsort(self._log_pvalues(partition), kind="stable").argsort()
        return Partition(partition.edges, tuple(ranks.tolist()))

    def _log_pvalues(self, partition: Partition) -> list[float]:
        return [self.scorer.log_pvalue(segment) for segment in partition.neighbourhoods]

    def _least_stable(self, partition: Partition) -> SegmentTest | None:
        """Return the clearest single break, or if none is significant the clearest pair."""
        singles = filter(None, map(self.scorer.test, partition.segments))
        best = min(singles, default=None)
        if best is None or best.log_pvalue < self.log_level(partition.n_breaks + 1):
            return best
        return min([best, *filter(None, map(self.scorer.best_pulse, partition.segments))])

    def _adding(self, partition: Partition, verdict: SegmentTest) -> Partition:
        for split in verdict.splits:
            partition = partition.adding(split)
        return self.redate(partition)

    def _prune(self, partition: Partition) -> Partition:
        while partition.n_breaks:
            log_p = self._log_pvalues(partition)
            pruned = self._less_weakest(partition, log_p)
            if pruned is None and (index := self._unsupported_pair(partition, log_p)) is not None:
                pruned = self.redate(partition.removing(index).removing(index))
            if pruned is None:
                break
            partition = pruned
        return partition

    def _less_weakest(self, partition: Partition, log_p: list[float]) -> Partition | None:
        """Drop the weakest break, if it would not have been added to the others."""
        weakest = max(log_p)
        if weakest < self.log_level(partition.n_breaks):
            return None
        pruned = self.redate(partition.removing(int(np.argmax(log_p))))
        # In a run of ups and downs, losing one break would blur the next, and so on to the last.
        bar = max([self.log_level(partition.n_breaks), *sorted(log_p)[:-1]])
        blurs_others = max(self._log_pvalues(pruned), default=-np.inf) > bar
        return None if blurs_others and weakest < self.log_level(1) else pruned

    def _unsupported_pair(self, partition: Partition, log_p: list[float]) -> int | None:
        """Find two breaks that are significant only because each was chosen to suit the other."""
        log_level = self.log_level(max(partition.n_breaks - 1, 1))
        for index in range(partition.n_breaks - 1):
            start, first, last, stop = partition.edges[index : index + 4]
            is_long = last - first >= DEFAULT_TRIM * (stop - start)  # and so has few rivals
            if is_long or min(log_p[index : index + 2]) < log_level - 2 * np.log(stop - start):
                continue
            if self.scorer.pulse((start, stop), first, last).log_pvalue < log_level:
                continue
            single = self.scorer.test((start, stop))
            if single is None or single.log_pvalue >= log_level:
                return index
            # The pair may owe its evidence to a break elsewhere, which is added once it is gone.
            if min(abs(single.splits[0] - first), abs(single.splits[0] - last)) > last - first:
                return index
        return None

    def redate(self, partition: Partition) -> Partition:
        """Move each break to the date that its test gives it."""
        return redate(partition, self._date)

    def _date(self, partition: Partition, segment: Segment, present: int) -> int:
        """Return the test's date, or a significant break's by the `dating` that needs more work."""
        scorer = self.scorer
        if (known := scorer.settled.get(present)) and known.log_pvalue and known.width:
            return present
        if (test := scorer.test(segment)) is None:
            return present
        (date,) = test.splits
        splitter = scorer.base.splitter
        shares_parameters = splitter.uses_others and not scorer.dates_by_whitening
        is_simple = scorer.base.is_closed_form and not shares_parameters
        if is_simple or date in scorer.settled or test.log_pvalue >= self.log_level(1):
            return date
        splits = splitter.splits(*segment)
        is_long = len(splits) and splits[0] <= date <= splits[-1]
        chosen = splitter if is_long else scorer.short_splitter
        best = chosen and chosen.best(partition, segment)
        return best.split if best else date


def unlimited_search(problem: BreakProblem, alpha: float) -> MultiscaleSearch:
    """Return the default search of a problem, with no limit and no refits."""
    cuts = problem.noise.cuts
    base = SegmentScorer(problem.without_outliers(), cuts)
    return MultiscaleSearch(MultiscaleScorer(base, cuts), SearchOptions(alpha=alpha))
