"""A short program for each public class and function of 0.1.0, which every release must run.

They use public names alone, and clear breaks. Expected values come from NumPy, from published
tables, or from R's strucchange.
"""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import sklearn_breaks as sb
from sklearn_breaks import datasets, distributions, exceptions, metrics, plotting

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2020-01-01", periods=200)
Z1, Z2, NOISE, ERROR = RNG.normal(size=(4, 200))
X = pd.DataFrame({"x": Z1 + Z2 + NOISE, "z1": Z1, "z2": Z2}, index=DAYS)
STABLE = 1 + 2 * X["x"] + 0.5 * ERROR
BROKEN = STABLE + 10 * (np.arange(200) >= 120)
ONE = X[["x"]]
ROLES = {"endog": ["x"], "instruments": ["z1", "z2"]}
REGRESSORS = np.column_stack([np.ones(200), X["x"]])
INSTRUMENTS = np.column_stack([np.ones(200), Z1, Z2])
NILE = datasets.load_nile()
CLASSICAL = sb.GMMRegressor(cov="homoskedastic")
COVERED = set()


def program(*names):
    """Record the public names that a test is the program of."""
    COVERED.update(names)
    return lambda test: test


def test_every_released_name_has_a_program():
    released = json.loads((Path(__file__).parent / "signatures-0.1.0.json").read_text())
    is_method = re.compile(r"[A-Z]\w*\.").search
    assert {name for name in released if not is_method(name)} == COVERED


def least_squares(y, rows=slice(None)):
    return np.linalg.lstsq(REGRESSORS[rows], y.to_numpy()[rows])[0]


def sum_of_squares(y, rows=slice(None)):
    return np.sum((y.to_numpy()[rows] - REGRESSORS[rows] @ least_squares(y, rows)) ** 2)


def iv_moments(theta, X, y):
    instruments = np.column_stack([np.ones(len(X)), X[:, 1:]])
    return instruments * (y - line(theta, X))[:, None]


def line(theta, X):
    return theta[0] + theta[1] * X[:, 0]


def moments_at(theta):
    return iv_moments(theta, X.to_numpy(), STABLE.to_numpy())


@program("GMMRegressor")
def test_gmm_regressor():
    model = sb.GMMRegressor(**ROLES, method="2sls").fit(X, STABLE)
    projected = INSTRUMENTS @ np.linalg.lstsq(INSTRUMENTS, REGRESSORS)[0]
    theta = np.linalg.lstsq(projected, STABLE)[0]
    residuals = STABLE.to_numpy() - REGRESSORS @ theta
    influence = np.linalg.pinv(projected) * residuals
    assert_allclose(model.params_, theta)
    assert_allclose([model.intercept_, *model.coef_], theta)
    assert_allclose(model.cov_params_, influence @ influence.T)
    assert_allclose(model.std_errors_, np.linalg.norm(influence, axis=1))
    assert_allclose(model.predict(X), REGRESSORS @ theta)
    assert_allclose(model.score(X, STABLE), 1 - np.mean(residuals**2) / np.var(STABLE))
    assert_allclose(model.implied_probabilities_.sum(), 1)
    assert list(model.param_names_) == ["intercept", "x"]
    assert list(model.feature_names_in_) == ["x", "z1", "z2"]
    assert list(model.first_stage_.index) == ["x"]
    assert (model.n_samples_, model.n_features_in_, model.j_test_.df) == (200, 3, 1)
    assert model.converged_
    assert model.bandwidth_ is None


@program("GMM")
def test_gmm():
    model = sb.GMM(iv_moments, {"a": 0.0, "b": 0.0}, predictor=line, method="iterated")
    model.fit(X, STABLE)
    linear = sb.GMMRegressor(**ROLES, method="iterated").fit(X, STABLE)
    assert_allclose(model.params_, linear.params_, rtol=1e-5)
    assert_allclose(model.std_errors_, linear.std_errors_, rtol=1e-4)
    assert_allclose(model.predict(X), REGRESSORS @ model.params_)
    assert model.score(X, STABLE) > model.score(X, BROKEN)
    assert list(model.param_names_) == ["a", "b"]
    assert model.n_iter_ >= 1
    assert "Overidentifying restrictions" in model.summary()


