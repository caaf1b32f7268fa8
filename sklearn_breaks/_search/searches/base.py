"""What every search provides."""

from abc import ABC, abstractmethod
from itertools import islice
from typing import NamedTuple

import numpy as np

from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.scorer import SegmentScorer
from sklearn_breaks._search.splitter import Partition, Segment


class Segmentation(NamedTuple):
    """A search's answer."""

    partition: Partition
    is_optimal: bool = False  # whether no partition with as many breaks has a larger statistic
    # The segment whose test gives each break's p-value; by default, between its neighbours.
    tested_in: list[Segment] | None = None


class Search(ABC):
    """A way to place breaks.

    The scorer dates and tests segments, so a search only chooses which ones to ask about.
    Information criteria call `for_each_count`, and ``criterion="size"`` needs no search.
    """

    def __init__(self, scorer: SegmentScorer, options: SearchOptions) -> None:
        self.scorer = scorer
        self.options = options

    @abstractmethod
    def by_tests(self, max_count: int) -> Segmentation:
        """Return the breaks that are significant at `options.alpha`, up to `max_count` of them."""

    @abstractmethod
    def with_count(self, n_breaks: int) -> Segmentation:
        """Return this many breaks, or fewer if fits failed. The sample has room for them."""

    def log_level(self, n_segments: int) -> float:
        """Return the log of the level at which so many tests together keep `alpha` (Sidak)."""
        return float(np.log(-np.expm1(np.log1p(-self.options.alpha) / n_segments)))

    def pvalue_of_whole(self) -> float:
        """Return the p-value of every test that looks for the first breaks in the whole sample."""
        return self.scorer.pvalue((0, self.scorer.cuts.n_rows))

    def greedy(self, max_count: int, *, redate: bool, target: int = 0) -> list[Segmentation]:
        """Return answers with 0 to `max_count` breaks, each one split beyond the last."""
        partitions = self.scorer.splitter.grow(redate=redate, target=target)
        return [Segmentation(partition) for partition in islice(partitions, max_count + 1)]

    def for_each_count(self, max_count: int) -> list[Segmentation]:
        """Return answers with 0, 1, 2... breaks, for an information criterion to compare."""
        return [self.with_count(n_breaks) for n_breaks in range(max_count + 1)]
