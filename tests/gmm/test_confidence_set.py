"""Confidence sets that are valid with weak instruments, and the effective F."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import inv, solve
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.exceptions import NotFittedError

from sklearn_breaks import HAC, BreakDetector, GELRegressor, GMMRegressor
from sklearn_breaks._gmm.estimators.robust_sets import format_set
from sklearn_breaks.exceptions import RankWarning, WeakInstrumentWarning
from tests.stability.literal import bartlett

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.WeakInstrumentWarning")
INSTRUMENTS = ["z1", "z2", "z3", "z4"]
COVS = pytest.mark.parametrize("cov", ["homoskedastic", "robust", HAC(bandwidth=4.0)], ids=str)
EVERYTHING = [(-np.inf, np.inf)]


def sample(strength, seed=0, n=300):
    """x and x2 are endogenous, w is exogenous, and all the coefficients are one but x2's."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((n, 4))
    w, e, v, v2 = rng.standard_normal((4, n))
    e = e * np.sqrt(0.5 + 0.5 * z[:, 0] ** 2)
    X = pd.DataFrame(z, columns=INSTRUMENTS).assign(w=w + 0.5 * z[:, 1] + 2)
    X["x"] = 1 + strength * z.sum(1) + 0.5 * w + 0.9 * e + 0.44 * v
    X["x2"] = strength * (z[:, 0] - z[:, 1]) * 2 + 0.5 * e + v2
    return X, (1 + X.x + X.w + e).to_numpy()


def fit(X, y, endog=("x",), **options):
    columns = [*endog, "w", *INSTRUMENTS]
    return GMMRegressor(list(endog), INSTRUMENTS, **options).fit(X[columns], y)


def net_of(columns, values):
    return values - columns @ np.linalg.lstsq(columns, values)[0]


def kernel_of(cov, n):
    return bartlett(n, getattr(cov, "bandwidth", 1.0))


def literal_s(X, y, cov, coefficients):
    """Return S where the named coefficients are given, and the other exogenous ones are free."""
    X = X.assign(intercept=1.0)
    error = y - X[list(coefficients)].to_numpy() @ list(coefficients.values())
    exogenous = X[["intercept", "w"]]
    free = exogenous.drop(columns=list(coefficients), errors="ignore")
    every = X[["intercept", "w", *INSTRUMENTS]]
    z = net_of(free.to_numpy(), every.drop(columns=free.columns).to_numpy())
    if cov == "homoskedastic":
        variance = np.sum(net_of(every.to_numpy(), error) ** 2) / (len(y) - 6) * z.T @ z
    else:
        g = z * net_of(exogenous.to_numpy(), error)[:, None]
        variance = g.T @ kernel_of(cov, len(y)) @ g
    return error @ z @ solve(variance, z.T @ error)


def contains(intervals, value):
    return any(low <= value <= high for low, high in intervals)


def finite_ends(intervals):
    return [end for end in np.ravel(intervals) if np.isfinite(end)]


@COVS
@pytest.mark.parametrize(("strength", "seed"), [(0.5, 0), (0.1, 1), (0.05, 3), (0.0, 5)])
def test_the_set_is_where_the_statistic_is_small(cov, strength, seed):
    X, y = sample(strength, seed, n=200)
    found = fit(X, y, cov=cov).confidence_set("x", 0.9)
    critical = stats.chi2(4).ppf(0.9)
    for end in finite_ends(found):
        assert literal_s(X, y, cov, {"x": end}) == pytest.approx(critical, rel=1e-7)
    for value in 1.5 + np.tan(np.linspace(-1.57, 1.57, 24)):
        assert contains(found, value) == (literal_s(X, y, cov, {"x": value}) <= critical)


@COVS
@pytest.mark.parametrize(
    ("endog", "name", "free", "n_moments"),
    [(["x", "x2"], "x", "x2", 4), (["x"], "w", "x", 5), (["x"], "intercept", "x", 5)],
)
def test_the_other_endogenous_coefficient_is_minimised_out(cov, endog, name, free, n_moments):
    X, y = sample(0.2, n=150)
    found = fit(X, y, endog, cov=cov).confidence_set(name)
    critical = stats.chi2(n_moments - (cov == "homoskedastic")).ppf(0.95)
    assert len(finite_ends(found)) == 2
    for end in finite_ends(found):

        def statistic(angle, end=end):
            return literal_s(X, y, cov, {name: end, free: np.tan(angle)})

        best = min(np.linspace(-1.5, 1.5, 16), key=statistic)
        least = optimize.minimize_scalar(statistic, bounds=(best - 0.2, best + 0.2)).fun
        assert least == pytest.approx(critical, rel=1e-5)


