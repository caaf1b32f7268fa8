"""The default search on ordinary data. benchmarks/ordinary_data.py measures the rates in full."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from benchmarks import ordinary_designs as designs
from sklearn_breaks import GMM, BreakDetector, diagnose, stability_test
from sklearn_breaks.datasets import load_nile, make_iv_breaks
from sklearn_breaks.exceptions import BreakLimitWarning, ShortSampleWarning
from tests.detectors.helpers import iv_model

ALL = designs.STABLE | designs.AWKWARD | designs.BREAKING | designs.OBVIOUS | designs.SIGNALS
ignore_drift = pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DriftWarning")


def draws(name, count):
    return [ALL[name](np.random.default_rng([seed, 7])) for seed in range(count)]


def step(n, place, size, seed=0):
    return np.random.default_rng(seed).normal(size=n) + size * (np.arange(n) >= place)


@pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.DriftWarning",
    "ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning",
    "ignore::sklearn_breaks.exceptions.BreakLimitWarning",
)
def test_stable_data_seldom_get_a_break():
    names = [
        "AR(2) (0.3, 0.5), 500",
        "AR of 0.7 at lag 7, 700",
        "random walk, 300",
        "random walk of t(3), 300",
        "a sine of period 52, 312",
        "t(3), 500",
        "2% outliers of 10 sd, 500",
        "binary at 2%, 1,000",
        "five AR(0.8) regressors and errors, 200",
        "trend and three harmonics, 72",
    ]
    alarms = [
        sum(BreakDetector().fit(*draw.data).n_breaks_ > 0 for draw in draws(name, 20))
        for name in names
    ]
    # Pooled, this fails 98% of the time at a rate of 13%, and 2% of the time at 5%.
    assert sum(alarms) <= 16
    assert max(alarms) <= 5


@ignore_drift
@pytest.mark.parametrize(
    "name",
    [
        "2 sd at 1%, white",
        "2 sd at 95%, AR(0.5)",
        "ten of 3 sd, white",
        "60-row pulse of 2 sd, white",
        "10 sd anywhere in 20 rows",
        "three plateaus in 20 rows",
        "10 sd, four regressors, 30 rows",
        "10 sd beside a cycle, 200",
        "3 sd beside 100 sd, 300",
        "2 sd among outliers of 100 sd, 300",
    ],
)
def test_breaks_are_counted_and_covered(name):
    covered = []
    for draw in draws(name, 10):
        detector = BreakDetector().fit(*draw.data)
        if detector.n_breaks_ == len(draw.breaks):
            low, high = detector.confidence_intervals().T
            covered.append(np.mean((low <= draw.breaks) & (draw.breaks <= high)))
    assert len(covered) >= 8
    assert np.mean(covered) >= 0.85


@ignore_drift
def test_declaring_independence_finds_what_passes_for_persistence():
    found = [
        [BreakDetector(noise=noise).fit(draw.y).n_breaks_ for noise in ("auto", "independent")]
        for draw in draws("teeth10", 5)
    ]
    assert np.median(found, axis=0).tolist() == [0, 13]


@ignore_drift
def test_a_jump_in_a_random_walk_is_dated_to_the_row():
    y = np.random.default_rng(0).normal(size=300).cumsum() + 25 * (np.arange(300) >= 200)
    assert BreakDetector().fit(y).confidence_intervals().tolist() == [[200, 200]]


@ignore_drift
def test_a_collapse_over_a_few_rows_of_persistent_noise_is_found():
    rng = np.random.default_rng(0)
    y = rng.standard_t(4, size=500).cumsum() - 5 * np.clip(np.arange(500) - 400, 0, 8)
    found = BreakDetector().fit(y).breakpoints_
    assert len(found)
    assert found[0] >= 400
    assert found[-1] <= 409


@ignore_drift
def test_a_jump_that_may_be_one_shock_is_mentioned():
    shocks = np.random.default_rng(0).normal(size=300)
    shocks[200] = 8
    with pytest.warns(UserWarning, match="jump at '200'.*a large shock"):
        assert BreakDetector().fit(signal.lfilter([1], [1, -0.97], shocks)).n_breaks_ == 0


def test_a_short_stretch_of_slow_noise_is_seldom_taken_for_regimes():
    samples = draws("AR(0.95) plus white, 200", 40)
    with pytest.warns(
        UserWarning, match="may break at .* persistent noise|A trend explains|not stable"
    ) as caught:
        counts = [BreakDetector().fit(*draw.data).n_breaks_ for draw in samples]
    # The likelihood alone prefers regimes in two samples of five. Those that it loses get a word.
    assert np.count_nonzero(counts) <= 10
    assert sum("may break" in str(w.message) or "drifts" in str(w.message) for w in caught) >= 20


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.WeakInstrumentWarning")
def test_a_late_break_with_instruments():
    X, y, _ = make_iv_breaks("no-break", 600, random_state=0)
    y[570:] += 3 * X["x"][570:]
    assert BreakDetector(iv_model()).fit(X, y).breakpoints_ == pytest.approx([570], abs=2)


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning")
@ignore_drift
def test_a_change_in_the_rate_of_rare_events():
    rates = np.where(np.arange(900) < 540, 0.015, 0.13)
    events = 1.0 * (np.random.default_rng(0).random((60, 900)) < rates)
    found = [BreakDetector().fit(each).breakpoints_ for each in events]
    single = [dates[0] for dates in found if len(dates) == 1]
    assert len(single) >= 0.85 * len(found)
    assert np.median(single) == pytest.approx(540, abs=10)


def test_a_late_break_in_a_moment_function():
    counts = np.random.default_rng(0).poisson(np.where(np.arange(600) < 575, 3, 12), (8, 600))
    detector = BreakDetector(GMM(lambda theta, X, y: X - np.exp(theta), [1.0]))
    found = [detector.fit(each[:, None]).breakpoints_.tolist() for each in counts]
    assert sum(dates == pytest.approx([575], abs=2) for dates in found) >= 7


def test_a_given_count_may_use_short_regimes_but_no_outlier():
    y = step(400, 390, 4)
    y[100] = 1000
    assert BreakDetector(n_breaks=1).fit(y).breakpoints_.tolist() == [390]


def test_table_of_breaks():
    detector = BreakDetector().fit(load_nile())
    table = detector.breaks_
    assert list(table) == ["date", "position", "lower", "upper", "pvalue", "changed"]
    low, high = load_nile().index[detector.confidence_intervals()[0]]
    expected = [detector.break_dates_[0], 28, low, high, detector.pvalues_[0], "level"]
    assert table.iloc[0].tolist() == expected
    assert list(BreakDetector().fit(step(100, 0, 0)).breaks_) == list(table)
    assert not hasattr(BreakDetector(), "breaks_")


def test_table_names_the_coefficient_that_moved():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 2)) * [1000, 1], columns=["price", "ads"])
    y = 0.003 * X["price"] * (X.index >= 100) + 3 * (X.index >= 200) + rng.normal(size=300)
    assert BreakDetector().fit(X, y).breaks_["changed"].tolist() == ["price", "intercept"]


def test_real_rate(shared_data):
    rate = pd.read_csv(shared_data / "real_interest_rate.csv")["rate"]
    assert {47, 79} <= set(BreakDetector().fit(rate).breakpoints_)


@pytest.mark.parametrize(
    "options",
    [
        {"trim": 0.15},
        {"min_size": 30},
        {"search": "global", "n_breaks": 1},
        {"criterion": "bic"},
        {"statistic": "wald"},
    ],
    ids=str,
)
def test_a_limit_that_holds_a_date_back_warns_and_widens_the_interval(options):
    with pytest.warns(BreakLimitWarning, match="break at '380'.*Lower trim or min_size"):
        detector = BreakDetector(**options).fit(step(400, 380, 8))
    assert detector.breakpoints_[-1] <= 400 - detector.min_size_ < 380
    assert detector.confidence_intervals()[-1, 1] >= 380


def test_two_last_rows_are_too_few_for_a_regime_but_are_mentioned():
    with pytest.warns(BreakLimitWarning, match="break at '298'.*end_of_sample_test"):
        assert BreakDetector().fit(step(300, 298, 50)).n_breaks_ == 0


def test_the_tests_warn_of_a_break_in_their_trim():
    y = step(400, 392, 5)
    with pytest.warns(BreakLimitWarning, match="break at '392'"):
        stability_test(None, y)
    assert diagnose(None, y, trim="auto").breakpoints.tolist() == [392]


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.BreakLimitWarning")
@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning")
@ignore_drift
def test_stability_test_shares_the_model_of_the_noise():
    series = [draw.y for draw in draws("AR of 0.7 at lag 7, 700", 20)]
    assert sum(stability_test(None, y).pvalue < 0.05 for y in series) <= 3
    assert sum(stability_test(None, y, noise="independent").pvalue < 0.05 for y in series) >= 10


def test_stability_test_warns_where_a_side_may_have_no_event():
    events = np.zeros(1000)
    events[np.random.default_rng(0).choice(1000, 15, replace=False)] = 1
    with pytest.warns(ShortSampleWarning, match="as skewed as rare events"):
        stability_test(None, events)


def test_a_change_of_variance_is_found_on_request():
    rows = np.arange(600)
    y = np.random.default_rng(0).normal(size=600) * (1 + (rows >= 400)) + 3 * (rows >= 200)
    assert BreakDetector().fit(y).breakpoints_ == pytest.approx([200], abs=2)
    table = BreakDetector(variance=True).fit(y).breaks_
    assert table["changed"].tolist() == ["level", "variance"]
    assert table["lower"][1] <= 400 <= table["upper"][1]


def test_level_and_variance_that_change_together_are_one_break():
    after = np.arange(400) >= 200
    y = np.random.default_rng(0).normal(size=400) * (1 + 2 * after) + 5 * after
    assert BreakDetector(variance=True).fit(y).breaks_["changed"].tolist() == ["level"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trim": "none"}, "trim, unless it is a share"),
        ({"noise": "iid"}, "noise must be one of 'auto', 'independent'"),
        ({"trend": "linear"}, "trend, unless it is True or False"),
        ({"season": 1}, "at least 2 steps"),
        ({"season": "weekly"}, "season, unless it is a period"),
        ({"variance": "auto"}, "variance must be True or False"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        BreakDetector(**options).fit(step(50, 0, 0))
