"""Changes that anyone can see: ramps, crashes, outages, and steps in noise of varying size."""

import warnings

import numpy as np
import pytest
from scipy import signal
from sklearn.linear_model import LogisticRegression

from benchmarks.ordinary_designs import UNEVEN, ramp
from sklearn_breaks import BreakDetector, GMMRegressor, stability_test
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._search.transitions import Transition, best_ramp
from sklearn_breaks.datasets import make_iv_breaks
from sklearn_breaks.exceptions import BreakLimitWarning, ShortSampleWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.DriftWarning",
    "ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning",
)


def test_the_best_ramp_is_that_of_brute_force():
    rng = np.random.default_rng(0)
    design = np.vstack([np.ones(24), rng.normal(size=24)])
    y = design.sum(0) * 4 * ramp(24, 9, 6) + rng.normal(size=24)

    def squares(change):
        return np.linalg.lstsq(np.vstack([design, design * change.phase(24)]).T, y)[1][0]

    best = min((Transition(a, b) for a in range(3, 13) for b in range(12, 22)), key=squares)
    found, gain = best_ramp(ErrorRegression(y[None], design, 2), 12, 3)
    assert found == best
    assert gain == pytest.approx(squares(Transition(12, 12)) - squares(best))


def test_ramps_outages_and_uneven_noise_get_their_breaks():
    """Each design is right in about 90% of samples, so no one of them can fail unnoticed."""
    right = {}
    for name, design in UNEVEN.items():
        draws = [design(np.random.default_rng([seed, 3])) for seed in range(12)]
        pairs = [(BreakDetector().fit(draw.y).breakpoints_, draw.breaks) for draw in draws]
        right[name] = sum(len(a) == len(b) and np.allclose(a, b, atol=8) for a, b in pairs)
    assert min(right.values()) >= 7, right
    assert sum(right.values()) >= 0.82 * 12 * len(UNEVEN), right


@pytest.mark.parametrize("size", [20, 1e3, 1e6])
@pytest.mark.parametrize("is_slope", [False, True])
def test_a_ramp_of_any_size_is_one_break_whose_interval_covers_it(size, is_slope):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    y = rng.normal(size=300) + size * ramp(300, 135, 30) * (x if is_slope else 1)
    ((low, high),) = BreakDetector().fit(x[:, None], y).confidence_intervals()
    assert 120 <= low <= 135
    assert 164 <= high <= 180


def test_a_drifting_series_does_not_hide_or_fake_a_break_in_another():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 3))
    X[:, 0] = X[:, 0].cumsum()
    X[400:, 2] += 1.5
    assert BreakDetector().fit(X).breakpoints_ == pytest.approx([400], abs=5)


def test_a_break_in_the_gap_between_two_series_that_move_together():
    rng = np.random.default_rng(0)
    common = 50 * rng.normal(size=400)
    X = np.column_stack([common, common + rng.normal(size=400) + 3 * ramp(400, 250, 0)])
    assert BreakDetector().fit(X).breakpoints_ == pytest.approx([250], abs=2)


def test_spikes_that_stop_recurring_are_a_break():
    rows = np.arange(1500)
    y = np.random.default_rng(0).normal(size=1500) + 80 * ((rows % 30 == 0) & (rows < 900))
    assert BreakDetector().fit(y).breakpoints_ == pytest.approx([885], abs=30)


def test_a_jump_too_recent_for_so_many_columns_is_mentioned():
    X = np.random.default_rng(0).normal(size=(200, 12))
    X[196:, 3] += 40
    with pytest.warns(BreakLimitWarning, match="break at '196'"):
        BreakDetector().fit(X)


def test_rounding_is_no_bend():
    for slope in (1.0013, 7.4451, 12.9982):
        assert BreakDetector(trend=True).fit((slope * np.arange(200)).round(2)).n_breaks_ == 0


def test_a_shared_level_that_breaks_leaves_a_slope_its_power():
    model = GMMRegressor(endog=["x"], instruments=["z1", "z2", "z3", "z4"])
    X, y, _ = make_iv_breaks("one-break", 300, random_state=0)
    assert stability_test(model, X, y, changing=["x"]).pvalue < 1e-3


def test_a_given_number_of_breaks_goes_to_the_largest_changes():
    """The small step is the more significant, since the large one is in loud, slow noise."""
    rng = np.random.default_rng(0)
    quiet = 0.01 * rng.normal(size=300) + 0.5 * ramp(300, 150, 0)
    loud = signal.lfilter([1], [1, -0.8], rng.normal(size=300)) + 12 * ramp(300, 140, 20)
    found = BreakDetector(n_breaks=1).fit(np.r_[quiet, loud]).breakpoints_
    assert found == pytest.approx([450], abs=10)


def test_large_steps_are_not_taken_for_ramps():
    for noise in np.random.default_rng(0).normal(size=(10, 600)):
        assert BreakDetector().fit(noise + 12 * ramp(600, 300, 0)).breakpoints_.tolist() == [300]
        stairs = noise + 30 * (ramp(600, 300, 0) + ramp(600, 312, 0))
        assert BreakDetector().fit(stairs).breakpoints_.tolist() == [300, 312]


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DriftWarning")
def test_a_rare_class_that_becomes_common_is_a_break():
    found = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(900, 2))
        y = X[:, 0] - 3 + 2 * ramp(900, 540, 0) > rng.logistic(size=900)
        found.append(BreakDetector(LogisticRegression()).fit(X, y).breakpoints_.tolist())
    assert sum(each == pytest.approx([540], abs=60) for each in found) >= 6


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DriftWarning")
@pytest.mark.parametrize("n_rows", [3, 4, 5, 6, 10])
def test_a_crash_that_is_still_under_way_is_never_silent(n_rows):
    noise = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=400))
    y = noise - 3.5 * np.maximum(np.arange(400) - 399 + n_rows, 0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        detector = BreakDetector().fit(y)
    assert detector.n_breaks_ or any("end_of_sample_test" in str(w.message) for w in caught)


def test_a_min_size_too_short_for_a_rare_class_is_raised():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(2000, 1)), rng.random(2000) < 0.01
    with pytest.warns(ShortSampleWarning, match="Regimes of 10 rows.*rare class"):
        assert BreakDetector(LogisticRegression(), min_size=10).fit(X, y).min_size_ > 10
