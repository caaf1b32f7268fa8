"""Breaks that show in the regression of `y` on the fitted regressors, if the first stage is stable.

A large change of slope multiplies the first stage's errors into the model's own, where they can
hide that change and the next. The second stage's errors stay as they were. But its coefficients
also move when the first stage does, so a date at which that moves is left to the other tests.
See Hall, Han and Boldea (2012).
"""

from collections.abc import Iterable

import numpy as np
from scipy import special

from sklearn_breaks._gmm.moments.linear import LinearModel
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._noise.whitener import Whitener
from sklearn_breaks._search.contrast import WhitenedSegment
from sklearn_breaks._search.scorer import SegmentScorer, SegmentTest
from sklearn_breaks._search.splitter import Segment
from sklearn_breaks._search.transitions import Transition
from sklearn_breaks._utils.linalg import orthonormalize

_SHARE = 0.01  # of the level; small, since the first stage may have moved unseen
_FIRST_STAGE_LEVEL = 0.01


class SecondStageTest:
    """Tests the segments of a `model` with instruments, by a `scorer` of its second stage."""

    def __init__(
        self, model: LinearModel, scorer: SegmentScorer, ramps: Iterable[Transition]
    ) -> None:
        errors = orthonormalize(model.first_stage_errors()).vectors
        self.first_stage = ErrorRegression(errors, model.instruments, model.n_moments)
        self.scorer = scorer
        self.ramps = list(ramps)

    def __call__(self, segment: Segment) -> SegmentTest | None:
        start, stop = segment
        for ramp in self.ramps:  # the rest of one that an end cuts through is no further break
            start = ramp.last if ramp.first <= start < ramp.last else start
            stop = ramp.first if ramp.first < stop <= ramp.last else stop
        test = self.scorer.test((start, stop))
        if (
            test is None
            or test.pvalue > _SHARE
            or self._first_stage_moves(start, stop, *test.splits)
        ):
            return None
        return test._replace(log_pvalue=test.log_pvalue - np.log(_SHARE))

    def _first_stage_moves(self, start: int, stop: int, date: int) -> bool:
        rows = self.first_stage.take(start, stop)
        whiteners = [Whitener()] * len(rows.errors)
        fit = WhitenedSegment(rows, whiteners, [], 0, rows.errors[:, :0])
        step = Transition(date, date).shifted(-start)
        statistic, df, _ = fit.evidence(step, rows.n_rows, worth=np.inf)
        return bool(special.chdtrc(df, statistic) < _FIRST_STAGE_LEVEL)