@program("GEL", "GELRegressor")
@pytest.mark.parametrize(
    "model", [sb.GELRegressor(**ROLES), sb.GEL(iv_moments, [0.0, 0.0], predictor=line)]
)
def test_empirical_likelihood(model):
    model.fit(X, STABLE)
    moments = moments_at(model.params_)
    probabilities = model.implied_probabilities_
    assert_allclose(model.params_, [1, 2], atol=0.1)
    assert_allclose(probabilities @ moments, 0, atol=1e-8)
    assert_allclose(200 * probabilities, 1 / (1 - moments @ model.multipliers_), rtol=1e-6)
    assert_allclose(model.lr_test_.statistic, -2 * np.log(200 * probabilities).sum(), rtol=1e-5)
    assert_allclose(model.predict(X), REGRESSORS @ model.params_)
    assert model.lm_test_.df == model.j_test_.df == 1
    assert model.score(X, STABLE) > model.score(X, BROKEN)
    assert type(model).__name__ in model.summary().title


@program("HAC")
def test_hac():
    model = sb.GMMRegressor(cov=sb.HAC("bartlett", 2)).fit(ONE, STABLE)
    influence = np.linalg.pinv(REGRESSORS) * (STABLE - model.predict(ONE)).to_numpy()
    lags = np.abs(np.subtract.outer(np.arange(200), np.arange(200)))
    assert_allclose(model.cov_params_, influence @ np.maximum(1 - lags / 2, 0) @ influence.T)
    assert model.bandwidth_ == 2


@program("ResidualMoments")
def test_residual_moments():
    poisson = sb.ResidualMoments(lambda theta, X, y: y - np.exp(X @ theta), lambda theta, X, y: X)
    assert_allclose(sb.GMM(poisson, [0.0]).fit(np.ones((4, 1)), [1, 2, 2, 3]).params_, np.log(2))


@program("metrics.moment_scorer")
def test_moment_scorer():
    model = sb.GMMRegressor(**ROLES).fit(X, STABLE)
    moments = moments_at(model.params_)
    mean = moments[:50].mean(0)
    expected = -mean @ np.linalg.solve(moments.T @ moments / 200, mean)
    assert_allclose(metrics.moment_scorer(model, X[:50], STABLE[:50]), expected)


@program("BreakDetector")
def test_break_detector():
    detector = sb.BreakDetector().fit(ONE, BROKEN)
    assert detector.n_breaks_ == 1
    assert list(detector.breakpoints_) == [120]
    assert list(detector.break_dates_) == [DAYS[120]]
    assert list(detector.detection_order_) == [0]
    assert detector.pvalues_[0] < 0.05
    assert detector.n_failed_ == 0
    assert len(detector.segment_tests_) >= 1
    assert_allclose(detector.estimators_[1].params_, least_squares(BROKEN, slice(120, None)))
    assert_array_equal(detector.predict(ONE), DAYS[120] <= DAYS)
    assert_allclose(detector.confidence_intervals(0.9), [[120, 120]], atol=1)
    assert detector.score(ONE, BROKEN) > detector.score(ONE, STABLE)
    assert "2020-04-30" in detector.summary()


def test_break_detector_as_a_transformer():
    pipeline = make_pipeline(sb.BreakDetector(), LinearRegression()).fit(ONE, BROKEN)
    names = ["regime0__x", "regime1__x", "regime0", "regime1"]
    assert list(pipeline[0].get_feature_names_out()) == names
    assert_allclose(pipeline[0].transform(ONE)[-1], [0, X["x"].iloc[-1], 0, 1])
    assert pipeline.score(ONE, BROKEN) > 0.99