def test_card(shared_data):
    X = pd.read_csv(shared_data / "card.csv")
    y = X.pop("lwage")
    both = GMMRegressor(["educ"], ["nearc2", "nearc4"], cov="homoskedastic").fit(X, y)
    assert_allclose(both.confidence_set("educ"), [(0.05367, 0.36174)], atol=5e-6)
    # Anderson and Rubin's F statistic is 5.243935 at zero.
    level = stats.chi2(2).cdf(2 * 5.243935)
    assert both.confidence_set("educ", level)[0][0] == pytest.approx(0, abs=1e-7)
    one = GMMRegressor(["educ"], ["nearc2"], cov="homoskedastic").fit(X.drop(columns="nearc4"), y)
    rays = [(-np.inf, -0.67950), (0.05225, np.inf)]
    assert_allclose(one.confidence_set("educ"), rays, atol=5e-6)


def test_coverage_where_the_usual_interval_fails():
    models = []
    for seed in range(200):
        X, y = sample(0.0, seed)
        # Given w, the second instrument still moves x. Take that out, so that none does.
        leak = 0.25 * X[INSTRUMENTS[1]].to_numpy()
        models.append(fit(X.assign(x=X.x + leak), y + leak))
    assert np.mean([contains(model.confidence_set("x"), 1) for model in models]) >= 0.92
    assert np.mean([abs(m.coef_[0] - 1) < 1.96 * m.std_errors_[1] for m in models]) < 0.7


def test_an_invalid_instrument_leaves_nothing():
    X, y = sample(0.5)
    for name in ("x", "w"):
        assert fit(X, y + 2 * X.z1 - 2 * X.z2).confidence_set(name) == []


@pytest.mark.parametrize("name", ["x", "w", "intercept"])
def test_a_very_narrow_set_is_found(name):
    X, y = sample(1e4)
    model = fit(X, y, ["x", "x2"])
    [(low, high)] = model.confidence_set(name)
    error = model.std_errors_[list(model.param_names_).index(name)]
    assert low < 1 < high
    assert 2 * error < high - low < 8 * error


@pytest.mark.parametrize("name", ["x", "w"])
def test_units_do_not_matter(name):
    X, y = sample(0.15)
    moved = X.assign(x=1e6 * X.x + 1e9, w=1e6 * X.w, z1=1e-7 * X.z1)
    expected = np.array(fit(X, y).confidence_set(name))
    assert_allclose(fit(moved, 1e-3 * y).confidence_set(name), 1e-9 * expected, rtol=1e-6)


def test_gel_has_the_robust_variance():
    X, y = sample(0.2)
    gel = GELRegressor(["x"], INSTRUMENTS).fit(X.drop(columns="x2"), y)
    assert_allclose(gel.confidence_set("x"), fit(X, y).confidence_set("x"))


def test_least_squares_has_the_usual_interval():
    X, y = sample(0.2)
    model = GMMRegressor().fit(X, y)
    usual = model.summary().tables["Parameters"].loc["w", ["2.5%", "97.5%"]]
    assert_allclose(model.confidence_set("w"), [usual])


@pytest.mark.parametrize("endog", [[], ["x"]])
def test_a_duplicated_column_can_have_any_coefficient(endog):
    X, y = sample(0.5)
    with pytest.warns(RankWarning):
        model = GMMRegressor(endog, INSTRUMENTS).fit(X.assign(copy=X.w), y)
    assert model.confidence_set("copy") == EVERYTHING


def test_rows_without_error():
    X, _ = sample(0.5)
    model = fit(X, 2 * X.x + 3 * X.w)
    assert_allclose(model.confidence_set("x"), [(2, 2)], atol=1e-5)
    assert_allclose(model.confidence_set("w"), [(3, 3)], atol=1e-5)


