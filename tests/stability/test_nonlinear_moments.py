"""Tests and detectors on nonlinear moments: the answer is right, or there is a named error."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit

from benchmarks.nonlinear_models import MODELS, ckls, normal
from sklearn_breaks import (
    GEL,
    GMM,
    BreakDetector,
    GELRegressor,
    GMMRegressor,
    diagnose,
    end_of_sample_test,
    multiple_break_test,
    sowell_test,
    stability_test,
)
from sklearn_breaks._adapters.kinds import read_for
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks.exceptions import RankWarning

X, y = MODELS["robust"].simulate(np.random.default_rng(0), 300, 180)


# A logit's labels say too little to tell a step from a ramp.
@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.TrendWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_clear_break_is_found_and_named(name):
    model = MODELS[name]
    data = model.simulate(np.random.default_rng(0), 300, 180)
    found = diagnose(GMM(model.moments, model.start), *data)
    assert found.verdict == "parameter change"
    # Labels and variances say little a row: the logit's likelihood peaks at 199 in this sample.
    reach = 20 if name in ("logit", "CKLS") else 4
    assert found.breakpoints == pytest.approx([180], abs=reach)


def test_each_side_reaches_its_own_minimum():
    """Under the whole sample's weight, both regimes have a local minimum near its estimate."""
    data, _ = MODELS["normal"].simulate(np.random.default_rng(0), 300, 180)
    whole = BreakProblem.bind(*read_for(GMM(normal, [0, 0]), data, None))
    moments = normal(whole.model.origin, data, None)

    def j_statistic(side, start):
        variance = moments.T @ moments
        for _ in range(2):
            root = np.linalg.inv(np.linalg.cholesky(variance))
            fits = [
                optimize.least_squares(lambda t, r=root: r @ normal(t, side, None).sum(0), at)
                for at in np.add(start, [[-0.6, 0], [0, 0], [0.6, 0]])
            ]
            fit = min(fits, key=lambda each: each.cost)
            at_estimate = normal(fit.x, side, None)
            variance = at_estimate.T @ at_estimate
        return 2 * fit.cost

    expected = j_statistic(data[:180], [4, 2]) + j_statistic(data[180:], [8, 2])
    options = {"hypothesis": "overidentifying", "statistic": "wald", "at": 180}
    found = stability_test(GMM(normal, [0, 0]), data, **options)
    assert found.statistic == pytest.approx(expected, rel=1e-3)


def test_a_short_regime_that_the_efficient_weight_hides():
    data, _ = (
        MODELS["normal"]._replace(after=[14, 2]).simulate(np.random.default_rng([9, 0]), 300, 275)
    )
    assert list(BreakDetector(GMM(normal, [4, 2])).fit(data).breakpoints_) == [275]


def test_skewed_scores_do_not_make_a_break_pass_for_persistence():
    data = MODELS["CKLS"].simulate(np.random.default_rng([9, 4]), 500, 300)
    bound = BreakProblem.bind(*read_for(GMM(ckls, MODELS["CKLS"].before), *data))
    assert 300 in bound.noise.edges
    assert bound.noise.persistence.inflation.max() < 2


@pytest.mark.parametrize("sample", [0, 6])
def test_a_long_regime_that_the_efficient_weight_hides(sample):
    data, _ = MODELS["normal"].simulate(np.random.default_rng([1, sample]), 500, 300)
    assert list(BreakDetector(GMM(normal, [4, 2])).fit(data).breakpoints_) == [300]


def detect(estimator, X, y):
    return BreakDetector(estimator).fit(X, y)


def last_rows(estimator, X, y):
    return end_of_sample_test(estimator, X, y, window=10)


@pytest.mark.parametrize(
    "run", [stability_test, sowell_test, diagnose, multiple_break_test, detect, last_rows]
)
def test_moments_that_jump_are_refused(run):
    median = GMM(lambda theta, X, y: X * (0.5 - (y <= X @ theta))[:, None], [1, 1])
    with pytest.raises(ValueError, match=r"cannot be tested.*smooth step"):
        run(median, X, y)


def test_moments_that_are_flat_or_undefined_are_refused():
    with pytest.raises(ValueError, match="do not respond"):
        stability_test(GMM(lambda theta, X, y: X - np.minimum(theta, -1e9) / 1e9, [1, 1]), X)
    nowhere = GMM(normal, [4, 2], jacobian=lambda theta, X, y: np.full((len(X), 3, 2), np.nan))
    with pytest.raises(ValueError, match="derivatives of the moments are non-finite"):
        stability_test(nowhere, y)


