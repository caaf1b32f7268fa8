"""What every search provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from sklearn_breaks._scans.allowed_breaks import AllowedBreaks
from sklearn_breaks._scans.splitter import Partition, Segment
from sklearn_breaks._segmentation.options import SearchOptions
from sklearn_breaks._segmentation.scanner import SegmentScanner


class Found(NamedTuple):
    """A search's answer."""

    partition: Partition
    is_optimal: bool = False  # whether no partition with as many breaks has a larger statistic
    # The segment whose test gives each break's p-value; by default, between its neighbours.
    tested_in: list[Segment] | None = None


class SegmentTest(Protocol):
    @property
    def statistic(self) -> float: ...

    @property
    def pvalue(self) -> float: ...


class Search(ABC):
    """A way to place breaks, with a method for each way of deciding how many there are.

    The scanner dates and tests segments, so a search only chooses which ones to ask about.
    """

    def __init__(self, scanner: SegmentScanner, options: SearchOptions) -> None:
        self.scanner = scanner
        self.options = options

    @abstractmethod
    def by_tests(self, most: int) -> Found:
        """Return the breaks that are significant at `options.alpha`, up to `most` of them."""

    @abstractmethod
    def with_count(self, n_breaks: int) -> Found:
        """Return this many breaks, or fewer if fits failed. The sample has room for them."""

    @property
    def tests(self) -> Mapping[Segment, SegmentTest]:
        """Every segment tested so far, in order."""
        return self.scanner.outcomes

    @property
    def cuts(self) -> AllowedBreaks:
        """Where the search may place breaks."""
        return self.scanner.splitter.cuts

    @property
    def limits(self) -> AllowedBreaks:
        """The limits that decide how many breaks may be asked for."""
        return self.scanner.cuts

    def pvalue(self, segment: Segment) -> float:
        return self.scanner.pvalue(segment)

    def pvalue_of_whole(self) -> float:
        """Return the p-value of every test that looks for the first breaks in the whole sample."""
        return self.pvalue((0, self.cuts.n_rows))

    def for_each_count(self, most: int) -> list[Found]:
        """Return answers with 0, 1, 2... breaks, for an information criterion to compare."""
        return [self.with_count(n_breaks) for n_breaks in range(most + 1)]