def test_break_detector_with_a_global_search():
    fixed = sb.BreakDetector(search="global", n_breaks=2, trim=0.15).fit(NILE)
    assert list(fixed.breakpoints_) == [28, 83]
    assert fixed.is_optimal_
    assert fixed.min_size_ == 15
    chosen = sb.BreakDetector(search="global", criterion="bic").fit(NILE)
    assert np.argmin(chosen.criterion_values_) == chosen.n_breaks_ == 1


@program("SegmentedRegressor")
def test_segmented_regressor():
    model = sb.SegmentedRegressor(LinearRegression()).fit(ONE, BROKEN)
    assert model.n_breaks_ == model.detector_.n_breaks_ == 1
    assert (model.breakpoints_[0], model.break_dates_[0]) == (120, DAYS[120])
    theta = least_squares(BROKEN, slice(120))
    assert_allclose(model.estimators_[0].coef_, theta[1:])
    assert_allclose(model.predict(ONE[:5]), REGRESSORS[:5] @ theta)
    assert model.score(ONE, BROKEN) > 0.99
    assert "2020-04-30" in model.summary()


@program("DriftMonitor")
def test_drift_monitor():
    monitor = sb.DriftMonitor().fit(ONE[:120], BROKEN[:120])
    theta = least_squares(BROKEN, slice(120))
    assert_allclose(monitor.estimator_.params_, theta)
    assert_allclose(monitor.predict(ONE), REGRESSORS @ theta)
    assert monitor.score(ONE, STABLE) > 0.9
    assert monitor.test(ONE[120:125], BROKEN[120:125]).alarm
    assert not monitor.test(ONE[120:125], STABLE[120:125]).alarm


@program("stability_test")
def test_stability_test():
    result = sb.stability_test(CLASSICAL, ONE, BROKEN, statistic="wald")
    within = sum_of_squares(BROKEN, slice(120)) + sum_of_squares(BROKEN, slice(120, None))
    assert_allclose(result.statistic, 196 * (sum_of_squares(BROKEN) / within - 1))
    assert result.statistic == result.path.max() == result.path[DAYS[120]]
    assert (result.breakpoint, result.break_date) == (120, DAYS[120])
    assert list(result.candidates) == list(range(30, 171))
    assert (result.functional, result.df, result.n_failed, result.n_bootstrap) == ("sup", 2, 0, 0)
    assert result.pvalue < 1e-10


def test_hypothesis_test_and_summary():
    test = sb.GMMRegressor(**ROLES).fit(X, STABLE).j_test_
    assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, 1))
    assert_allclose(test.law.sf(test.statistic), test.pvalue)
    assert_allclose(test.critical_value(0.1), stats.chi2.isf(0.1, 1))
    assert test.summary().title == test.name == "J test"
    assert test.summary().facts["Null"] == test.null
    summary = sb.GMMRegressor().fit(ONE, STABLE).summary()
    assert_allclose(summary.tables["Parameters"]["estimate"], least_squares(STABLE))
    assert all(note in " ".join(str(summary).split()) for note in summary.notes)


@program("sowell_test")
def test_sowell_test():
    result = sb.sowell_test(sb.GMMRegressor(), ONE, STABLE)
    scores = REGRESSORS * (STABLE.to_numpy() - REGRESSORS @ least_squares(STABLE))[:, None]
    sums = scores.cumsum(0)
    nyblom = np.trace(np.linalg.solve(scores.T @ scores, sums.T @ sums)) / 200
    assert_allclose(result.statistic, nyblom, rtol=0.01)
    assert_allclose(result.pvalue, distributions.sowell_l(2).sf(result.statistic))


@program("multiple_break_test")
def test_multiple_break_test():
    result = sb.multiple_break_test(None, NILE, max_breaks=2)
    assert list(result.breakpoints[2]) == [28, 83]
    assert list(result.break_dates[1].year) == [1899]
    assert result.statistic == result.ud_max.statistic == result.sup_f[1].statistic
    assert result.wd_max.pvalue < 0.01 < result.sup_f_next[1].pvalue
    assert not sb.multiple_break_test(
        CLASSICAL, ONE, BROKEN, max_breaks=1
    ).allows_serial_correlation


