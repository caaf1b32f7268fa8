"""Weights over the dates, a finite distance, the further LM statistics, and each side alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import inv, solve
from scipy import optimize, stats

from sklearn_breaks import (
    GMM,
    HAC,
    GELRegressor,
    GMMRegressor,
    ResidualMoments,
    diagnose,
    sowell_test,
    stability_test,
)
from tests.stability import literal

X, y = literal.iv_sample(n=240)
x, z = literal.with_ones(X[:, :1]), literal.with_ones(X[:, 1:])
IV = {"endog": [0], "instruments": [1, 2]}
MODEL = GMMRegressor(**IV)
SPLIT = 117
DAYS = pd.date_range("2020-01-01", periods=240)
BUMP = np.exp(-(((np.arange(240) - 100) / 20) ** 2))
SIDES = {"overidentifying-before": slice(SPLIT), "overidentifying-after": slice(SPLIT, None)}


@pytest.mark.parametrize("weights", [None, BUMP], ids=["equal", "bump"])
def test_the_exponential_at_a_finite_distance(weights):
    result = stability_test(MODEL, X, y, functional="exp", distance=3, date_weights=weights)
    path = stability_test(MODEL, X, y).path
    mean = np.average(np.exp(0.75 * path / 2), weights=None if weights is None else BUMP[36:205])
    assert result.statistic == pytest.approx(np.log(mean))


def test_the_distance_runs_from_the_mean_to_the_exponential():
    for distance, functional in ((1e-4, "ave"), (1e4, "exp")):
        found = stability_test(MODEL, X, y, functional="exp", distance=distance).pvalue
        expected = stability_test(MODEL, X, y, functional=functional).pvalue
        assert found == pytest.approx(expected, abs=0.006)


def test_sowell():
    path = sowell_test(MODEL, X, y, hypothesis="all").path
    result = sowell_test(MODEL, X, y, hypothesis="all", date_weights=BUMP)
    assert result.statistic == pytest.approx(np.average(path, weights=BUMP[1:]))
    result = sowell_test(MODEL, X, y, statistic="E", distance=1)
    path = np.append(result.path, 0.0)  # the bridge ends at zero
    assert result.statistic == pytest.approx(np.log(np.mean(np.exp(path / 4))))


def test_all_the_weight_on_one_date_is_the_test_at_that_date():
    weights = pd.Series({"2020-04-27": 5})
    result = stability_test(MODEL, pd.DataFrame(X, DAYS), y, functional="ave", date_weights=weights)
    known = stability_test(MODEL, X, y, at=SPLIT)
    assert (result.statistic, result.pvalue) == pytest.approx((known.statistic, known.pvalue))
    assert list(result.candidates) == [SPLIT]


def test_every_way_of_giving_weights_follows_the_clock():
    order = np.random.default_rng(0).permutation(240)
    frame = pd.DataFrame(X, columns=["x", "z1", "z2"]).assign(day=DAYS).iloc[order]
    model = GMMRegressor(["x"], ["z1", "z2"])
    expected = stability_test(MODEL, X, y, functional="ave", date_weights=BUMP).statistic
    for weights in (
        BUMP[order],
        pd.Series(BUMP[order], frame.index),
        pd.Series(BUMP, DAYS)[::-1],
        lambda days: np.exp(-(((days - DAYS[100]).days / 20) ** 2)),
    ):
        options = {"time": "day", "functional": "ave", "date_weights": weights}
        found = stability_test(model, frame, y[order], **options)
        assert found.statistic == pytest.approx(expected)


def test_a_dropped_row_hands_its_weight_to_the_next():
    holed = np.where(np.arange(240) == SPLIT, np.nan, y)
    options = {"functional": "ave", "date_weights": np.arange(240) == SPLIT, "missing": "drop"}
    assert list(stability_test(MODEL, X, holed, **options).candidates) == [SPLIT + 1]


def test_the_bootstrap_uses_the_weights():
    options = {"statistic": "lm", "functional": "ave", "date_weights": np.arange(240) == SPLIT}
    draws = {"n_bootstrap": 19, "random_state": 0}
    weighted = stability_test(MODEL, X, y, **options, **draws)
    known = stability_test(MODEL, X, y, statistic="lm", at=SPLIT, **draws)
    assert weighted.critical_value(0.2) == pytest.approx(known.critical_value(0.2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"functional": "sup", "date_weights": BUMP}, "functional='ave'"),
        ({"at": SPLIT, "date_weights": BUMP}, "at="),
        ({"distance": 2}, "functional='exp'"),
        ({"functional": "exp", "distance": 0}, "distance must be"),
        ({"date_weights": BUMP[1:]}, "each of the 240 rows"),
        ({"date_weights": "2020"}, "each of the 240 rows"),
        ({"date_weights": -BUMP}, "not negative"),
        ({"date_weights": np.arange(240) > 230}, "Lower trim"),
        ({"date_weights": pd.Series({500: 1.0})}, "500.* not among"),
        ({"hypothesis": "overidentifying-after", "changing": [0]}, "share"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        stability_test(MODEL, X, y, **{"functional": "ave", **options})


def test_weight_that_the_trim_cuts_off_is_reported():
    with pytest.warns(UserWarning, match="90% of date_weights lies outside"):
        stability_test(MODEL, X, y, functional="ave", date_weights=np.arange(240) > 200)


@pytest.mark.parametrize(("changing", "indices"), [(None, [0, 1]), ([0], [1])])
@pytest.mark.parametrize("half_width", [0, 2])
def test_lm_from_the_full_sample_fit(half_width, changing, indices):
    smoothing = {"smoothing": "truncated", "bandwidth": half_width} if half_width else {}
    model = GELRegressor(**smoothing, **IV)
    g = literal.smooth(z * (y - model.fit(X, y).predict(X))[:, None], half_width)
    slope = literal.smooth(z[:, :, None] * x[:, None], half_width).sum(0)[:, indices]
    weight = inv((2 * half_width + 1) * g.T @ g)
    share = SPLIT / 240
    score = slope.T @ weight @ (g[:SPLIT].sum(0) - share * g.sum(0))
    expected = score @ solve(slope.T @ weight @ slope, score) / (share * (1 - share))
    found = stability_test(model, X, y, statistic="lm-full", changing=changing).path[SPLIT]
    assert found == pytest.approx(expected, rel=1e-6)


def test_lm_from_the_restricted_split_fit():
    target = np.exp(0.2 * X[:, 0]) + 0.3 * (y - 1 - X[:, 0])
    halves = list(SIDES.values())

    def moments(theta, rows):
        return z[rows] * (target - np.exp(x @ theta))[rows, None]

    def estimate(weights):
        roots = [np.linalg.cholesky(weight).T for weight in weights]

        def gaps(theta):
            return np.ravel([roots[i] @ moments(theta, halves[i]).sum(0) for i in (0, 1)])

        return optimize.least_squares(gaps, [0, 0], xtol=1e-14, ftol=1e-14).x

    first = estimate([inv(z[rows].T @ z[rows]) for rows in halves])
    weights = [inv(moments(first, rows).T @ moments(first, rows)) for rows in halves]
    theta = estimate(weights)
    slopes = [z[rows].T * np.exp(x[rows] @ theta) @ x[rows] for rows in halves]
    multiplier = slopes[0].T @ weights[0] @ moments(theta, halves[0]).sum(0)
    precision = sum(inv(slopes[i].T @ weights[i] @ slopes[i]) for i in (0, 1))
    declared = ResidualMoments(
        lambda theta, X, y: y - np.exp(theta[0] + theta[1] * X[:, 0]),
        lambda theta, X, y: literal.with_ones(X[:, 1:]),
    )
    found = stability_test(GMM(declared, [0, 0]), X, target, statistic="lm-restricted", at=SPLIT)
    assert found.statistic == pytest.approx(multiplier @ precision @ multiplier, rel=1e-4)


@pytest.mark.parametrize("changing", [None, [0]])
@pytest.mark.parametrize(
    ("model", "statistic", "same"),
    [
        (MODEL, "lm-restricted", "lr-restricted"),
        (GMMRegressor(cov="hac"), "lm-restricted", "lr-restricted"),
        (MODEL, "lm-full", "lm"),
        (GELRegressor(**IV), "lm-restricted", "lm"),
    ],
)
def test_statistics_that_coincide(model, statistic, same, changing):
    options = {"changing": changing, "trim": 0.48}
    found = stability_test(model, X, y, statistic=statistic, **options).path
    expected = stability_test(model, X, y, statistic=same, **options).path
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("hypothesis", SIDES)
@pytest.mark.parametrize(
    ("model", "statistic", "own"),
    [
        (GMMRegressor(cov=HAC(bandwidth=2.5), **IV), "wald", "j_test_"),
        (GELRegressor(**IV), "lr", "lr_test_"),
        (GELRegressor(divergence="et", **IV), "lm", "lm_test_"),
    ],
)
def test_one_side_is_that_side_fitted_by_itself(model, statistic, own, hypothesis):
    rows = SIDES[hypothesis]
    expected = getattr(model.fit(X[rows], y[rows]), own).statistic
    found = stability_test(model, X, y, hypothesis=hypothesis, statistic=statistic, at=SPLIT)
    assert (found.statistic, found.df) == pytest.approx((expected, 1), rel=1e-5)
    assert found.pvalue == pytest.approx(stats.chi2(1).sf(found.statistic))


@pytest.mark.parametrize("statistic", ["auto", "implied", "implied-m1"])
def test_the_sides_add_up(statistic):
    before, after, both = (
        stability_test(MODEL, X, y, hypothesis=hypothesis, statistic=statistic, trim=0.45).path
        for hypothesis in (*SIDES, "overidentifying")
    )
    np.testing.assert_allclose(before + after, both)


def leaky(before, after, shift, n=600):
    """The instruments leak into y by these amounts, in a way that leaves the slope alone."""
    z1, z2, v, e = np.random.default_rng(0).standard_normal((4, n))
    is_late = np.arange(n) >= n // 2
    regressor = z1 + z2 + v + 0.5 * e
    leak = np.where(is_late, after, before) * (z1 - z2)
    days = pd.date_range("2020-01-01", periods=n)
    return pd.DataFrame(np.c_[regressor, z1, z2], days), regressor + shift * is_late + leak + e


@pytest.mark.parametrize("shift", [0, 3])
@pytest.mark.parametrize(
    ("leaks", "words"),
    [
        ((0.5, 0), "fail before 2020-1"),
        ((0, 0.5), "on, and show no fault before 2020-1"),
        ((0.5, -0.5), "fail both before 2020-1"),
    ],
)
def test_diagnose_says_where_the_model_fails(leaks, words, shift):
    found = diagnose(MODEL, *leaky(*leaks, shift))
    assert found.verdict == "misspecified"
    assert len(found.breakpoints) == bool(shift)
    assert list(found.regimes["fails"]) == [leak != 0 for leak in leaks]
    assert words in found.explanation
    assert "Each regime by itself" in found.summary()


def test_diagnose_adds_up_the_regimes():
    found = diagnose(MODEL, *leaky(0, 0, 3))
    assert found.verdict == "parameter change"
    assert not found.regimes["fails"].any()
    assert found.regimes["statistic"].sum() == pytest.approx(found.overidentifying.statistic)
    assert diagnose(MODEL, *leaky(0, 0, 0)).regimes is None


def test_a_short_regime_is_not_cleared_of_a_failure_that_it_could_not_show():
    X, target = leaky(0.1, 0.1, 0, n=1000)
    target[-50:] += 8
    assert "the rows are too few to tell" in diagnose(MODEL, X, target, trim=0.04).explanation
