"""Dating all breaks at once, information criteria, and partial change."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sklearn_breaks import BreakDetector, GMMRegressor
from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._search.dynamic_program import DynamicProgram
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.segment_cost import FirstStepCriterion
from sklearn_breaks._search.segment_gains import SegmentGains, segment_gains
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks.datasets import load_nile, make_iv_breaks
from tests.detectors.helpers import (
    brute_force,
    iv_arrays,
    iv_model,
    literal_difference,
    partitions,
    regression,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.WeakInstrumentWarning")
STRUCCHANGE = json.loads((Path(__file__).parent / "reference" / "strucchange.json").read_text())


def sum_of_squares(detector, X, y):
    return (1 - detector.score(X, y)) * np.var(y) * len(y)


@pytest.mark.parametrize("name", STRUCCHANGE)
@pytest.mark.filterwarnings("ignore:The data point to a break")  # the counts are forced
def test_equals_strucchange(name, request):
    case = STRUCCHANGE[name]
    if name == "nile":
        y = load_nile()["volume"].to_numpy()
    elif name == "real_rate":
        y = pd.read_csv(request.getfixturevalue("shared_data") / "real_interest_rate.csv")[
            "rate"
        ].to_numpy()
    else:
        y = np.array(case["y"])
    data = (np.array(case["X"]), y) if "X" in case else (y,)
    for expected, rss in zip(case["breakpoints"], case["rss"], strict=True):
        detector = BreakDetector(search="global", n_breaks=len(expected), trim=case["trim"]).fit(
            *data
        )
        assert list(detector.breakpoints_) == expected
        assert detector.is_optimal_
        assert sum_of_squares(detector, data[0], y) == pytest.approx(rss, rel=1e-6)


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.RankWarning")
@pytest.mark.parametrize("n_breaks", [1, 2, 3])
@pytest.mark.parametrize("kind", ["intercept", "no intercept", "dummy"])
def test_least_squares_equals_brute_force(kind, n_breaks):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(32, 2)), rng.normal(size=32)
        if kind == "dummy":
            X[:, 1] = np.arange(32) >= 13
        x = X if kind == "no intercept" else np.column_stack([np.ones(32), X])
        model = GMMRegressor(fit_intercept=kind != "no intercept")
        detector = BreakDetector(model, search="global", n_breaks=n_breaks, min_size=5).fit(X, y)
        assert list(detector.breakpoints_) == brute_force(x, x, y, 5, n_breaks)


@pytest.mark.parametrize("n_breaks", [1, 2, 3])
@pytest.mark.parametrize("design", ["no-break", "two-unequal", "separate"])
@pytest.mark.filterwarnings("ignore:The data point to a break")  # the counts are forced
def test_instrumented_equals_brute_force(design, n_breaks):
    for seed in range(3):
        X, y, _ = make_iv_breaks(design, 44, random_state=seed)
        detector = BreakDetector(iv_model(), search="global", n_breaks=n_breaks, min_size=8).fit(
            X, y
        )
        assert list(detector.breakpoints_) == brute_force(*iv_arrays(X), y, 8, n_breaks)
        assert detector.is_optimal_


def test_several_series_equal_brute_force():
    X = np.random.default_rng(0).normal(size=(40, 2)) @ [[1, 0.8], [0, 1]]
    white = X @ np.linalg.cholesky(np.linalg.inv(np.cov(X.T)))
    best = min(
        partitions(40, 5, 2),
        key=lambda edges: sum((b - a) * white[a:b].var(0).sum() for a, b in pairwise(edges)),
    )
    assert (
        tuple(BreakDetector(search="global", n_breaks=2, min_size=5).fit(X).breakpoints_)
        == best[1:-1]
    )


@pytest.mark.parametrize("size", [0.0, 0.5, 3.0])
@pytest.mark.parametrize("trim", [0.03, 0.15])
def test_skipping_hopeless_starts_changes_no_total(size, trim):
    X, y, regimes = regression(900, breaks=(200, 430, 500), noise=10.0)
    study = BreakProblem.bind(*read_for(None, X, y + 10 * size * regimes % 17))
    criterion, cuts = FirstStepCriterion(study.model), study.cuts(trim)
    fast, plain = (
        DynamicProgram(kind(criterion, cuts.allowed, np.zeros(3)), cuts, 5, Workers()).best
        for kind in (segment_gains, SegmentGains)
    )
    np.testing.assert_allclose(fast, plain, rtol=1e-9)


def test_repeated_timestamps_equal_brute_force():
    rng = np.random.default_rng(0)
    days = np.sort(rng.integers(0, 20, 45))
    X, y = pd.DataFrame({"day": days, "a": rng.normal(size=45)}), rng.normal(size=45)
    x = np.column_stack([np.ones(45), X["a"]])
    allowed = [e for e in partitions(45, 6, 3) if all(days[k] > days[k - 1] for k in e[1:-1])]
    best = max(allowed, key=lambda edges: literal_difference(x, x, y, edges))
    detector = BreakDetector(search="global", n_breaks=3, min_size=6, time="day").fit(X, y)
    assert tuple(detector.breakpoints_) == best[1:-1]


def test_refuses_quadratic_work_at_once():
    y = np.random.default_rng(0).normal(size=1_000_000)
    with pytest.raises(ValueError, match=r"limited to about .* search='sequential'"):
        BreakDetector(search="global", n_breaks=3).fit(y)


@pytest.mark.parametrize("name", ["bic", "hq", "lwz"])
def test_criteria_are_the_textbook_ones_for_least_squares(name):
    X, y, _ = regression(150, breaks=(50, 100), noise=3.0)
    detector = BreakDetector(search="global", criterion=name, max_breaks=4).fit(X, y)
    expected = []
    for m in range(5):
        ssr = sum_of_squares(BreakDetector(search="global", n_breaks=m).fit(X, y), X, y)
        size = 3 * (m + 1) + 3 * m
        penalty = {
            "bic": size * np.log(150),
            "hq": 2 * size * np.log(np.log(150)),
            "lwz": 0.299 * size * np.log(150) ** 2.1 - 150 * np.log(150 - size),
        }
        expected.append(150 * np.log(ssr) + penalty[name])
    np.testing.assert_allclose(np.diff(detector.criterion_values_), np.diff(expected), rtol=1e-7)
    assert detector.n_breaks_ == 2


@pytest.mark.parametrize("search", ["sequential", "binary", "global"])
@pytest.mark.parametrize("name", ["bic", "hq", "lwz"])
def test_criteria_ignore_a_break_in_the_first_stage(name, search):
    for design in ("first-stage-only", "separate"):
        X, y, truth = make_iv_breaks(design, 300, random_state=0)
        detector = BreakDetector(iv_model(), criterion=name, search=search, max_breaks=4).fit(X, y)
        assert list(detector.breakpoints_) == pytest.approx(truth, abs=3)


def partial_change(n=200, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 2)) + 1, columns=["a", "b"])
    slope = np.select([np.arange(n) < 0.3 * n, np.arange(n) < 0.7 * n], [1.0, -1.0], 2.0)
    return X, 3 + slope * X["a"] + 0.5 * X["b"] + 0.3 * rng.normal(size=n)


@pytest.mark.parametrize("search", ["sequential", "global"])
def test_partial_change_shares_the_other_coefficients(search):
    X, y = partial_change()
    detector = BreakDetector(changing=["a"], search=search, alpha=0.001).fit(X, y)
    assert list(detector.breakpoints_) == pytest.approx([60, 140], abs=1)

    assert list(detector.get_feature_names_out()) == ["regime0__a", "regime1__a", "regime2__a", "b"]
    design = np.column_stack([np.ones(200), detector.transform(X)])
    coefficients = np.linalg.lstsq(design, y)[0]
    influence = np.linalg.pinv(design) * (y.to_numpy() - design @ coefficients)
    errors = np.sqrt((influence**2).sum(1))
    for i, estimator in enumerate(detector.estimators_):
        np.testing.assert_allclose(estimator.params_, coefficients[[0, 1 + i, 4]])
        np.testing.assert_allclose(estimator.std_errors_, errors[[0, 1 + i, 4]])


@pytest.mark.parametrize("changing", [["a"], ["intercept"], ["intercept", "b"]])
def test_partial_change_matches_brute_force(changing):
    X, y = partial_change(40)
    x, mask = np.column_stack([np.ones(40), X]), np.isin(["intercept", "a", "b"], changing)
    detector = BreakDetector(changing=changing, search="global", n_breaks=2, min_size=6).fit(X, y)
    assert list(detector.breakpoints_) == brute_force(x, x, y, 6, 2, mask)
    assert not detector.is_optimal_  # found, but not proved


def test_partial_change_with_instruments():
    X, y, truth = make_iv_breaks("two-equal", 300, random_state=0)
    detector = BreakDetector(iv_model(), changing="intercept").fit(X, y)
    assert list(detector.breakpoints_) == pytest.approx(truth, abs=2)
    assert len({estimator.coef_[0] for estimator in detector.estimators_}) == 1
    assert list(detector.get_feature_names_out()) == [*X.columns, "regime0", "regime1", "regime2"]
