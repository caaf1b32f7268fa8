"""Binary segmentation: split every segment whose test rejects, and never move a break.

Each segment is trimmed by a share of its own length, and tested against the continuous limit law
at that share. A `min_size` replaces both by the rules of the other searches.

References
----------
Augustine-Ohwo, O. (2015). Estimating break points in linear models: a GMM approach. PhD thesis,
University of Manchester, section 6.2.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from sklearn_breaks._scans.one_break import OneBreakTest
from sklearn_breaks._scans.paths import Path
from sklearn_breaks._scans.splitter import Splitter
from sklearn_breaks._segmentation.options import SearchOptions
from sklearn_breaks._segmentation.scanner import SegmentScanner
from sklearn_breaks._segmentation.searches.base import Found, Search
from sklearn_breaks._typing import Array
from sklearn_breaks.distributions import NullLaw, sup_wald


class BinarySearch(Search):
    """Splits segments in the order in which they arise."""

    def __init__(self, scanner: SegmentScanner, options: SearchOptions) -> None:
        super().__init__(scanner, options)
        if options.min_size is None:
            scanner.test = _ContinuousLawTest(**vars(scanner.test), trim=options.share)
            scanner.splitter = _ProportionalSplitter(
                scanner.splitter.path,
                replace(scanner.cuts, min_size=scanner.bound.rows_needed),
                uses_others=scanner.splitter.uses_others,
                say=scanner.splitter.say,
                trim=options.share,
            )

    def by_tests(self, most: int) -> Found:
        splitter = self.scanner.splitter
        partition = splitter.whole()
        waiting = deque(partition.segments)
        found_in = {}
        while waiting and partition.n_breaks < most:
            segment = waiting.popleft()
            log_p = self.scanner.log_pvalue(segment)
            rejects = log_p is not None and log_p < np.log(self.options.alpha)
            best = splitter.best(partition, segment) if rejects else None
            if best is None:
                continue
            partition = partition.adding(best.split)
            found_in[best.split] = segment
            start, stop = segment
            waiting += [(start, best.split), (best.split, stop)]
        return Found(partition, tested_in=[found_in[split] for split in partition.edges[1:-1]])

    def with_count(self, n_breaks: int) -> Found:
        return Found(self.scanner.greedy(n_breaks, redate=False, target=n_breaks)[-1])

    def for_each_count(self, most: int) -> list[Found]:
        return [Found(partition) for partition in self.scanner.greedy(most, redate=False)]


@dataclass(kw_only=True)
class _ProportionalSplitter(Splitter):
    """Trims each segment by a share of its own length, with `cuts.min_size` as the floor."""

    trim: float

    def splits(self, start: int, stop: int) -> Array:
        min_size = max(int(self.trim * (stop - start) + 1e-9), self.cuts.min_size)
        return replace(self.cuts, min_size=min_size).between(start, stop)


@dataclass(frozen=True, kw_only=True)
class _ContinuousLawTest(OneBreakTest):
    """Takes the law of the supremum over an interval, not over the candidates' grid."""

    trim: float

    def law(self, path: Path, splits: Array, n_rows: int) -> NullLaw:
        if len(splits) == 1:
            return super().law(path, splits, n_rows)
        return sup_wald(max(path.df, 1), self.trim, extra_df=path.extra_df)
