"""The scorers that refit the model or use a chosen statistic, and the choice among all scorers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sklearn_breaks._panel.period_models import short_panel_of
from sklearn_breaks._panel.short_panel_scan import ShortPanelScan
from sklearn_breaks._panel.squares import PeriodSquares, row_limits
from sklearn_breaks._search.allowed_breaks import AllowedBreaks, rows_in
from sklearn_breaks._search.intervals import DateInterval
from sklearn_breaks._search.multiscale_scorer import MultiscaleScorer
from sklearn_breaks._search.optimal_partitions import Optimum
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.problem import DEFAULT_TRIM, BreakProblem
from sklearn_breaks._search.profiles import ProfileInterval
from sklearn_breaks._search.scorer import SegmentScorer, SegmentTest
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._search.splitter import Segment, Splitter
from sklearn_breaks._stability.one_break import OneBreakTest
from sklearn_breaks._stability.refit_dating import anchored_path, exhaustive_path
from sklearn_breaks._stability.refits import Scan
from sklearn_breaks._stability.statistics import STATISTICS
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.typing import Array

_REFIT_DATINGS = {"difference": anchored_path, "exhaustive": exhaustive_path}


def choose_scorer(
    problem: BreakProblem, options: SearchOptions, workers: Workers, seed: int = 0
) -> SegmentScorer:
    """Return the scorer that suits the problem and the options."""
    if not problem.has_noise_model:
        free = replace(problem.cuts(options.share), min_size=problem.rows_needed)
        cuts = problem.cuts(options.share, options.min_size) if options.has_limit else free
        return ShortPanelScorer(problem, cuts, replace(options, dating="difference"), workers)
    cuts = problem.noise.cuts
    if options.has_limit:
        cuts = problem.cuts(options.share, options.min_size)
    if options.allows_short_regimes:
        problem = problem.without_outliers()
    if options.allows_short_regimes and not (options.search == "sequential" and options.has_limit):
        return MultiscaleScorer(RefitScorer(problem, _long_regimes(cuts), options, workers), cuts)
    return RefitScorer(problem, cuts, options, workers, seed)


def _long_regimes(cuts: AllowedBreaks) -> AllowedBreaks:
    """Return the splits that leave each side enough rows for fits of its own."""
    return replace(cuts, min_size=max(rows_in(DEFAULT_TRIM, cuts.n_rows), cuts.min_size))


class RefitScorer(SegmentScorer):
    """Tests by the statistic that the options name, and dates by refits if the model needs it."""

    has_own_dating = False  # whether `_dating_path` serves even a model with a closed form

    def __init__(
        self,
        problem: BreakProblem,
        cuts: AllowedBreaks,
        options: SearchOptions,
        workers: Workers,
        seed: int = 0,
    ) -> None:
        super().__init__(problem, cuts, workers)
        self.one_break = OneBreakTest(
            problem, statistic=options.statistic, n_bootstrap=options.n_bootstrap, workers=workers
        )
        self.dating = options.dating
        if self.dating == "lm" and problem.has_trend:
            # LM's pooled variance takes the columns to be stationary, which a trend is not. Under
            # the variance that follows them, it peaks where the difference statistic does.
            self.dating = "difference"
        self.seed = seed
        self.is_closed_form = problem.model.is_affine and self.dating not in ("wald", "lm")
        if self.has_own_dating or not self.is_closed_form:
            self.splitter = Splitter(self._dating_path, cuts, say=workers.say)

    def test_at(self, segment: Segment, splits: Array) -> SegmentTest:
        model = self.model_of(segment)
        if model.is_affine and (cleaned := self.one_break.cleaned()) is not self.problem:
            model = cleaned.segment(*segment)
        test = replace(self.one_break, sup_law=self.sup_law)
        outcome = test.run(model, splits, self.seed, *segment)
        self.failures.add(outcome.path.status)
        return SegmentTest(outcome.log_pvalue, outcome.statistic, exact_pvalue=outcome.pvalue)

    def splitter_among(self, cuts: AllowedBreaks) -> Splitter | None:
        is_refitted = not self.is_closed_form and self.dating in _REFIT_DATINGS
        return Splitter(self._dating_path, cuts) if is_refitted else None

    def _dating_path(
        self, start: int, stop: int, splits: Array, others: Sequence[Segment]
    ) -> Array:
        """Return the dating statistic of a segment that has to be fitted by itself."""
        model = self.model_of((start, stop))
        splits = splits - start
        if model.exact:
            return np.zeros(len(splits))
        if self.dating == "linearized":
            return FirstStepCriterion(model.linearize()).path(0, model.n_rows, splits)
        path_of = _REFIT_DATINGS.get(self.dating) or STATISTICS[self.dating].path
        path = path_of(Scan(model, self.problem.method, splits, self.workers))
        self.failures.add(path.status)
        return path.values

    def limits(self, options: SearchOptions) -> AllowedBreaks:
        return row_limits(self.problem, options, self.cuts) if self.is_closed_form else self.cuts

    def best_partitions(self, counts: Sequence[int], options: SearchOptions) -> list[Optimum]:
        squares = PeriodSquares.of(self.problem) if self.is_closed_form else None
        if squares is None:
            return super().best_partitions(counts, options)
        partitions = squares.best_partitions(self.limits(options), counts, self.workers)
        return [Optimum(partition, True) for partition in partitions]


class ShortPanelScorer(RefitScorer):
    """Measures the noise across a panel's many units, so regimes may have any length."""

    has_own_dating = True

    def _dating_path(
        self, start: int, stop: int, splits: Array, others: Sequence[Segment]
    ) -> Array:
        rows = short_panel_of(self.problem.model)
        assert rows is not None
        return ShortPanelScan(rows.take(slice(start, stop)), splits - start).likelihood()

    def profile(self, segment: Segment, date: int) -> DateInterval:
        splits = np.arange(segment[0] + 1, segment[1])
        path = self._dating_path(*segment, splits, ())
        return ProfileInterval.of(path.max() - path, splits - date)
