"""The default scorer: it tests and dates segments under the noise model, at any time scale.

A segment is tested against three alternatives, which share the level: a step anywhere, one of the
ramps that the noise model found, and a pulse, which is a run of rows that differs from the rest.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial

import numpy as np
from scipy import ndimage

from sklearn_breaks._gmm.moments.linear import LinearModel
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.whitener import PERSISTENT_SHARE, WALK_SHARE
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.coarse_to_fine import scan_coarse_to_fine, splits_affordable, thinned
from sklearn_breaks._search.contrast import Contrast, WhitenedSegment
from sklearn_breaks._search.hidden_breaks import regression_showing_break
from sklearn_breaks._search.intervals import DateInterval, FixedInterval, IntervalUnion
from sklearn_breaks._search.problem import DEFAULT_TRIM
from sklearn_breaks._search.profiles import ProfileInterval
from sklearn_breaks._search.scan_pvalues import log_chance_of_pulse, log_chance_of_split
from sklearn_breaks._search.score_statistic import Projection
from sklearn_breaks._search.scorer import SegmentScorer, SegmentTest
from sklearn_breaks._search.second_stage import SecondStageTest
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._search.splitter import Segment
from sklearn_breaks._search.transitions import Transition
from sklearn_breaks._search.window_sums import WindowSums
from sklearn_breaks._utils.linalg import sizes_of
from sklearn_breaks._utils.tolerances import ROUNDING_ERROR, TINY
from sklearn_breaks._utils.typing import Array

# The rest of the level is kept back, since the noise was measured with the clearest breaks fitted.
_CENTRAL_SHARE = 0.4  # of a step that leaves both sides long, unless only its jump counts
_STEP_SHARE = 0.3
_RAMP_SHARE = 0.1
_PULSE_SHARE = 0.15
_SCORE_SHARE = 0.3  # not taken from the others, since it mostly rejects when they do
# A shorter side may lack the rare large errors, and then takes its variance for next to nothing.
_ROWS_PER_SKEW = 8  # times the squared skewness
_MIN_SCORE_ROWS = 10
_QUICK_RAMPS = (1, 4, 12)  # rows
_MAX_GUESSES = 3  # of the pilot's breaks in a segment, that are each tested
_DECIDED = np.log(1e-3)  # a p-value that leaves no need for further tests
_MAX_OUTSIDE = 2**13  # rows on each side of a segment that help to measure its noise
_MAX_SHARP_SPLITS = 2**20
_MAX_KEPT = 2**24  # rows times columns, of the whitened segments that are kept


def _promising(df: int) -> float:
    """Return a chi-square too small to survive any search, and so not worth more work."""
    return df + 3 * np.sqrt(2 * df)


class MultiscaleScorer(SegmentScorer):
    """Allows regimes of any length. The `base` scorer refits the model where dating needs that."""

    default_search = "multiscale"

    def __init__(self, base: SegmentScorer, cuts: AllowedBreaks) -> None:
        super().__init__(base.problem, cuts, base.workers)
        self.base = base
        self.failures = base.failures
        self.short_splitter = base.splitter_among(cuts)
        self.splitter = self.short_splitter or self.splitter
        self.noise = noise = base.problem.noise
        # The changes whose dates are settled: ramps, and those that came with their own test.
        self.settled = {each.date: each for each in noise.changes if each.width or each.log_pvalue}
        self._regression = cache(self._regression_of)
        size = self.cuts.n_rows * (noise.linear.n_moments + 1)
        self._whitened = lru_cache(max(_MAX_KEPT // size, 1))(self._whiten)
        self._path = cache(self._scan)
        self.best_step = cache(self._best_step)
        self.best_pulse = cache(self._best_pulse)
        # A series less its fit has the same errors in any segment, up to a fit of their own.
        self.is_one_regression = noise.model.is_affine and noise.linear.series is not None

    @cached_property
    def level_share(self) -> float:
        return min((each.level_share for each in self.noise.whiteners), default=1.0)

    @cached_property
    def dates_by_whitening(self) -> bool:
        """Whether generalised least squares dates breaks, in place of the difference statistic."""
        noise = self.noise
        if not noise.model.is_affine or noise.linear.squares is not None:
            return False
        is_scaled = any(each.scale is not None for each in noise.whiteners)
        return noise.is_dependent or is_scaled or noise.linear.drift is not None

    def _core(self, segment: Segment) -> Segment:
        """Return a segment less the rows of any ramps that its ends are the dates of."""
        start, stop = segment
        start = self.settled[start].last if start in self.settled else start
        return start, self.settled[stop].first if stop in self.settled else stop

    def test_at(self, segment: Segment, splits: Array) -> SegmentTest | None:
        """Return the clearest of the tests against each alternative."""
        first, last = segment[0] + splits[[0, -1]]
        core = self._core(segment)
        inside = [each for each in self.settled.values() if first <= each.date <= last]
        tests = [self._test_settled(core, each) for each in inside]
        if (step := self.best_step(segment)) is None:
            return min(tests, default=None)
        contrast, date = step
        date = next((each.date for each in inside if each.first <= date <= each.last), date)
        log_p = self._step_log_pvalue(core, contrast, date)
        if self.cuts.min_size > self.noise.cuts.min_size and log_p > _DECIDED:
            log_p = min([log_p, *self._local_log_pvalues(core, first, last, date)])
        tests.append(SegmentTest(log_p, contrast.statistic, (date,)))
        # The best fit may be to a few wild rows, which fail the test where another date passes.
        guesses = [row for row in self.noise.edges if first <= row <= last and row != date]
        if log_p > _DECIDED and len(guesses) <= _MAX_GUESSES:
            tests += [self._test_step(core, row) for row in guesses if row not in self.settled]
        if self._has_instruments and log_p > _DECIDED and self.level_share > WALK_SHARE:
            tests += filter(None, [self._test_scores(segment)])
        if self._second_stage is not None:
            tests += filter(None, [self._second_stage(segment)])
        if self.level_share < PERSISTENT_SHARE and log_p > _DECIDED and not inside:
            tests += [self._test_quick_ramp(core, each) for each in _QUICK_RAMPS]
        return min(tests)

    def _test_step(self, core: Segment, date: int) -> SegmentTest:
        if not core[0] < date < core[1]:
            return SegmentTest(0.0, 0.0, (date,))
        contrast = self._contrast(core, Transition(date, date), core[1])
        return SegmentTest(self._step_log_pvalue(core, contrast, date), contrast.statistic, (date,))

    def _step_log_pvalue(self, core: Segment, contrast: Contrast, date: int) -> float:
        """Return that of a scan's step, under the share of the level that its date gives it."""
        if self.level_share < PERSISTENT_SHARE:
            # The pilot has charged for the same jump, which stops all but a heavy tail's shocks.
            has_paid = date in self.noise.edges and contrast.wald < 2 * contrast.statistic
            return self._log_pvalue(core, contrast, 1 if has_paid else _STEP_SHARE)
        log_p = self._log_pvalue(core, contrast, _STEP_SHARE)
        start, stop = core
        trimmed = int(DEFAULT_TRIM * (stop - start))
        if min(date - start, stop - date) >= trimmed > self.cuts.min_size:
            return min(log_p, self._log_pvalue(core, contrast, _CENTRAL_SHARE, trimmed))
        return log_p

    @property
    def _has_instruments(self) -> bool:
        return not self.is_one_regression or self.noise.regression.regressors is not None

    def _test_scores(self, segment: Segment) -> SegmentTest | None:
        """Run the score test, which keeps its power where filtering spoils the instruments.

        It needs a long-run variance, which a random walk does not have.
        """
        side = max(
            DEFAULT_TRIM * self.cuts.n_rows,
            _ROWS_PER_SKEW * self.noise.squared_skewness,
            _MIN_SCORE_ROWS,
            self.cuts.min_size,
        )
        long = replace(self.cuts, min_size=int(side)).between(*segment)
        splits, path = self._path(self._core(segment))
        is_long = np.isin(splits, long)
        if not is_long.any():
            return None
        grid = thinned(long, splits_affordable(self.noise.linear.n_moments))
        test = self.base.test_at(segment, grid - segment[0])
        if test is None or np.isnan(test.statistic):
            return None
        date = int(splits[is_long][path[is_long].argmax()])
        return SegmentTest(min(test.log_pvalue - np.log(_SCORE_SHARE), 0), test.statistic, (date,))

    @cached_property
    def _second_stage(self) -> SecondStageTest | None:
        model = self.noise.given  # what looks like an outlier may be a first stage's error
        if not isinstance(model, LinearModel) or model.n_exog == model.n_params:
            return None
        problem = replace(self.problem, model=model.second_stage()).without_outliers()
        scorer = MultiscaleScorer(SegmentScorer(problem, self.cuts), self.cuts)
        return SecondStageTest(model, scorer, scorer.settled.values())

    def _local_log_pvalues(
        self, core: Segment, first: int, last: int, date: int
    ) -> Iterator[float]:
        """Test the pilot's breaks between their neighbours, which a limit may leave unfitted."""
        edges = np.clip(self.noise.edges, *core).tolist()
        for start, change, stop in zip(edges, self.noise.changes, edges[2:], strict=False):
            if start < change.date < stop and np.clip(change.date, first, last) in (
                change.date,
                date,
            ):
                log_p = self._test_settled((start, stop), change).log_pvalue
                yield log_p + 2 * np.log(self.cuts.n_rows)  # its neighbours were chosen too

    def _test_quick_ramp(self, core: Segment, width: int) -> SegmentTest:
        """In persistent noise the evidence is all in the jump, of which one row may show a part."""
        splits, path = self._path(core)
        date = int(splits[ndimage.uniform_filter1d(np.sqrt(np.abs(path)), width + 1).argmax()])
        first = date - (width + 1) // 2
        return self._test_settled(core, Transition(first, first + width))

    def _test_settled(self, core: Segment, change: Transition) -> SegmentTest:
        start, stop = core
        if not start < change.first <= change.last < stop or self._regression(core) is None:
            return SegmentTest(change.log_pvalue, 0.0, (change.date,))
        contrast = self._contrast(core, change, stop)
        log_p = min(change.log_pvalue, self._log_pvalue(core, contrast, _RAMP_SHARE))
        return SegmentTest(log_p, contrast.statistic, (change.date,))

    def _log_pvalue(
        self, core: Segment, contrast: Contrast, share: float, trimmed: int = 0
    ) -> float:
        n = core[1] - core[0]
        log_p = log_chance_of_split(
            *contrast[:2], n, trimmed or self.cuts.min_size, self.level_share
        )
        return min(log_p - np.log(share), 0.0)

    def _best_step(self, segment: Segment) -> tuple[Contrast, int] | None:
        """Return the evidence for the segment's best step and its date, if it can have one."""
        if (date := self._date(segment)) is None:
            return None
        core = self._core(segment)
        return self._contrast(core, Transition(date, date), core[1]), date

    def _date(self, segment: Segment) -> int | None:
        core = self._core(segment)
        if not len(self.cuts.between(*core)) or self._regression(core) is None:
            return None
        splits, path = self._path(core)
        return int(splits[path.argmax()])

    def pulse(self, segment: Segment, first: int, last: int) -> SegmentTest:
        """Test that the rows from `first` to before `last` differ from the rest of a segment."""
        start, stop = core = self._core(segment)
        if not start < first < last < stop or self._regression(core) is None:
            return SegmentTest(0.0, 0.0, (first, last))
        statistic, df, _ = self._contrast(core, Transition(first, first), last)
        log_p = log_chance_of_pulse(
            statistic, df, stop - start, last - first, self.cuts.min_size, self.level_share
        )
        return SegmentTest(min(log_p - np.log(_PULSE_SHARE), 0), statistic, (first, last))

    def _best_pulse(self, segment: Segment) -> SegmentTest | None:
        """Test the run of rows that stands out most, if any does."""
        start, stop = segment = self._core(segment)
        if (
            stop - start < 3 * self.cuts.min_size
            or (regression := self._regression(segment)) is None
        ):
            return None
        errors = np.array([fit.errors for fit in self._whitened(segment).fits])
        errors /= self._scales(segment)[:, None]
        sums = WindowSums(replace(regression, errors=errors), self.cuts.within(start, stop).allowed)
        firsts, widths, _ = sums.windows(self.cuts.min_size)
        lasts = np.minimum(firsts + widths, len(sums.rows) - 1)
        lengths = sums.rows[lasts] - sums.rows[firsts]
        if not len(lengths):
            return None
        share = lengths / (stop - start)
        information = self.level_share + (1 - self.level_share) / lengths
        information *= max(each.weights @ each.weights for each in self.noise.whiteners)
        surprise = sums.explained(firsts, lasts) * information / (1 - share) + 2 * np.log(share)
        if surprise.max() < _promising(regression.df):
            return None
        last = start + int(sums.rows[lasts[surprise.argmax()]])
        first = self._date((start, min(last, stop - self.cuts.min_size)))
        if first is None or (end := self._date((first, stop))) is None:
            return None
        return self.pulse(segment, self._date((start, end)) or first, end)

    def profile(self, segment: Segment, date: int) -> DateInterval | None:
        if (ramp := self.settled.get(date)) is not None and ramp.width:
            slack = 1 + ramp.width // 4  # its ends are less certain than its middle
            ends = ramp.first - slack, ramp.last + slack
            return IntervalUnion(tuple(FixedInterval(end - date) for end in ends))
        if (step := self.best_step(segment)) is None:
            return None
        splits, path = self._path(self._core(segment))
        # The path has the shape of the likelihood, and the contrast test has its robust scale.
        return ProfileInterval.of(step[0].wald * (1 - path / max(path.max(), TINY)), splits - date)

    def _scan(self, segment: Segment) -> tuple[Array, Array]:
        """Return splits of the segment, all those near the best among them, and their statistic."""
        n_splits = splits_affordable(self.noise.linear.n_moments)
        # A jump in persistent noise makes a peak one row wide, which a grid would step over.
        if self.dates_by_whitening and self.level_share < PERSISTENT_SHARE:
            n_splits = max(n_splits, _MAX_SHARP_SPLITS // (self.noise.linear.n_moments + 1) ** 2)
        hints = np.array(self.noise.edges)
        return scan_coarse_to_fine(
            self._dating(segment), self.cuts.between(*segment), n_splits, hints
        )

    def _dating(self, segment: Segment) -> Callable[[Array], Array]:
        """Return the statistic that dates a break, as a function of the splits."""
        start, stop = segment
        if self.dates_by_whitening:
            whitened = self._whitened(segment)
            if whitened.regressors is not None:  # instruments test a date, but blur its choice
                whitened = self._whiten(segment, instrumented=False)
            path = whitened.path(self._scales(segment))
            return lambda splits: path(splits - start)
        if self.noise.model.is_affine:
            return partial(self.noise.segment_cost.path, start, stop)
        criterion = FirstStepCriterion(self.base.model_of(segment).linearize())
        return lambda splits: criterion.path(0, stop - start, splits - start)

    def _contrast(self, segment: Segment, change: Transition, last: int) -> Contrast:
        whitened = self._whitened(segment)
        worth = _promising(whitened.n_changing * len(whitened.fits))
        return whitened.evidence(change.shifted(-segment[0]), last - segment[0], worth=worth)

    def _regression_of(self, segment: Segment) -> ErrorRegression | None:
        if self.is_one_regression:
            regression = self.noise.regression.take(*segment)
        elif not (model := self.base.model_of(segment)).exact:
            regression = Projection.of(model.linearize()).as_regression()
            splits = self.cuts.between(*segment) - segment[0]
            regression = regression_showing_break(
                regression, model, splits, self.base.problem.method.max_iter
            )
        else:
            return None
        return regression if regression.df and self.noise.whiteners else None

    def _scales(self, segment: Segment) -> Array:
        """Return the size of each series' innovations."""
        source = self.noise if self.is_one_regression else self._whitened(segment)
        return np.hypot(sizes_of(source.innovations)[:, 0], ROUNDING_ERROR)

    def _whiten(self, segment: Segment, instrumented: bool = True) -> WhitenedSegment:
        regression = self._regression(segment)
        assert regression is not None
        if not instrumented:
            regression = regression.on_regressors()
        noise = self.noise
        before, after = noise.innovations[:, : segment[0]], noise.innovations[:, segment[1] :]
        outside = [before[:, -_MAX_OUTSIDE:], after[:, :_MAX_OUTSIDE]]
        n_seen = regression.n_rows + sum(part.shape[1] for part in outside)
        outliers = noise.outlier_sizes[:, :: self.cuts.n_rows // n_seen]  # as rare as they were
        if not self.is_one_regression:  # each segment's scores are in units of their own
            outside = []
        # Outliers pass, so they say nothing of the shocks that last.
        if not self.is_one_regression or self.level_share < PERSISTENT_SHARE:
            outliers = np.empty((len(regression.errors), 0))
        n_fitted = (len(self.noise.changes) + 1) * (regression.n_changing + 1)
        outside_df = sum(part.shape[1] for part in outside) * max(
            1 - n_fitted / self.cuts.n_rows, 0.1
        )
        outside_df -= self.noise.n_absorbed
        last = len(noise.whiteners) - 1
        whiteners = [
            noise.whiteners[min(i, last)].take(*segment) for i in range(len(regression.errors))
        ]
        return WhitenedSegment(regression, whiteners, outside, outside_df, outliers, noise.arch)
