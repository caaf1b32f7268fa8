"""The default search: start from the pilot's breaks, then drop and add breaks by testing.

It stops where every break is significant between its neighbours, and no regime holds a further
break or a significant run of rows.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Self

import numpy as np

from sklearn_breaks._parallel import Workers
from sklearn_breaks._scans.allowed_breaks import AllowedBreaks
from sklearn_breaks._scans.bound_model import DEFAULT_TRIM, BoundModel
from sklearn_breaks._scans.one_break import OneBreakTest
from sklearn_breaks._scans.splitter import Partition, Segment, Splitter
from sklearn_breaks._segmentation.any_scale import AnyScaleScanner, Verdict
from sklearn_breaks._segmentation.options import SearchOptions
from sklearn_breaks._segmentation.scanner import SegmentScanner
from sklearn_breaks._segmentation.searches.base import Found, Search, SegmentTest

_MOST_SWEEPS = 10
# On fewer rows the score test is a count of signs, and far from its limit law.
_FEWEST_LONG_ROWS = 10


def long_regimes(cuts: AllowedBreaks) -> AllowedBreaks:
    """Return the splits that the score test may judge."""
    by_share = int(DEFAULT_TRIM * cuts.n_rows + 1e-9)
    return replace(cuts, min_size=max(by_share, _FEWEST_LONG_ROWS, cuts.min_size))


class MultiscaleSearch(Search):
    """`scanner` has the long splits; regimes may be as short as `min_size`."""

    def __init__(self, scanner: SegmentScanner, options: SearchOptions, min_size: int) -> None:
        super().__init__(scanner, options)
        self.any_scale = AnyScaleScanner(scanner, min_size, options.alpha)
        self.short_splitter = scanner.splitter_among(self.cuts)

    @classmethod
    def of(
        cls,
        bound: BoundModel,
        options: SearchOptions,
        cuts: AllowedBreaks,
        workers: Workers | None = None,
    ) -> Self:
        test = OneBreakTest(bound.method)
        long = long_regimes(cuts)
        scanner = SegmentScanner(bound, long, test, workers or Workers(), dating=options.dating)
        return cls(scanner, options, cuts.min_size)

    @property
    def limits(self) -> AllowedBreaks:
        return self.cuts

    @property
    def tests(self) -> Mapping[Segment, SegmentTest]:
        return self.any_scale.verdicts

    @property
    def cuts(self) -> AllowedBreaks:
        return self.any_scale.cuts

    def pvalue(self, segment: Segment) -> float:
        verdict = self.any_scale.one_break(segment)
        return np.nan if verdict is None else verdict.pvalue

    def pvalue_of_whole(self) -> float:
        pulse = self.any_scale.best_pulse((0, self.cuts.n_rows))
        return float(np.fmin(super().pvalue_of_whole(), 1.0 if pulse is None else pulse.pvalue))

    def with_count(self, n_breaks: int) -> Found:
        partition = self._at_most(self._from_pilot(), n_breaks)
        while partition.n_breaks < n_breaks:
            verdicts = filter(None, map(self.any_scale.one_break, partition.segments))
            best = min(verdicts, key=lambda each: (each.log_pvalue, -each.statistic), default=None)
            if best is None:  # the earlier breaks leave no room, or there is no error to go by
                splitter = Splitter.of(self.any_scale.noise.criterion, self.cuts)
                return Found(list(islice(splitter.grow(target=n_breaks), n_breaks + 1))[-1])
            partition = self._adding(partition, best)
        return Found(partition)

    def by_tests(self, most: int) -> Found:
        self.any_scale.one_break((0, self.cuts.n_rows))  # so that the log starts with it
        partition = self._prune(self._from_pilot())
        seen = set()
        while partition.n_breaks < most and partition.edges not in seen:
            seen.add(partition.edges)
            verdict = self._least_stable(partition)
            if verdict is None or verdict.log_pvalue >= self._log_level(partition.n_breaks + 1):
                break
            partition = self._prune(self._adding(partition, verdict))
        return Found(self._at_most(partition, most))

    def _from_pilot(self) -> Partition:
        """Return the pilot's breaks that the limits allow, the clearest first."""
        cuts = self.any_scale.cuts
        edges = [0]
        for edge in self.any_scale.noise.pilot.edges[1:-1]:
            if min(edge - edges[-1], cuts.n_rows - edge) >= cuts.min_size:
                edges.append(edge)
        partition = self._redate(Partition((*edges, cuts.n_rows), (0,) * (len(edges) - 1)))
        ranks = np.argsort(self._log_pvalues(partition), kind="stable").argsort()
        return Partition(partition.edges, tuple(ranks.tolist()))

    def _log_level(self, n_segments: int) -> float:
        return np.log(-np.expm1(np.log1p(-self.options.alpha) / n_segments))

    def _log_pvalues(self, partition: Partition) -> list[float]:
        verdicts = map(self.any_scale.one_break, partition.neighbourhoods)
        return [0.0 if verdict is None else verdict.log_pvalue for verdict in verdicts]

    def _least_stable(self, partition: Partition) -> Verdict | None:
        """Return the clearest single break, or if none is significant the clearest pair."""
        singles = filter(None, map(self.any_scale.one_break, partition.segments))
        best = min(singles, default=None)
        if best is None or best.log_pvalue < self._log_level(partition.n_breaks + 1):
            return best
        return min([best, *filter(None, map(self.any_scale.best_pulse, partition.segments))])

    def _adding(self, partition: Partition, verdict: Verdict) -> Partition:
        for split in verdict.splits:
            partition = partition.adding(split)
        return self._redate(partition)

    def _prune(self, partition: Partition) -> Partition:
        while partition.n_breaks:
            log_p = self._log_pvalues(partition)
            pruned = self._less_weakest(partition, log_p)
            if pruned is None and (index := self._unsupported_pair(partition, log_p)) is not None:
                pruned = self._redate(partition.removing(index).removing(index))
            if pruned is None:
                break
            partition = pruned
        return partition

    def _less_weakest(self, partition: Partition, log_p: list[float]) -> Partition | None:
        """Drop the weakest break, if it would not have been added to the others."""
        weakest = max(log_p)
        if weakest < self._log_level(partition.n_breaks):
            return None
        pruned = self._redate(partition.removing(int(np.argmax(log_p))))
        # In a run of ups and downs, losing one break would blur the next, and so on to the last.
        bar = max([self._log_level(partition.n_breaks), *sorted(log_p)[:-1]])
        blurs_others = max(self._log_pvalues(pruned), default=-np.inf) > bar
        return None if blurs_others and weakest < self._log_level(1) else pruned

    def _unsupported_pair(self, partition: Partition, log_p: list[float]) -> int | None:
        """Find two breaks that are significant only because each was chosen to suit the other."""
        log_level = self._log_level(1)
        for index in range(partition.n_breaks - 1):
            start, first, last, stop = partition.edges[index : index + 4]
            if min(log_p[index : index + 2]) < log_level - 2 * np.log(stop - start):
                continue
            if self.any_scale.pulse((start, stop), first, last).log_pvalue < log_level:
                continue
            single = self.any_scale.one_break((start, stop))
            if single is None or single.log_pvalue >= log_level:
                return index
            # The pair may owe its evidence to a break elsewhere, which is added once it is gone.
            if min(abs(single.splits[0] - first), abs(single.splits[0] - last)) > last - first:
                return index
        return None

    def _at_most(self, partition: Partition, most: int) -> Partition:
        while partition.n_breaks > most:
            weakest = int(np.argmax(self._log_pvalues(partition)))
            partition = self._redate(partition.removing(weakest))
        return partition

    def _redate(self, partition: Partition) -> Partition:
        """Date each break again between its neighbours, until none moves."""
        for _ in range(_MOST_SWEEPS):
            before = partition
            for index in range(partition.n_breaks):
                segment = partition.edges[index], partition.edges[index + 2]
                if verdict := self.any_scale.one_break(segment):
                    partition = partition.moving(index, self._date(partition, segment, verdict))
            if partition == before:
                break
        return partition

    def _date(self, partition: Partition, segment: Segment, verdict: Verdict) -> int:
        """Return the verdict's date, or a long split's by the `dating` that needs more work."""
        (date,) = verdict.splits
        splitter = self.scanner.splitter
        shares_parameters = splitter.uses_others and not self.any_scale.dates_by_whitening
        if self.scanner.is_closed_form and not shares_parameters:
            return date
        is_significant = verdict.log_pvalue < self._log_level(1)
        splits = splitter.splits(*segment)
        is_long = len(splits) and splits[0] <= date <= splits[-1]
        if is_significant and not is_long and self.short_splitter is not None:
            best = self.short_splitter.best(partition, segment)
            return date if best is None else best.split
        # A break that is about to be dropped is not worth the work.
        is_worth_dating = is_long if is_significant else self.options.n_breaks
        best = splitter.best(partition, segment) if is_worth_dating else None
        return date if best is None else best.split
