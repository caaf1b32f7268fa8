"""The segment scorer: all that a search may ask about the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_breaks import distributions
from sklearn_breaks._gmm.moments.base import MomentModel
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.failures import Failures
from sklearn_breaks._search.intervals import DateInterval
from sklearn_breaks._search.optimal_partitions import Optimum, optimal_partitions
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.score_statistic import calibrate, score_path, sup_law
from sklearn_breaks._search.splitter import Segment, Splitter
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._base import NullLaw


class SegmentTest(NamedTuple):
    """The test of a segment against one more break. Stronger evidence sorts first."""

    log_pvalue: float
    statistic: float
    splits: tuple[int, ...] = ()  # from `MultiscaleScorer` alone; otherwise ask `splitter.best`
    exact_pvalue: float | None = None  # the log would put a bootstrap's 0.05 a hair above 0.05

    @property
    def pvalue(self) -> float:
        return float(np.exp(self.log_pvalue)) if self.exact_pvalue is None else self.exact_pvalue


class SegmentScorer:
    """Dates and tests the segments of one problem, each once.

    This one needs no refits: it dates by the linear model's sum of squares, and tests by the score
    statistic. Subclasses override `splitter`, `test_at` and `profile`.

    Attributes
    ----------
    splitter
        Gives each segment's best split and its gain.
    tests
        Every segment tested so far, in order.
    continuous_trim
        If set, p-values come from the limit law over an interval that is trimmed by this share.
    """

    default_search = "sequential"
    is_closed_form = True  # whether the dating statistic is a sum over segments
    continuous_trim: float | None = None

    def __init__(
        self, problem: BreakProblem, cuts: AllowedBreaks, workers: Workers | None = None
    ) -> None:
        self.problem = problem
        self.cuts = cuts
        self.workers = workers or Workers()
        self.failures = Failures()
        self.tests: dict[Segment, SegmentTest] = {}
        self.splitter = Splitter.of(problem.segment_cost, cuts)
        self.splitter.say = self.workers.say
        self._models: dict[Segment, MomentModel] = {}

    def model_of(self, segment: Segment) -> MomentModel:
        """Return the model of one segment."""
        if self.problem.model.is_affine:  # quick to bind again, and too large to keep
            return self.problem.segment(*segment)
        if segment not in self._models:
            self._models[segment] = self.problem.segment(*segment)
        return self._models[segment]

    def test(self, segment: Segment) -> SegmentTest | None:
        """Test a segment against a break anywhere in it. None if it cannot be split or fitted."""
        if segment not in self.tests:
            start, stop = segment
            splits = self.splitter.splits(start, stop)
            if not len(splits) or (test := self.test_at(segment, splits - start)) is None:
                return None
            self.tests[segment] = test
            self.workers.say(f"Rows {start} to {stop - 1}: p = {test.pvalue:.3g}")
        return None if np.isnan(self.tests[segment].statistic) else self.tests[segment]

    def test_at(self, segment: Segment, splits: Array) -> SegmentTest | None:
        """Test afresh at the given splits, which count from the segment's first row."""
        model = self.model_of(segment)
        inflation = self.problem.noise.persistence.inflation
        path, df = score_path(model.linearize(), splits, inflation)
        statistic = float(calibrate(path, df, splits, model.n_rows).max())
        law = self.sup_law(max(df, 1), splits, model.n_rows)
        return SegmentTest(float(law.logsf(statistic)) if df else 0.0, statistic)

    def sup_law(self, df: int, splits: Array, n_rows: int) -> NullLaw:
        if self.continuous_trim is None or len(splits) == 1:
            return sup_law(df, splits, n_rows)
        return distributions.sup_wald(df, self.continuous_trim)

    def log_pvalue(self, segment: Segment) -> float:
        """Return the test's log p-value. A segment that cannot be tested counts as stable."""
        test = self.test(segment)
        return 0.0 if test is None else test.log_pvalue

    def pvalue(self, segment: Segment) -> float:
        test = self.test(segment)
        return np.nan if test is None else test.pvalue

    def profile(self, segment: Segment, date: int) -> DateInterval | None:
        """Return the dates that fit nearly as well as this one, if the scorer can tell."""
        return None

    def splitter_among(self, cuts: AllowedBreaks) -> Splitter | None:
        """Return what dates a break by refits among other splits, if the model is so dated."""
        return None

    def limits(self, options: SearchOptions) -> AllowedBreaks:
        """Return the limits that decide how many breaks may be asked for."""
        return self.cuts

    def best_partitions(self, counts: Sequence[int], options: SearchOptions) -> list[Optimum]:
        """Return the partition with the largest total gain, for each count of breaks."""
        optima = optimal_partitions(self.problem.segment_cost, self.cuts, counts, self.workers)
        if self.is_closed_form:
            return optima
        # The optimum of the linearised model is only the start of re-dating.
        return [Optimum(self.splitter.redate(each), not each.n_breaks) for each, _ in optima]
