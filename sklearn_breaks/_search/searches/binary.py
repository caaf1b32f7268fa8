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

from sklearn_breaks._search.allowed_breaks import rows_in
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.scorer import SegmentScorer
from sklearn_breaks._search.searches.base import Search, Segmentation
from sklearn_breaks._search.splitter import Splitter
from sklearn_breaks._utils.typing import Array


class BinarySearch(Search):
    """Splits segments in the order in which they arise."""

    def __init__(self, scorer: SegmentScorer, options: SearchOptions) -> None:
        super().__init__(scorer, options)
        if options.min_size is None:
            scorer.continuous_trim = options.share
            scorer.splitter = _ProportionalSplitter(
                scorer.splitter.path,
                replace(scorer.cuts, min_size=scorer.problem.rows_needed),
                uses_others=scorer.splitter.uses_others,
                say=scorer.splitter.say,
                trim=options.share,
            )

    def by_tests(self, max_count: int) -> Segmentation:
        splitter = self.scorer.splitter
        partition = splitter.whole()
        waiting = deque(partition.segments)
        found_in = {}
        while waiting and partition.n_breaks < max_count:
            segment = waiting.popleft()
            rejects = self.scorer.log_pvalue(segment) < np.log(self.options.alpha)
            best = splitter.best(partition, segment) if rejects else None
            if best is None:
                continue
            partition = partition.adding(best.split)
            found_in[best.split] = segment
            start, stop = segment
            waiting += [(start, best.split), (best.split, stop)]
        return Segmentation(
            partition, tested_in=[found_in[split] for split in partition.edges[1:-1]]
        )

    def with_count(self, n_breaks: int) -> Segmentation:
        return self.greedy(n_breaks, redate=False, target=n_breaks)[-1]

    def for_each_count(self, max_count: int) -> list[Segmentation]:
        return self.greedy(max_count, redate=False)


@dataclass(kw_only=True)
class _ProportionalSplitter(Splitter):
    """Trims each segment by a share of its own length, with `cuts.min_size` as the floor."""

    trim: float

    def splits(self, start: int, stop: int) -> Array:
        min_size = max(rows_in(self.trim, stop - start), self.cuts.min_size)
        return replace(self.cuts, min_size=min_size).between(start, stop)