@program("end_of_sample_test")
def test_end_of_sample_test():
    result = sb.end_of_sample_test(sb.GMMRegressor(), ONE[:123], BROKEN[:123], window=3)
    assert result.alarm
    assert result.pvalue == np.mean(result.reference >= result.statistic) == 0
    assert (result.start, result.window, len(result.reference)) == (120, 3, 118)
    assert (result.alpha, result.variant, result.n_failed) == (0.05, "d", 0)
    assert list(result.dates) == list(DAYS[120:123])


@program("diagnose")
def test_diagnose():
    model = sb.GMMRegressor(**ROLES)
    assert sb.diagnose(model, X, STABLE).verdict == "stable"
    invalid = sb.diagnose(model, X, STABLE + 2 * Z1)
    assert invalid.verdict == "misspecified"
    assert invalid.overidentifying.pvalue < 0.001
    result = sb.diagnose(sb.GMMRegressor(), ONE, BROKEN)
    assert result.verdict == "parameter change"
    assert list(result.breakpoints) == [120]
    assert result.parameters.pvalue < 0.05
    assert result.overidentifying is None
    assert "2020-04-30" in result.explanation


@program("datasets.load_nile", "datasets.load_us_macro")
def test_real_data():
    assert (NILE.shape, NILE["volume"].sum(), NILE.index[0].year) == ((100, 1), 91935, 1871)
    macro = datasets.load_us_macro()
    assert (macro.shape, macro.loc["1959Q1", "realgdp"]) == ((203, 12), 2710.349)


@program("datasets.make_iv_breaks")
def test_simulated_data():
    X, y, breakpoints = datasets.make_iv_breaks("two-equal", 300, random_state=0)
    z1, z2, z3, z4, u, v = np.random.RandomState(0).standard_normal((6, 300))[:, 0]
    x = 1 + (z1 + z2 + z3 + z4 + u + np.sqrt(3) * v) / 2
    assert_allclose(X.loc[0, ["x", "z1", "z4"]], [x, z1, z4])
    assert_allclose(y[0], 1 + 0.1 * x + u)
    assert list(breakpoints) == [99, 201]


# Arguments and the 5% critical value. Published tables were simulated, hence the tolerance.
LAWS = {
    "chi2": ((1,), 3.841),
    "sup_wald": ((1,), 8.85),
    "ave_wald": ((1,), 2.88),
    "exp_wald": ((1,), 2.06),
    "sup_f": ((1, 2), 7.22),
    "sup_f_next": ((1, 1), 10.13),
    "ud_max": ((1, 5), 8.88),
    "wd_max": ((1, 5), 9.91),
    "break_date": ((), 7.687),
    "sowell_l": ((1,), 0.461),
    "sowell_log_e": ((0, 1), 1.1),  # this and the next as 0.1.0 gave them
    "implied_sum": ((1,), 3.32),
}


@program("distributions.NullLaw", *(f"distributions.{name}" for name in LAWS))
@pytest.mark.parametrize("name", LAWS)
def test_law(name):
    arguments, expected = LAWS[name]
    law = getattr(distributions, name)(*arguments)
    assert isinstance(law, distributions.NullLaw)
    value = law.isf(0.05)
    assert_allclose(value, expected, rtol=0.03)
    assert_allclose(law.ppf(0.95), value)
    assert_allclose([law.sf(value), 1 - law.cdf(value), np.exp(law.logsf(value))], 0.05, rtol=1e-3)


def fit_where_some_windows_have_no_estimate():
    # Without row 10, no weights give the second column a mean of zero.
    rows = np.column_stack([Z1[:40], np.where(np.arange(40) == 10, -25, 0.75 + 0.1 * Z2[:40])])
    sb.end_of_sample_test(sb.GEL(lambda theta, X, y: X - [theta[0], 0], [0.0]), rows, window=1)


