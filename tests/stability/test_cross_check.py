"""Classical statistics keep their values, and warn where they miss a gross break."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from sklearn_breaks import BreakDetector, GELRegressor, GMMRegressor, stability_test
from sklearn_breaks.exceptions import DoubtfulBreakWarning

T = np.arange(168)
X, NOISE = np.random.default_rng(0).normal(size=(2, 168, 1))
NOISE = NOISE[:, 0]
JUMP = 8 * (T >= 96) + NOISE
HAC_MODEL = GMMRegressor(cov="hac")


def test_a_search_that_misses_a_gross_break_warns():
    with pytest.warns(DoubtfulBreakWarning, match="misses or misdates a break at '96'"):
        assert BreakDetector(HAC_MODEL, statistic="lm").fit(X, JUMP).n_breaks_ == 0


def test_a_test_that_misses_a_gross_break_warns():
    with pytest.warns(DoubtfulBreakWarning, match="little power against a break at '96'"):
        assert stability_test(HAC_MODEL, X, JUMP, statistic="lm").pvalue > 0.05


def test_answers_that_are_right_or_limited_as_asked_do_not_warn():
    assert stability_test(HAC_MODEL, X, NOISE, statistic="lm").pvalue > 0.05
    assert stability_test(HAC_MODEL, X, JUMP, statistic="wald").pvalue < 1e-6
    two = JUMP + 5 * (T >= 40)
    assert BreakDetector(search="global", n_breaks=1).fit(X, two).breakpoints_.tolist() == [96]


def test_lm_dates_a_jump_in_a_trend():
    assert BreakDetector(trend=True, dating="lm").fit(JUMP + T / 84).breakpoints_.tolist() == [96]


def test_too_few_draws_for_two_searches_are_refused():
    with pytest.raises(ValueError, match=r"variance=True.*half of alpha.*at least 40 draws"):
        BreakDetector(variance=True, n_bootstrap=39).fit(JUMP)


def test_a_break_does_not_widen_the_smoothing_of_regimes_that_share_parameters():
    model = GELRegressor(["x"], ["z0", "z1"], divergence="et", smoothing="truncated")
    z0, z1 = np.random.default_rng(1).normal(size=(2, 168))
    frame = pd.DataFrame({"x": z0 + z1 + 0.3 * NOISE, "z0": z0, "z1": z1})
    detector = BreakDetector(model, changing=["intercept"]).fit(frame, frame["x"] + JUMP)
    assert detector.breakpoints_.tolist() == [96]
    assert detector.estimators_[0].bandwidth_ <= 2


def test_a_criterion_that_splits_persistent_noise_warns():
    persistent = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=600))
    with pytest.warns(DoubtfulBreakWarning, match="no evidence for the breaks"):
        assert BreakDetector(criterion="bic", trim=0.05).fit(persistent).n_breaks_ > 1
