"""Latencies, intermittent demand and other series whose spread moves with their mean."""

import warnings

import numpy as np
import pytest

from benchmarks.ordinary_designs import SKEWED
from sklearn_breaks import BreakDetector, stability_test
from sklearn_breaks._noise.outliers import is_intermittent
from sklearn_breaks._search.skewed import _bounded, is_skewed
from sklearn_breaks.exceptions import DoubtfulBreakWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.DriftWarning",
    "ignore::sklearn_breaks.exceptions.BreakLimitWarning",
    "ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning",
)
CHANGING = [name for name in SKEWED if not name.startswith("no break")]


def draws(names, count):
    return [SKEWED[name](np.random.default_rng(seed)) for name in names for seed in range(count)]


@pytest.mark.parametrize("options", [{}, {"season": 7}])
def test_a_multiple_of_the_mean_is_found_and_covered(options):
    samples = draws(CHANGING, 10)
    right = covered = 0
    for draw in samples:
        detector = BreakDetector(**options).fit(*draw.data)
        if detector.n_breaks_ == 1:
            ((lower, upper),) = detector.confidence_intervals()
            right += 1
            covered += lower <= draw.breaks[0] <= upper
    assert right >= 0.85 * len(samples)
    assert covered >= 0.85 * right


def test_false_alarms_are_rare():
    samples = draws(SKEWED.keys() - CHANGING, 50)
    assert sum(BreakDetector().fit(*draw.data).n_breaks_ > 0 for draw in samples) <= 10


def test_the_stability_test_rejects_or_points_to_the_search():
    for draw in draws(CHANGING, 2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            pvalue = stability_test(None, draw.y).pvalue
        assert pvalue < 0.05 or any("default search finds" in str(each.message) for each in caught)


def test_regressors_do_not_hide_a_change_in_silence():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        rate = np.where(np.arange(600) < 400, 0.05, 0.4)
        y = (rng.random(600) < rate) * rng.gamma(2, 3, 600)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DoubtfulBreakWarning)
            detector = BreakDetector().fit(rng.normal(size=(600, 2)), y)
        assert detector.n_breaks_ or any("too skewed" in str(each.message) for each in caught)


def test_skew_is_of_spikes_and_not_of_steps():
    shocks = np.random.default_rng(0).lognormal(size=1000)
    walk = (shocks - shocks.mean()).cumsum()
    series = np.array([shocks, -shocks, np.log(shocks), walk])
    assert is_skewed(series).tolist() == [True, True, False, False]


def test_a_series_that_rests_for_long_stretches_is_not_intermittent():
    rng = np.random.default_rng(0)
    sizes = rng.gamma(2, size=480)
    series = sizes * [rng.random(480) < 0.1, np.arange(480) % 24 < 8, np.arange(480) > 300]
    assert is_intermittent(series).tolist() == [True, False, False]


def demand(rng, n, rate, mean):
    return (rng.random(n) < rate) * rng.gamma(2, mean / 2, n).round()


def is_one_break_near(detector, row):
    return detector.n_breaks_ == 1 and abs(detector.breakpoints_[0] - row) < 30


@pytest.mark.parametrize("trend", [False, "auto"])
@pytest.mark.parametrize(
    "later", [(0.2, 25), (0.2, 1), (0.0, 5)], ids=["larger", "smaller", "none"]
)
def test_a_change_in_intermittent_demand_is_found(later, trend):
    rng = np.random.default_rng(0)
    samples = [np.append(demand(rng, 250, 0.2, 5), demand(rng, 200, *later)) for _ in range(20)]
    assert sum(is_one_break_near(BreakDetector(trend=trend).fit(y), 250) for y in samples) >= 15


def test_a_trend_that_absorbs_the_end_of_demand_gets_a_warning():
    rng = np.random.default_rng(0)
    n_silent = 0
    for _ in range(20):
        y = np.append(demand(rng, 250, 0.25, 10), np.zeros(150))
        with warnings.catch_warnings(record=True, action="always") as caught:
            detector = BreakDetector(trend=True).fit(y)
        n_silent += not (detector.n_breaks_ or caught)
    assert n_silent <= 3


def test_the_transform_leaves_a_slight_move_of_the_bulk_slight():
    rng = np.random.default_rng(0)
    y = np.where(rng.random(2000) < 0.1, 1000.0, rng.normal(size=2000) + (np.arange(2000) > 900))
    scores = _bounded(y)[y < 1000]
    assert np.ptp(scores) < 0.1