WARNINGS = {
    "BreakLimitWarning": lambda: sb.BreakDetector(max_breaks=1).fit(
        ERROR + np.repeat([0, 50, 60], [80, 60, 60])
    ),
    "FailedCandidatesWarning": fit_where_some_windows_have_no_estimate,
    "RankWarning": lambda: sb.GMMRegressor().fit(ONE.assign(copy=X["x"]), STABLE),
    "ShortSampleWarning": lambda: sb.GMMRegressor().fit(ONE[:2], STABLE[:2]),
    "UntimedRowsWarning": lambda: (
        sb.BreakDetector().fit(ONE.to_numpy(), BROKEN.to_numpy()).predict([[0.5]])
    ),
    "WeakInstrumentWarning": lambda: sb.GMMRegressor(["x"], ["z"]).fit(ONE.assign(z=ERROR), STABLE),
}


@program(*(f"exceptions.{name}" for name in WARNINGS))
@pytest.mark.parametrize("name", WARNINGS)
def test_warning(name):
    with pytest.warns(getattr(exceptions, name)):
        WARNINGS[name]()


@program("exceptions.ConvexHullError")
def test_convex_hull_error():
    apart = np.column_stack([Z1, Z2 + 20])
    with pytest.raises(exceptions.ConvexHullError):
        sb.GEL(lambda theta, X, y: X - theta[0], [0.0]).fit(apart)


@pytest.fixture
def ax():
    return Figure().subplots()


def check_drawn(display, ax):
    assert display.ax_ is ax
    assert display.figure_ is ax.figure
    assert ax.has_data()
    other = Figure().subplots()
    assert display.plot(other).ax_ is other


@program("plotting.RegimeDisplay")
def test_regime_display(ax):
    display = plotting.RegimeDisplay.from_estimator(sb.BreakDetector().fit(BROKEN), BROKEN, ax=ax)
    assert list(display.breakpoints) == [120]
    assert_allclose(np.ravel(display.series), BROKEN)
    assert_allclose(np.ravel(display.fitted)[:120], BROKEN[:120].mean())
    assert list(display.axes_) == [ax]
    check_drawn(display, ax)


@program("plotting.CoefficientDisplay")
def test_coefficient_display(ax):
    detector = sb.BreakDetector().fit(ONE, BROKEN)
    display = plotting.CoefficientDisplay.from_estimator(detector, params=["x"], ax=ax)
    assert_allclose(display.estimates["x"].iloc[0], least_squares(BROKEN, slice(120))[1])
    assert list(display.axes_) == [ax]
    check_drawn(display, ax)


@program("plotting.StabilityDisplay")
def test_stability_display(ax):
    result = sb.stability_test(CLASSICAL, ONE, BROKEN)
    display = plotting.StabilityDisplay.from_estimator(CLASSICAL, ONE, BROKEN, ax=ax)
    assert_allclose(display.path, result.path)
    assert display.statistic_ax_ is None
    check_drawn(display, ax)
    display = plotting.StabilityDisplay.from_result(result, alpha=0.01, ax=ax)
    assert display.critical_value == result.critical_value(0.01)


@program("plotting.EndOfSampleDisplay")
def test_end_of_sample_display(ax):
    result = sb.end_of_sample_test(CLASSICAL, ONE, STABLE, window=3)
    display = plotting.EndOfSampleDisplay.from_estimator(CLASSICAL, ONE, STABLE, window=3, ax=ax)
    assert_allclose(display.reference, result.reference)
    check_drawn(display, ax)
    assert plotting.EndOfSampleDisplay.from_result(result, ax=ax).statistic == result.statistic


@program("plotting.ImpliedProbabilityDisplay")
def test_implied_probability_display(ax):
    model = sb.GELRegressor(**ROLES).fit(X, STABLE)
    display = plotting.ImpliedProbabilityDisplay.from_estimator(model, X, STABLE, ax=ax)
    assert_allclose(display.probabilities, model.implied_probabilities_)
    check_drawn(display, ax)
