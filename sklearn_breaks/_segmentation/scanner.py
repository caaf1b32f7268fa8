"""Dating and testing segments, for any search."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from sklearn_breaks._moments import MomentModel
from sklearn_breaks._parallel import Workers
from sklearn_breaks._scans.allowed_breaks import AllowedBreaks
from sklearn_breaks._scans.bound_model import BoundModel
from sklearn_breaks._scans.failures import Failures
from sklearn_breaks._scans.first_step import FirstStepCriterion
from sklearn_breaks._scans.one_break import OneBreakTest, Outcome
from sklearn_breaks._scans.short_panel import ShortPanelScan
from sklearn_breaks._scans.splitter import Partition, Segment, Splitter
from sklearn_breaks._scans.statistics import STATISTICS
from sklearn_breaks._segmentation.dating import anchored_path, exhaustive_path
from sklearn_breaks._typing import Array

DATING_STATISTICS = ("difference", "exhaustive", "wald", "lm", "linearized")


class SegmentScanner:
    """Dates and tests the segments of one bound model, each once."""

    def __init__(
        self,
        bound: BoundModel,
        cuts: AllowedBreaks,
        test: OneBreakTest,
        workers: Workers,
        *,
        dating: str = "difference",
        seed: int = 0,
    ) -> None:
        self.bound = bound
        self.cuts = cuts
        self.test = test
        self.workers = workers
        self.dating = dating
        self.seed = seed
        self.failures = Failures()
        self.outcomes: dict[Segment, Outcome] = {}
        self._models: dict[Segment, MomentModel] = {}
        self.criterion = bound.criterion
        self.splitter = Splitter.of(self.criterion, cuts)
        self.is_closed_form = bound.model.is_affine and dating not in ("wald", "lm")
        if bound.model.short_panel is not None:
            self.splitter = Splitter(self._date_short_panel, cuts)
        elif not self.is_closed_form:
            self.splitter = Splitter(self._date, cuts)
        self.splitter.say = workers.say

    def segment(self, segment: Segment) -> MomentModel:
        """Return the model of one segment, as the test sees it."""
        if segment not in self._models:
            model = self.bound.for_test(self.test).segment(*segment)
            if model.is_affine:  # quick to bind again, and too large to keep
                return model
            self._models[segment] = model
        return self._models[segment]

    def splitter_among(self, cuts: AllowedBreaks) -> Splitter | None:
        """Return what dates a nonlinear model by refits among other splits, if it is so dated."""
        is_refitted = not self.is_closed_form and self.dating in ("difference", "exhaustive")
        return Splitter(self._date, cuts) if is_refitted else None

    def _date(self, start: int, stop: int, splits: Array, others: Sequence[Segment]) -> Array:
        """Return the dating statistic of a segment that has to be fitted by itself."""
        is_affine = self.bound.model.is_affine  # only then does the test see other data
        model = self.bound.segment(start, stop) if is_affine else self.segment((start, stop))
        method = self.bound.method
        splits = splits - start
        if model.exact:
            return np.zeros(len(splits))
        if self.dating in ("wald", "lm"):
            path = STATISTICS[self.dating].parameter_path(model, method, splits, self.workers)
            self.failures.add(path.status)
            return path.values
        if self.dating == "linearized":
            return FirstStepCriterion(model.linearize()).path(0, model.n_rows, splits)
        if self.dating == "difference":
            values, status = anchored_path(model, method, splits)
        else:
            values, status = exhaustive_path(model, method, splits, self.workers)
        self.failures.add(status)
        return values

    def _date_short_panel(
        self, start: int, stop: int, splits: Array, others: Sequence[Segment]
    ) -> Array:
        panel = self.bound.model.short_panel
        assert panel is not None
        return ShortPanelScan(panel.take(slice(start, stop)), splits - start).likelihood()

    def log_pvalue(self, segment: Segment, splits: Array | None = None) -> float | None:
        """Test a segment at the `splits`, by default all; None if it cannot be split."""
        if segment not in self.outcomes:
            start, stop = segment
            splits = (self.splitter.splits(start, stop) if splits is None else splits) - start
            if not len(splits):
                return None
            model = self.segment(segment)
            outcome = self.bound.run(self.test, model, splits, self.workers, self.seed, *segment)
            self.outcomes[segment] = outcome
            self.failures.add(outcome.path.status)
            self.workers.say(f"Rows {start} to {stop - 1}: p = {outcome.pvalue:.3g}")
        outcome = self.outcomes[segment]
        return None if np.isnan(outcome.statistic) else outcome.log_pvalue

    def pvalue(self, segment: Segment) -> float:
        return np.nan if self.log_pvalue(segment) is None else self.outcomes[segment].pvalue

    def greedy(self, most: int, *, redate: bool, target: int = 0) -> list[Partition]:
        """Return partitions with 0 to `most` breaks, each one split beyond the last."""
        return list(islice(self.splitter.grow(redate=redate, target=target), most + 1))