def test_no_more_rows_than_instruments():
    assert fit(*sample(0.5, n=6)).confidence_set("x") == EVERYTHING


def test_bad_arguments():
    with pytest.raises(NotFittedError):
        GMMRegressor().confidence_set("x")
    model = fit(*sample(0.5))
    with pytest.raises(ValueError, match=r"name must be .*'intercept', 'x'.*'z1'"):
        model.confidence_set("z1")
    with pytest.raises(ValueError, match="level"):
        model.confidence_set("x", 95)


@COVS
def test_effective_f(cov):
    X, y = sample(0.2)
    exogenous = np.column_stack([np.ones(300), X.w])
    z = net_of(exogenous, X[INSTRUMENTS].to_numpy())
    slopes = np.linalg.lstsq(z, X.x)[0]
    error = net_of(exogenous, X.x.to_numpy()) - z @ slopes
    g = z * error[:, None]
    meat = np.mean(error**2) * z.T @ z if cov == "homoskedastic" else g.T @ kernel_of(cov, 300) @ g
    variance = inv(z.T @ z) @ meat @ inv(z.T @ z) * 300 / (300 - 6)
    expected = slopes @ z.T @ z @ slopes / np.trace(variance @ z.T @ z)
    assert fit(X, y, cov=cov).first_stage_.loc["x", "effective F"] == pytest.approx(expected)


def test_effective_f_of_several_regressors_is_the_conditional_f_under_homoskedasticity():
    rng = np.random.default_rng(0)
    X, y = sample(0.2, n=20_000)
    X["x"] = X.z1 + X.z3 + rng.standard_normal(len(X))
    X["x2"] = X.z1 + X.z3 + 0.1 * X.z4 + rng.standard_normal(len(X))
    table = fit(X, y, ["x", "x2"]).first_stage_
    assert_allclose(table["effective F"], table["F"], rtol=0.05)


def test_the_warning_follows_the_effective_f():
    # The instrument is a rare event, which also makes x far noisier.
    event = np.arange(300) < 16
    X = pd.DataFrame(
        {"x": 3 * event + (0.3 + 8 * event) * (-1) ** np.arange(300), "z1": 1.0 * event}
    )
    y = sample(0.0)[1]
    plain = GMMRegressor(["x"], ["z1"], cov="homoskedastic").fit(X, y)
    assert "Weak instruments" not in plain.summary().tables
    with pytest.warns(WeakInstrumentWarning, match="effective first-stage F"):
        robust = GMMRegressor(["x"], ["z1"]).fit(X, y)
    assert robust.first_stage_.loc["x", "F"] > 10
    assert "Weak instruments" in robust.summary().tables


def two_regimes():
    """The instruments are strong in the first 300 rows, and weak in the rest."""
    strong, first = sample(1.0)
    weak, second = sample(0.03, seed=1)
    X = pd.concat([strong, weak], ignore_index=True).drop(columns="x2")
    return X, np.r_[first, second + 30]


@pytest.mark.parametrize("changing", [None, ["intercept", "x"]])
def test_a_summary_shows_the_set_of_a_weak_regime(changing):
    X, y = two_regimes()
    detector = BreakDetector(GMMRegressor(["x"], INSTRUMENTS), n_breaks=1, changing=changing)
    with pytest.warns(WeakInstrumentWarning, match="In regime 1"):
        loaded = pickle.loads(pickle.dumps(detector.fit(X, y)))
    [start] = loaded.breakpoints_
    expected = fit(X[start:], y[start:]).confidence_set("x")
    assert_allclose(loaded.estimators_[1].confidence_set("x"), expected)
    summary = loaded.summary()
    assert "Regime 0 has weak instruments" not in summary
    assert summary.tables["Regime 1 has weak instruments"].iloc[0, 1] == format_set(expected)


def test_a_column_that_is_constant_in_a_regime_hides_its_intercept():
    X, y = two_regimes()
    X["flag"] = np.arange(600) % 2 | (np.arange(600) > 200)
    detector = BreakDetector(GMMRegressor(["x"], INSTRUMENTS), n_breaks=1, changing=["intercept"])
    last = detector.fit(X, y).estimators_[1]
    assert last.confidence_set("intercept") == last.confidence_set("flag") == EVERYTHING
