"""The default search: its statistics against literal formulas, and what it finds."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from sklearn_breaks import BreakDetector, GMMRegressor, stability_test
from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._search import running_sums
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.score_statistic import calibrate, score_path
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks.datasets import load_nile, make_iv_breaks
from sklearn_breaks.exceptions import BreakLimitWarning, ShortSampleWarning
from tests.detectors.helpers import iv_arrays, iv_model, literal_difference, regression

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.WeakInstrumentWarning")


def bound(estimator, X, y, changing=None):
    return BreakProblem.bind(*read_for(estimator, X, y), changing).model


def test_nile():
    detector = BreakDetector().fit(load_nile())
    assert list(detector.breakpoints_) == [28]
    assert list(detector.break_dates_) == [pd.Period("1899", "Y")]


def test_real_interest_rate(shared_data):
    detector = BreakDetector(time="quarter").fit(
        pd.read_csv(shared_data / "real_interest_rate.csv")
    )
    assert list(detector.breakpoints_) == [47, 79]
    means = [estimator.params_[0] for estimator in detector.estimators_]
    assert means == pytest.approx([1.355, -1.796, 5.643], abs=5e-4)


@pytest.mark.parametrize("changing", [None, ["x"], ["intercept"]])
@pytest.mark.parametrize("block", [2**18, 1])
def test_difference_statistic_is_the_literal_one(changing, block, monkeypatch):
    monkeypatch.setattr(running_sums, "_BLOCK_ELEMENTS", block)
    X, y, _ = make_iv_breaks("separate", 400, random_state=0)
    model = bound(iv_model(), X, y, changing)
    splits = np.arange(40, 361, 4)
    found = FirstStepCriterion(model).path(0, 400, splits) * model.residual_scale**2
    expected = [literal_difference(*iv_arrays(X), y, (0, k, 400), model.changing) for k in splits]
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9)


def test_difference_statistic_with_many_columns():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(300, 20)), rng.normal(size=300)
    model, x = bound(GMMRegressor(), X, y), np.hstack([np.ones((300, 1)), X])
    splits = np.arange(50, 251, 10)
    expected = [literal_difference(x, x, y, (0, k, 300)) for k in splits]
    found = FirstStepCriterion(model).path(0, 300, splits) * model.residual_scale**2
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize(("changing", "tested"), [(None, [0, 1]), (["x"], [1])])
@pytest.mark.parametrize("block", [2**18, 1])
def test_score_statistic_is_the_literal_one(changing, tested, block, monkeypatch):
    monkeypatch.setattr(running_sums, "_BLOCK_ELEMENTS", block)
    X, y, _ = make_iv_breaks("first-stage-only", 400, heteroskedastic=True, random_state=1)
    x, z = iv_arrays(X)
    fitted = z @ np.linalg.lstsq(z, x)[0]
    scores = fitted * (y.to_numpy() - x @ np.linalg.solve(fitted.T @ x, fitted.T @ y))[:, None]
    splits, expected = np.arange(60, 341, 7), []
    for k in splits:
        # The partial sum, to first order, is each row's score times its weight here.
        share = fitted[:k].T @ x[:k] @ np.linalg.inv(fitted.T @ x)
        influence = np.vstack([scores[:k] @ (np.eye(2) - share).T, -scores[k:] @ share.T])[
            :, tested
        ]
        total = scores[:k, tested].sum(0)
        expected.append(total @ np.linalg.solve(influence.T @ influence, total))
    found, df = score_path(bound(iv_model(), X, y, changing), splits)
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    assert df == len(tested)


@pytest.mark.parametrize(
    "design",
    [
        "no-break",
        "one-break",
        "two-unequal",
        "two-equal",
        "three-breaks",
        "first-stage-only",
        "coincidental",
        "separate",
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DriftWarning")  # of a missed break
def test_counts_the_thesis_designs(design):
    samples = [make_iv_breaks(design, 140, random_state=seed) for seed in range(40)]
    right = [BreakDetector(iv_model()).fit(X, y).n_breaks_ == len(truth) for X, y, truth in samples]
    assert np.mean(right) >= 0.9


def test_calibration_gives_the_chi_square_tail_near_an_end():
    rng, split = np.random.default_rng(0), np.array([30])
    paths = [
        score_path(bound(None, rng.normal(size=(200, 8)), None), split)[0] for _ in range(1500)
    ]
    critical = stats.chi2(8).isf(0.05)
    assert np.mean(np.greater(paths, critical)) < 0.035
    assert 0.035 <= np.mean(calibrate(np.array(paths), 8, split, 200) > critical) <= 0.065


def ar1(rng, n, rho):
    return signal.lfilter([1.0], [1.0, -rho], rng.normal(size=n + 50))[50:]


NULLS = {
    "persistent": lambda rng, n: (ar1(rng, n, 0.8), ar1(rng, n, 0.8)),
    "variance triples": lambda rng, n: (
        ar1(rng, n, 0),
        ar1(rng, n, 0) * np.linspace(1, 9, n) ** 0.5,
    ),
    "variance jumps": lambda rng, n: (
        ar1(rng, n, 0),
        ar1(rng, n, 0) * (1 + 2 * (np.arange(n) > 0.7 * n)),
    ),
    "trend": lambda rng, n: (np.arange(n) * 1.0, ar1(rng, n, 0)),
}


@pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.DriftWarning",
    "ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning",
    "ignore::sklearn_breaks.exceptions.BreakLimitWarning",
)
@pytest.mark.parametrize("case", NULLS)
def test_false_alarms_are_rare(case):
    rng = np.random.default_rng(0)
    samples = (NULLS[case](rng, 200) for _ in range(150))
    assert np.mean([BreakDetector().fit(x[:, None], y).n_breaks_ > 0 for x, y in samples]) <= 0.1


@pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.DriftWarning",
    "ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning",
    "ignore::sklearn_breaks.exceptions.WeakInstrumentWarning",
    "ignore::sklearn_breaks.exceptions.BreakLimitWarning",
)
def test_finds_a_change_that_is_undone_under_serial_correlation():
    samples = [
        make_iv_breaks("two-equal", 140, autocorrelation=0.5, random_state=s) for s in range(100)
    ]
    assert (
        np.mean([BreakDetector(iv_model()).fit(X, y).n_breaks_ == 2 for X, y, _ in samples]) >= 0.7
    )


@pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.DriftWarning",
    "ignore::sklearn_breaks.exceptions.BreakLimitWarning",
)
@pytest.mark.parametrize("n", [100, 400])
def test_a_jump_that_does_not_fit_the_trim_hides_nothing(n):
    rows, noise = np.arange(n), np.random.default_rng(0).normal(size=n)
    late = 20 * (rows >= 0.9 * n) + noise
    detector = BreakDetector(trim=0.15)
    assert list(detector.fit(late).breakpoints_) == [0.85 * n]
    assert n // 2 in detector.fit(10 * (rows >= n // 2) + late).breakpoints_
    assert detector.fit(10 * (rows * 8 // n) + noise).n_breaks_ >= 3


def test_summary_tells_persistence_from_short_regimes():
    rng = np.random.default_rng(0)
    teeth = 4 * (np.arange(400) * 12 // 400 % 2) + rng.normal(size=400)
    assert "errors are persistent" not in BreakDetector().fit(teeth).summary()
    assert "errors are persistent" in BreakDetector().fit(ar1(rng, 400, 0.9)).summary()


def test_finds_many_breaks():
    breaks = list(range(100, 1200, 100))
    X, y, _ = regression(1200, breaks, noise=1.0)
    assert list(BreakDetector(trim=0.03).fit(X, y).breakpoints_) == pytest.approx(breaks, abs=1)


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.TrendWarning")  # a faint break
def test_first_test_is_the_auto_stability_test():
    X, y, _ = make_iv_breaks("one-break", 200, break_scale=0.3, random_state=3)
    first = (
        BreakDetector(iv_model(), search="sequential", trim=0.15).fit(X, y).segment_tests_.iloc[0]
    )
    result = stability_test(iv_model(), X, y)
    assert (first.start, first.stop) == (0, 200)
    assert (first.statistic, first.pvalue) == pytest.approx((result.statistic, result.pvalue))


def test_no_break_is_a_normal_answer():
    X, y, _ = regression(breaks=())
    detector = BreakDetector().fit(X, y)
    assert detector.n_breaks_ == len(detector.pvalues_) == len(detector.break_dates_) == 0
    assert detector.confidence_intervals().shape == (0, 2)
    assert not detector.predict(X + 1).any()
    assert "none" in detector.summary()


def test_records_the_order_of_detection():
    y = np.repeat([0.0, 1.0, 9.0, 6.0], 50) + 0.01 * np.random.default_rng(0).normal(size=200)
    for search in ("sequential", "binary"):
        detector = BreakDetector(n_breaks=3, search=search).fit(y)
        assert list(detector.breakpoints_) == [50, 100, 150]
        assert list(detector.detection_order_) == [2, 0, 1]


def test_several_series_share_their_breaks():
    rng = np.random.default_rng(0)
    means = np.repeat([[0, 0, 5], [4, 0, 5], [4, 4e6, 5]], [60, 80, 60], axis=0)
    X = means + rng.normal(size=(200, 3)) * [1, 1e6, 1]
    detector = BreakDetector().fit(X)
    assert list(detector.breakpoints_) == [60, 140]
    np.testing.assert_allclose(detector.estimators_[1].params_, X[60:140].mean(0))
    np.testing.assert_allclose(detector.estimators_[1].std_errors_, X[60:140].std(0) / 80**0.5)
    assert detector.score(X) > 0.4


@pytest.mark.parametrize("search", ["sequential", "global"])
def test_every_count_that_fits_can_be_asked_for(search):
    X, y, _ = regression(100, breaks=(37,))
    with pytest.warns(BreakLimitWarning, match="break at .*37"):
        detector = BreakDetector(n_breaks=4, trim=0.2, search=search).fit(X, y)
    assert list(detector.breakpoints_) == [20, 40, 60, 80]
    with pytest.raises(ValueError, match="at most 4 breaks"):
        BreakDetector(n_breaks=5, trim=0.2, search=search).fit(X, y)


@pytest.mark.parametrize(
    "options", [{}, {"search": "global"}, {"search": "binary"}, {"min_size": 9}]
)
def test_too_short_for_any_split(options):
    X, y, _ = regression(17 if "min_size" in options else 7, breaks=(4,))
    with pytest.warns(ShortSampleWarning, match="too short for any split"):
        assert BreakDetector(**options).fit(X, y).n_breaks_ == 0


def test_warns_at_the_most_breaks_allowed():
    X, y, _ = regression(180, breaks=(60, 120))
    with pytest.warns(BreakLimitWarning, match="raise max_breaks"):
        BreakDetector(max_breaks=2).fit(X, y)
    with pytest.warns(BreakLimitWarning, match="lower trim"):
        BreakDetector(trim=0.3).fit(X, y)
    assert BreakDetector(max_breaks=3).fit(X, y).n_breaks_ == 2


def test_bootstrap_finds_the_breaks_reproducibly():
    X, y, truth = make_iv_breaks("one-break", 140, random_state=0)
    first, second = (
        BreakDetector(iv_model(), n_bootstrap=59, random_state=1).fit(X, y) for _ in "ab"
    )
    assert list(first.breakpoints_) == pytest.approx(truth, abs=2)
    assert list(first.pvalues_) == [1 / 60]
    pd.testing.assert_frame_equal(first.segment_tests_, second.segment_tests_)
    with pytest.raises(ValueError, match="at least 20 draws"):
        BreakDetector(n_bootstrap=10).fit(X, y)


def test_tests_take_the_detectors_default_models():
    first = BreakDetector(search="sequential", trim=0.15).fit(load_nile()).segment_tests_.iloc[0]
    assert stability_test(None, load_nile()["volume"]).statistic == pytest.approx(first.statistic)
    X, y, _ = regression()
    assert stability_test(None, X, y).statistic == stability_test(GMMRegressor(), X, y).statistic
