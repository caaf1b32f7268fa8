"""Testing and dating segments in which a regime may be short.

The level is shared among three alternatives. A split that leaves both sides long has the score
test, which assumes least. Any split, and any run of rows inside the segment, has the contrast
test and a smaller share, so a short regime needs stronger evidence.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial

import numpy as np
from scipy import ndimage

from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._search.allowed_breaks import AllowedBreaks
from sklearn_breaks._search.coarse_to_fine import scan_coarse_to_fine, splits_affordable, thinned
from sklearn_breaks._search.contrast import Contrast, WhitenedSegment
from sklearn_breaks._search.hidden_breaks import regression_showing_break
from sklearn_breaks._search.intervals import DateInterval
from sklearn_breaks._search.problem import DEFAULT_TRIM
from sklearn_breaks._search.profiles import ProfileInterval
from sklearn_breaks._search.scan_pvalues import log_chance_of_pulse, log_chance_of_split
from sklearn_breaks._search.score_statistic import Projection
from sklearn_breaks._search.scorer import SegmentScorer, SegmentTest
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._search.splitter import Segment
from sklearn_breaks._search.window_sums import WindowSums
from sklearn_breaks._utils.typing import Array

LONG_SHARE = 0.6
SPLIT_SHARE = 0.25
PULSE_SHARE = 0.15
_PERSISTENT = 0.05  # the `level_share` of an AR(0.72)
# A side with fewer rows than this times the squared skewness may lack the rare large errors
# altogether, and then takes its variance for next to nothing.
_ROWS_PER_SKEW = 8
_RAMPS = (4, 10)  # rows
_MAX_SHARP_SPLITS = 2**20
_MAX_KEPT = 2**24  # rows times columns, of the whitened segments that are kept
# A p-value so small that no other test could change what is done with it.
_BEYOND_DOUBT = np.log(1e-9)


def _promising(df: int) -> float:
    """Return a chi-square too small to survive any search, and so not worth more work."""
    return df + 3 * np.sqrt(2 * df)


# On fewer rows the score test is a count of signs, and far from its limit law.
_MIN_LONG_ROWS = 10


def long_regimes(cuts: AllowedBreaks) -> AllowedBreaks:
    """Return the splits that the score test may judge."""
    by_share = int(DEFAULT_TRIM * cuts.n_rows + 1e-9)
    return replace(cuts, min_size=max(by_share, _MIN_LONG_ROWS, cuts.min_size))


class MultiscaleScorer(SegmentScorer):
    """Tests each segment once. `long` scans the splits that leave both sides long."""

    default_search = "multiscale"

    def __init__(self, long: SegmentScorer, cuts: AllowedBreaks, alpha: float) -> None:
        super().__init__(long.problem, cuts, long.workers)
        self.failures = long.failures
        self.short_splitter = long.splitter_among(cuts)
        self.splitter = self.short_splitter or self.splitter
        self.long = long
        self.noise = long.problem.noise
        self.log_alpha = np.log(alpha)
        self._regression = cache(self._regression_of)
        size = self.cuts.n_rows * (self.noise.linear.n_moments + 1)
        self._whitened = lru_cache(max(_MAX_KEPT // size, 1))(self._whiten)
        self.path = cache(self._path)
        self.clearest_changes = cache(self._clearest_changes)
        self.best_pulse = cache(self._best_pulse)
        # A series less its fit has the same errors in any segment, up to a fit of their own.
        self.is_one_regression = self.noise.model.is_affine and self.noise.linear.series is not None

    @cached_property
    def level_share(self) -> float:
        return min((each.level_share for each in self.noise.fitted.whiteners), default=1.0)

    @cached_property
    def _long_cuts(self) -> AllowedBreaks:
        """The splits that the score test may judge. Skewed errors need longer sides."""
        rows = _ROWS_PER_SKEW * self.noise.fitted.squared_skewness
        return replace(self.long.cuts, min_size=max(self.long.cuts.min_size, int(rows)))

    @property
    def is_near_unit_root(self) -> bool:
        """Whether the evidence for a break is mostly in its jump."""
        return self.level_share < _PERSISTENT

    @cached_property
    def dates_by_whitening(self) -> bool:
        """Whether generalised least squares dates breaks, in place of the difference statistic."""
        noise = self.noise
        if not noise.model.is_affine or noise.regression.regressors is not None:
            return False
        if noise.linear.squares is not None:
            return False
        return noise.fitted.is_dependent or noise.linear.drift is not None

    def _test(self, segment: Segment, splits: Array) -> SegmentTest | None:
        if self._regression(segment) is None:
            return None
        start, stop = segment
        splits, path = self.path(segment)
        evidence, peak = max(self.clearest_changes(segment))
        log_p = log_chance_of_split(
            *evidence[:2], stop - start, self.cuts.min_size, self.level_share
        )
        long = self._long_cuts.between(start, stop)
        if not len(long):
            return SegmentTest(min(log_p - np.log(1 - PULSE_SHARE), 0), evidence.statistic, (peak,))
        verdict = SegmentTest(min(log_p - np.log(SPLIT_SHARE), 0), evidence.statistic, (peak,))
        if verdict.log_pvalue < _BEYOND_DOUBT:
            return verdict
        grid = thinned(long, splits_affordable(self.noise.linear.n_moments))
        score = self.long.test(segment, grid) or SegmentTest(0.0, 0.0)
        log_p = score.log_pvalue - np.log(LONG_SHARE)
        if log_p >= verdict.log_pvalue:
            return verdict
        if verdict.log_pvalue >= self.log_alpha:  # the peak may be a burst of noise near an end
            is_long = (long[0] <= splits) & (splits <= long[-1])
            peak = int(splits[np.where(is_long, path, -1.0).argmax()])
        return SegmentTest(log_p, score.statistic, (peak,))

    def _clearest_changes(self, segment: Segment) -> list[tuple[Contrast, int]]:
        """Return the evidence for the best abrupt break, and for quick ramps, with their dates.

        In persistent noise the evidence is all in the jump, which one row may show only part of.
        """
        stop = segment[1]
        splits, path = self.path(segment)
        date = int(splits[path.argmax()])
        found = [(self.evidence(segment, date, stop), date)]
        if not self.is_near_unit_root:
            return found
        price = 2 * np.log(2 * len(_RAMPS))  # for the further chances
        for ramp in _RAMPS:
            date = int(splits[ndimage.uniform_filter1d(np.sqrt(np.abs(path)), ramp).argmax()])
            evidence = self.evidence(segment, date, stop, ramp)
            found.append((Contrast(evidence.statistic - price, evidence.df, evidence.wald), date))
        return found

    def pulse(self, segment: Segment, first: int, last: int) -> SegmentTest:
        """Test that the rows from `first` to before `last` differ from the rest of a segment."""
        if self._regression(segment) is None:
            return SegmentTest(0.0, 0.0, (first, last))
        evidence = self.evidence(segment, first, last)
        n = segment[1] - segment[0]
        log_p = log_chance_of_pulse(
            *evidence[:2], n, last - first, self.cuts.min_size, self.level_share
        )
        return SegmentTest(min(log_p - np.log(PULSE_SHARE), 0), evidence.statistic, (first, last))

    def _best_pulse(self, segment: Segment) -> SegmentTest | None:
        """Test the run of rows that stands out most, if any does."""
        start, stop = segment
        regression = self._regression(segment)
        if regression is None or stop - start < 3 * self.cuts.min_size:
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
        information *= max(each.weights @ each.weights for each in self.noise.fitted.whiteners)
        surprise = sums.explained(firsts, lasts) * information / (1 - share) + 2 * np.log(share)
        if surprise.max() < _promising(regression.df):
            return None
        last = start + int(sums.rows[lasts[surprise.argmax()]])
        first = self.date((start, min(last, stop - self.cuts.min_size)))
        if first is None or (end := self.date((first, stop))) is None:
            return None
        return self.pulse(segment, self.date((start, end)) or first, end)

    def date(self, segment: Segment) -> int | None:
        if not len(self.cuts.between(*segment)) or self._regression(segment) is None:
            return None
        splits, path = self.path(segment)
        return int(splits[path.argmax()])

    def profile(self, segment: Segment, date: int) -> DateInterval | None:
        if self.date(segment) is None:
            return None
        splits, path = self.path(segment)
        # The path has the shape of the likelihood, and the contrast test has its robust scale.
        height = self.clearest_changes(segment)[0][0].wald
        return ProfileInterval.of(height * (1 - path / max(path.max(), 1e-300)), splits - date)

    def _path(self, segment: Segment) -> tuple[Array, Array]:
        """Return splits of the segment, all those near the best among them, and their statistic."""
        max_count = splits_affordable(self.noise.linear.n_moments)
        # A jump in persistent noise makes a peak one row wide, which a grid would step over.
        if self.dates_by_whitening and self.is_near_unit_root:
            max_count = max(max_count, _MAX_SHARP_SPLITS // (self.noise.linear.n_moments + 1) ** 2)
        hints = np.array(self.noise.pilot.edges)
        return scan_coarse_to_fine(
            self._dating(*segment), self.cuts.between(*segment), max_count, hints
        )

    def _dating(self, start: int, stop: int) -> Callable[[Array], Array]:
        """Return the statistic that dates a break, as a function of the splits."""
        if self.dates_by_whitening:
            path = self._whitened((start, stop)).path(self._scales((start, stop)))
            return lambda splits: path(splits - start)
        if self.noise.model.is_affine:
            return partial(self.noise.criterion.path, start, stop)
        criterion = FirstStepCriterion(self.long.model_of((start, stop)).linearize())
        return lambda splits: criterion.path(0, stop - start, splits - start)

    def evidence(self, segment: Segment, first: int, last: int, ramp: int = 1) -> Contrast:
        whitened = self._whitened(segment)
        worth = _promising(whitened.n_changing * len(whitened.fits))
        return whitened.evidence(first - segment[0], last - segment[0], worth=worth, ramp=ramp)

    def plain_evidence(self, segment: Segment, date: int, ramp: float) -> float:
        """Return the likelihood ratio of a change that phases in over `ramp` rows about a date."""
        start, stop = segment
        whitened = self._whitened(segment)
        return whitened.evidence(date - start, stop - start, worth=np.inf, ramp=ramp).statistic

    def _regression_of(self, segment: Segment) -> ErrorRegression | None:
        if self.is_one_regression:
            regression = self.noise.regression.take(*segment)
        elif not (model := self.long.model_of(segment)).exact:
            regression = Projection.of(model.linearize()).as_regression()
            splits = self.cuts.between(*segment) - segment[0]
            regression = regression_showing_break(
                regression, model, splits, self.long.problem.method.max_iter
            )
        else:
            return None
        return regression if regression.df and self.noise.fitted.whiteners else None

    def _scales(self, segment: Segment) -> Array:
        """Return the size of each series' innovations."""
        source = self.noise.fitted if self.is_one_regression else self._whitened(segment)
        innovations = source.innovations
        return np.sqrt(np.vecdot(innovations, innovations) / innovations.shape[1] + 1e-22)

    def _whiten(self, segment: Segment) -> WhitenedSegment:
        regression = self._regression(segment)
        assert regression is not None
        fitted = self.noise.fitted
        outside = [fitted.innovations[:, : segment[0]], fitted.innovations[:, segment[1] :]]
        outliers = self.noise.outlier_sizes
        if not self.is_one_regression:  # each segment's scores are in units of their own
            outside = []
            outliers = np.empty((len(regression.errors), 0))
        n_fitted = (self.noise.pilot.n_breaks + 1) * (regression.n_changing + 1)
        outside_df = sum(part.shape[1] for part in outside) * max(
            1 - n_fitted / self.cuts.n_rows, 0.1
        )
        outside_df -= self.noise.n_absorbed
        last = len(fitted.whiteners) - 1
        whiteners = [fitted.whiteners[min(i, last)] for i in range(len(regression.errors))]
        return WhitenedSegment(regression, whiteners, outside, outside_df, outliers)
