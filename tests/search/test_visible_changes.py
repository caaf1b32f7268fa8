"""Changes that anyone can see: ramps, crashes, outages, and steps in noise of varying size."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from benchmarks.backtest_data import load_problems
from benchmarks.ordinary_designs import AWKWARD, STABLE, TRENDING, UNEVEN, ramp
from sklearn_breaks import BreakDetector, GMMRegressor, stability_test
from sklearn_breaks._gmm.moments.weighted import mean_model
from sklearn_breaks._noise.dependence import NoiseFit
from sklearn_breaks._noise.persistence import fit_whitener
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._search.cleaning import without_outliers
from sklearn_breaks._search.large_moves import large_moves
from sklearn_breaks._search.transitions import Transition, best_ramp
from sklearn_breaks.datasets import make_iv_breaks
from sklearn_breaks.exceptions import BreakLimitWarning, DoubtfulBreakWarning, ShortSampleWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.DriftWarning",
    "ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning",
)


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_the_best_ramp_is_that_of_brute_force(correlation):
    rng = np.random.default_rng(0)
    design = np.vstack([np.ones(24), rng.normal(size=24)])
    y = design.sum(0) * 4 * ramp(24, 9, 6) + rng.normal(size=24)

    def squares(change):
        series = np.vstack([design, design * change.phase(24), y])
        series -= correlation * np.column_stack([series[:, 0], series[:, :-1]])
        return np.linalg.lstsq(series[:-1].T, series[-1])[1][0]

    best = min((Transition(a, b) for a in range(3, 13) for b in range(12, 22)), key=squares)
    found, gain = best_ramp(ErrorRegression(y[None], design, 2), 12, 3, correlation)
    assert found == best
    assert gain == pytest.approx(squares(Transition(12, 12)) - squares(best))


def test_a_ramp_in_one_of_many_slopes_is_one_break():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 8))
    y = X.sum(1) + 30 * ramp(600, 280, 40) * X[:, 3] + rng.normal(size=600)
    ((low, high),) = BreakDetector().fit(X, y).confidence_intervals()
    assert low <= 280 < 319 <= high


def test_a_season_that_was_not_named_hides_no_step():
    rng = np.random.default_rng(0)
    season = np.tile(4 * rng.normal(size=24), 12)
    noises = rng.normal(size=(2, 30, 288)) + season
    stable = [BreakDetector().fit(y).n_breaks_ for y in noises[0]]
    found = [BreakDetector().fit(y + (np.arange(288) >= 150)).breakpoints_ for y in noises[1]]
    assert np.count_nonzero(stable) <= 3
    assert sum(len(each) == 1 and abs(each[0] - 150) <= 24 for each in found) >= 26


def test_a_season_that_was_not_named_stays_in_the_fitted_regimes():
    y = np.tile([5.0, -1, -1, -3], 50) + np.random.default_rng(0).normal(size=200)
    y[102:] += 3
    detector = BreakDetector().fit(y)
    (date,) = detector.breakpoints_
    assert detector.changes_.loc[0, "before"] == pytest.approx(y[:date].mean())


def test_several_steps_in_persistent_noise_are_not_taken_for_a_random_walk():
    levels = np.repeat([0.0, 4, 0, -4, 0], 150)
    noises = signal.lfilter([1.0], [1.0, -0.7], np.random.default_rng(0).normal(size=(30, 750)))
    assert sum(BreakDetector().fit(levels + each).n_breaks_ == 4 for each in noises) >= 24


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


@pytest.mark.parametrize("value", [20, 100, 1e4])
def test_one_wild_regressor_is_an_outlier_and_no_regime(value):
    right = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(200, 2))
        y = X[:, 0] + rng.normal(size=200)
        moved = y + 3 * X[:, 0] * (np.arange(200) >= 120)
        X[50, 0] = value
        stable = BreakDetector().fit(X, y)
        assert 50 in stable.outliers_["position"].tolist()
        right += stable.n_breaks_ == 0
        right += BreakDetector().fit(X, moved).breakpoints_ == pytest.approx([120], abs=5)
    assert right >= 18


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (STABLE["a sine of period 52, 312"], {}),
        (AWKWARD["the sd is 5 for 20 rows, 500"], {}),
        (UNEVEN["zeros, then counts of 200, 400"], {}),
        (UNEVEN["no break, with noise by day only, 480"], {}),
        (TRENDING["two bends, 300"], {"trend": True}),
    ],
    ids=["sine", "burst", "zeros", "daylight", "bends"],
)
def test_cycles_bursts_constant_stretches_and_bends_get_the_right_count(design, options):
    draws = [design(np.random.default_rng(seed)) for seed in range(60)]
    wrong = [BreakDetector(**options).fit(*d.data).n_breaks_ != len(d.breaks) for d in draws]
    assert sum(wrong) <= 6


def test_a_ramp_cannot_hide_the_unit_root_of_a_random_walk():
    """The filter of a walk less its best ramp looks stationary, and would make the ramp certain."""
    walk = np.random.default_rng(0).normal(size=600).cumsum()
    columns = np.vstack([np.ones(600), Transition(150, 450).phase(600)])
    errors = ErrorRegression(walk[None], columns, 2).left_by((0, 600))
    left = ErrorRegression(errors, np.ones((1, 600)), 1)
    assert fit_whitener(left, 1, NoiseFit.of(left.errors[0]))[0].weights.sum() > 5 / 600
    assert (
        fit_whitener(left, 1, NoiseFit.of(left.errors[0]), has_ramp=True)[0].weights.sum() < 2 / 600
    )


@pytest.mark.parametrize("season", [None, 12, "auto"])
def test_the_seat_belt_law_is_found_whether_or_not_the_season_is_named(shared_data, season):
    path = shared_data / "series" / "uk_drivers.csv"
    drivers = pd.read_csv(path, index_col=0, parse_dates=True).squeeze("columns")
    assert pd.Timestamp("1983-02-01") in BreakDetector(season=season).fit(drivers).break_dates_


def test_one_of_many_bursts_from_rest_is_no_large_move():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        is_busy = np.convolve(rng.random(4000) < 0.02, np.ones(5), "same") > 0
        series = is_busy * rng.lognormal(size=4000)
        assert not large_moves((series - series.mean()) / series.std(), True)[0]


@pytest.mark.parametrize("correlation", [0.7, 1.0])
def test_a_slope_that_leaps_for_fifteen_rows_is_no_burst_of_noise(correlation):
    right = 0
    for x, shocks in np.random.default_rng(1).normal(size=(15, 2, 300)):
        slope = 1 + 30 * (ramp(300, 140, 0) - ramp(300, 155, 0))
        y = slope * x + signal.lfilter([1], [1, -correlation], shocks)
        right += (np.abs(BreakDetector().fit(x[:, None], y).breakpoints_ - 140) <= 3).any()
    assert right >= 13


@pytest.mark.parametrize("factor", [12, 300])
def test_a_gross_change_in_too_few_rows_for_the_instruments_is_warned_of(factor):
    *z, first_stage, shocks = np.random.default_rng(0).normal(size=(4, 300))
    x = z[0] + z[1] + first_stage
    noise = signal.lfilter([1], [1, -0.7], shocks) + first_stage / 2
    y = x * (1 + factor * ramp(300, 292, 0)) + noise
    with pytest.warns(DoubtfulBreakWarning, match="fails badly from '29[1-3]' to '299'"):
        BreakDetector(GMMRegressor([0], [1, 2])).fit(np.c_[x, *z], y)


@pytest.mark.parametrize("width", [0, 8])
def test_two_large_moves_with_a_rest_between_them_are_not_one_ramp(width):
    for noise in np.random.default_rng(0).normal(size=(5, 1000)):
        y = 20 * ramp(1000, 480, width) + 30 * ramp(1000, 520, width) + noise
        found = BreakDetector().fit(y).breakpoints_
        assert np.abs(found[:, None] - [480 + width / 2, 520 + width / 2]).min(0).max() <= 5


def test_outliers_beside_a_vast_step_are_pulled_in():
    rng = np.random.default_rng(0)
    y = 70 * ramp(1500, 600, 0) + rng.normal(size=1500)
    y[100::200] += 25
    model = mean_model(y[None], np.ones(1, dtype=bool))
    assert np.abs(without_outliers(model).series[0] - y)[100::200].min() > 15


def test_runs_of_large_errors_are_no_regimes():
    draws = [AWKWARD["ARCH(0.7), 500"](np.random.default_rng(seed)) for seed in range(100)]
    assert sum(BreakDetector().fit(*each.data).n_breaks_ > 0 for each in draws) <= 12


def test_a_short_outage_is_found_although_large_errors_come_in_runs():
    found = 0
    for seed in range(10):
        y = AWKWARD["ARCH(0.7), 500"](np.random.default_rng(seed)).y
        y[300:305] -= 12
        found += {300, 305} <= set(BreakDetector().fit(y).breakpoints_)
    assert found >= 9


def test_outliers_beside_a_changed_slope_get_no_regimes_of_their_own():
    extra_breaks = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(300, 2))
        y = X[:, 0] * (2 - 4 * ramp(300, 150, 0)) + X[:, 1] + 0.1 * rng.normal(size=300)
        y[[20, 63, 101]] += 15, -4, 8
        found = BreakDetector().fit(X, y).breakpoints_
        assert np.abs(found - 150).min() <= 2
        extra_breaks += bool((found < 110).any())
    assert extra_breaks <= 1


def test_rows_that_a_changed_slope_explains_are_not_cleaned_into_regimes():
    right = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = rng.lognormal(sigma=1.5, size=(400, 2))
        y = X[:, 0] * (1 + ramp(400, 150, 0)) + X[:, 1] + rng.normal(size=400)
        right += BreakDetector().fit(X, y).n_breaks_ == 1
    assert right >= 25


def test_an_outage_that_a_regression_fits_exactly_is_found():
    rng = np.random.default_rng([2, 7])  # the row after it happens to have no error either
    X = rng.normal(size=(400, 3))
    y = X.sum(1) + 20 + 0.5 * rng.normal(size=400)
    y[200:212] = 0
    assert BreakDetector().fit(X, y).breakpoints_.tolist() == [200, 212]


def test_a_few_gross_rows_are_found_or_warned_of_even_if_some_are_pulled_in():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(300, 2))
        y = X.sum(1) + 0.3 * rng.normal(size=300)
        y[150:155] += 30 * X[150:155, 0]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            detector = BreakDetector().fit(X, y)
        assert detector.n_breaks_ or any("fails badly" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.BreakLimitWarning")
def test_a_season_of_few_cycles_does_not_absorb_a_huge_pulse():
    rows = np.arange(150)
    pulse = 250 * np.interp(rows, [75, 86, 101, 105], [0, 1, 1, 0.3])
    for seed in range(12):
        shocks = np.random.default_rng(seed).normal(size=150) * np.where(rows < 75, 1, 0.1)
        y = shocks.cumsum() + np.sin(2 * np.pi * rows / 48) + pulse
        found = BreakDetector(season=48).fit(y).breakpoints_
        assert all(np.any(np.abs(found - date) <= 5) for date in (81, 103))


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.BreakLimitWarning")
@pytest.mark.parametrize("end", ["2020-03-24", "2020-05-19"])
def test_a_refitted_model_sees_chicagos_collapse_soon_after(shared_data, end):
    chicago = load_problems(shared_data)["Chicago"]
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    categories = make_column_selector(dtype_include="category")
    columns = make_column_transformer((encoder, categories), remainder=StandardScaler())
    detector = BreakDetector(make_pipeline(columns, Ridge()))
    last = detector.fit(chicago.X[:end], chicago.y[:end]).break_dates_[-1]
    assert pd.Timestamp("2020-03-12") <= last <= pd.Timestamp("2020-03-18")
