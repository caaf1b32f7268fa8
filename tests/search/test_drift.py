"""Drift, which is neither a break nor stability, and the main phases of a drifting series."""

import numpy as np
import pytest
from scipy import fft, signal

from sklearn_breaks import BreakDetector, stability_test
from sklearn_breaks._noise.drift import drift_pvalue
from sklearn_breaks.exceptions import DriftWarning, TrendWarning


def walk(seed=0, n=300):
    return np.random.default_rng(seed).normal(size=n).cumsum()


def test_the_pvalue_is_that_of_simulated_cosine_transforms():
    rng = np.random.default_rng(0)
    series = rng.normal(size=200) + np.linspace(0, 1.6, 200)
    weights = 1 / (1 + 100 / (np.pi * np.arange(1, 25)) ** 2)
    observed = fft.dct(series, norm="ortho")[1:25] ** 2
    draws = rng.normal(size=(400_000, 24)) ** 2
    expected = np.mean(draws.sum(1) / (draws @ weights) > observed.sum() / (observed @ weights))
    assert expected > 1e-4
    assert drift_pvalue(series) == pytest.approx(expected, rel=0.3)


def test_walks_drift_and_short_memory_does_not():
    shocks = np.random.default_rng(0).normal(size=(500, 200))
    assert np.mean([drift_pvalue(each) < 0.01 for each in shocks.cumsum(1)]) > 0.9
    assert (
        np.mean([drift_pvalue(each) < 0.01 for each in signal.lfilter([1], [1, -0.5], shocks)])
        < 0.04
    )


def test_a_walk_has_no_break_and_is_not_stable():
    with pytest.warns(DriftWarning, match="not stable.*largest changes.*criterion='size'"):
        detector = BreakDetector().fit(walk())
    assert (detector.n_breaks_, detector.is_drifting_) == (0, True)
    assert "not stable" in "".join(str(detector.summary()).splitlines()[:7])
    assert "largest changes" in " ".join(detector.summary().notes)
    with pytest.warns(DriftWarning):
        assert stability_test(None, walk()).pvalue > 0.05


def test_a_trend_is_named_and_a_cliff_is_not():
    noise = np.random.default_rng(0).normal(size=300)
    rows = np.arange(300)
    with pytest.warns(TrendWarning):
        assert BreakDetector().fit(noise + rows / 20).is_drifting_
    assert not BreakDetector(trend=True).fit(noise + rows / 20).is_drifting_
    assert not BreakDetector().fit(noise + 20 * (rows >= 220) + (rows >= 100)).is_drifting_


def test_size_finds_the_main_phases_and_no_lesser_ones():
    levels = np.repeat([0.0, 0.3, 10.0, 4.0], [1000, 1003, 994, 1003])
    y = levels + 0.1 * np.random.default_rng(0).normal(size=4000)
    assert BreakDetector().fit(y).breakpoints_.tolist() == [1000, 2003, 2997]
    assert BreakDetector(criterion="size").fit(y).breakpoints_.tolist() == [2003, 2997]


def test_size_splits_a_walk_without_a_warning_and_leaves_white_noise_whole():
    detector = BreakDetector(criterion="size").fit(walk())
    assert 1 <= detector.n_breaks_ <= 10
    assert detector.pvalues_.max() > 0.05
    noise = np.random.default_rng(0).normal(size=(40, 100))
    assert sum(BreakDetector(criterion="size").fit(each).n_breaks_ > 0 for each in noise) <= 3


def test_size_gives_a_ramp_its_two_ends():
    y = np.interp(np.arange(400), [150, 250], [0, 30]) + np.random.default_rng(0).normal(size=400)
    assert BreakDetector(criterion="size").fit(y).breakpoints_ == pytest.approx([150, 250], abs=12)