def test_a_parameter_that_cannot_be_seen_is_reported():
    with pytest.warns(RankWarning, match="would go unseen"):
        stability_test(GMM(lambda theta, X, y: normal([theta.sum(), 2], X, y), [2, 2]), y)


def test_no_degrees_of_freedom_is_no_evidence():
    step = np.column_stack([X[:, 1], np.arange(300) >= 180])
    with pytest.raises(ValueError, match="no degrees of freedom"):
        stability_test(GMMRegressor(), step, y, changing=[1], at=100)


@pytest.mark.filterwarnings("ignore:The errors are as skewed")  # the rows set to zero
@pytest.mark.parametrize("family", [GMM, GEL])
def test_poor_starts_do_not_hide_a_break(family):
    saturated = family(lambda theta, X, y: X * (y - expit(X @ theta))[:, None], [40, 0])
    assert stability_test(saturated, X, y > 1.5).pvalue < 1e-10
    rates, changes = MODELS["CKLS"].simulate(np.random.default_rng(0), 400, 240)
    rates[::50] = 0.0
    changes[::50] = 0.8
    found, expected = (
        stability_test(family(ckls, start), rates, changes).pvalue
        for start in ([0, 0, 1, 0], MODELS["CKLS"].before)
    )
    assert found == pytest.approx(expected, rel=1e-3)
    assert found < 0.05


def test_one_series_as_x():
    series = pd.Series(MODELS["normal"].simulate(np.random.default_rng(0), 300, 180)[0][:, 0])
    detector = BreakDetector(GMM(normal, [4, 2])).fit(series)
    assert detector.breakpoints_ == pytest.approx([180], abs=2)
    assert detector.predict(series).sum() == 300 - detector.breakpoints_[0]


def shifted(size):
    x, noise = np.random.default_rng(0).standard_normal((2, 200))
    return x[:, None], x + noise + size * (np.arange(200) >= 100)


def test_a_break_does_not_widen_the_smoothing():
    estimator = GELRegressor(smoothing="bartlett")
    bound = BreakProblem.bind(*read_for(estimator, *shifted(10)))
    assert bound.method.bandwidth < 4 < 20 < estimator.fit(*shifted(10)).bandwidth_


@pytest.mark.parametrize("statistic", ["lr", "lm", "implied"])
def test_an_empty_hull_is_a_rejection_at_the_break(statistic):
    estimator = GELRegressor(smoothing="bartlett")
    found = stability_test(estimator, *shifted(10), statistic=statistic, trim=0.45)
    assert found.breakpoint == pytest.approx(100, abs=2)
    assert found.statistic == np.inf
    assert found.pvalue == 0
    assert "inf" in found.summary()


def test_a_long_side_outside_the_hull_refutes_the_restrictions():
    data = np.random.default_rng(0).standard_normal((120, 2))
    data[:40, 1] = np.abs(data[:40, 1])
    model = GEL(lambda theta, X, y: X - [theta[0], 0.0], [0.0])
    found = stability_test(model, data, hypothesis="overidentifying", statistic="lr", trim=0.3)
    assert found.pvalue == 0
    assert np.isinf(found.path.loc[36:40]).all()


def test_a_scan_of_smoothed_moments_faces_a_higher_bar():
    options = {"statistic": "wald", "trim": 0.4}
    smoothed = GELRegressor(smoothing="truncated", bandwidth=2)
    plain, found = (
        stability_test(each, *shifted(0), **options) for each in (GELRegressor(), smoothed)
    )
    factor = 1 + 6 / (80 / 5)
    assert found.critical_value(0.05) == pytest.approx(factor * plain.critical_value(0.05))
    assert found.pvalue == pytest.approx(plain.law.sf(found.statistic / factor))


def test_boston_homicides(shared_data):
    """strucchange's supLM for a Poisson model with an intercept."""
    counts = pd.read_csv(shared_data / "bostonhomicide.csv")["homicides"]
    model = GMM(lambda theta, X, y: X - np.exp(theta), [0.0])
    found = stability_test(model, counts, statistic="lm")
    assert found.statistic == pytest.approx(20.738, abs=1e-3)
    assert list(BreakDetector(model).fit(counts).breakpoints_) == [found.breakpoint] == [55]
    # The fluctuation process itself, which strucchange plots, peaks earlier.
    process = found.path * found.candidates * (len(counts) - found.candidates)
    assert process.idxmax() == 49
