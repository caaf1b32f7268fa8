"""Both monitors around scikit-learn's regressors, classifiers and pipelines."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import is_regressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_breaks import DriftMonitor, GMMRegressor, OnlineMonitor
from sklearn_breaks.exceptions import DoubtfulBreakWarning

AFTER = np.arange(2000) >= 1400


def watch(estimator, X, y, **options):
    return OnlineMonitor(estimator, **options).fit(X[:1000], y[:1000]).update(X[1000:], y[1000:])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def deployed():
    """A boosted model, and new rows with categories and gaps: their truth, then their noise."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(4000, 2)), columns=["a", "b"])
    X["shop"] = pd.Categorical(rng.choice(["north", "south", "east"], 4000))
    truth = np.sin(2 * X["a"]) + (X["shop"] == "east")
    X.loc[::9, "b"] = np.nan
    noise = 0.5 * rng.normal(size=4000)
    model = HistGradientBoostingRegressor(max_iter=30, max_depth=3)
    model.fit(X[2000:], (truth + noise)[2000:])
    return FrozenEstimator(model), X[:2000], truth[:2000], noise[:2000]


# The checks feed tiny and sorted samples, which are rightly reported.
@pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.ShortSampleWarning",
    "ignore::sklearn_breaks.exceptions.UnstableHistoryWarning",
    "ignore:The features .* track time",
)
@parametrize_with_checks([OnlineMonitor(Ridge()), DriftMonitor(Ridge())])
def test_scikit_learn_contract(estimator, check):
    check(estimator)


def test_a_monitor_of_a_classifier_is_no_regressor():
    assert is_regressor(DriftMonitor(Ridge()))
    assert not is_regressor(DriftMonitor(LogisticRegression()))


def test_a_deployed_model_online(deployed):
    model, X, truth, noise = deployed
    assert not watch(model, X, truth + noise).alarm_
    monitor = watch(model, X, truth + noise + 0.5 * AFTER)
    assert 400 < monitor.alarm_position_ < 450
    assert "the level rose" in monitor.summary()


def test_worse_watches_only_a_rise_in_the_loss(deployed):
    model, X, truth, noise = deployed
    better = truth + noise * np.where(AFTER, 0.2, 1)
    assert "the loss fell" in watch(model, X, better).summary()
    assert not watch(model, X, better, alarm_on="worse").alarm_
    monitor = watch(model, X, truth + noise * np.where(AFTER, 2, 1), alarm_on="worse")
    assert "the loss rose" in monitor.summary()
    assert abs(monitor.break_position_ - 400) < 15


def test_a_deployed_model_batch_by_batch(deployed):
    model, X, truth, noise = deployed
    y = truth + noise
    monitor = DriftMonitor(model).fit(X[:1000], y[:1000])
    for rows in (slice(1000, 1020), slice(1000, None)):
        assert not monitor.test(X[rows], y[rows]).alarm
        assert monitor.test(X[rows], y[rows] + 1).alarm
    np.testing.assert_array_equal(monitor.predict(X), model.predict(X))


def test_a_model_that_was_trained_on_the_history(rng):
    X = rng.normal(size=(2000, 2))
    y = X[:, 0] + rng.normal(size=2000)
    model = DecisionTreeRegressor(min_samples_leaf=3, random_state=0).fit(X[:1000], y[:1000])
    with pytest.warns(DoubtfulBreakWarning, match="no break if it was trained on the history"):
        assert "trained on the history" in watch(FrozenEstimator(model), X, y).summary().notes[0]
    assert not watch(model, X, y).alarm_


@pytest.mark.parametrize("labels", [["no", "yes"], ["low", "mid", "high"]])
def test_a_classifier_in_any_batches(labels, rng):
    X = rng.normal(size=(2000, 2))
    latent = 2 * X[:, 0] + rng.logistic(size=2000) + 2.5 * AFTER
    y = np.array(labels, dtype=object)[np.digitize(latent, [-1, 1][: len(labels) - 1])]
    y[[1100, 1101]] = None
    expected = watch(LogisticRegression(), X, y, missing="drop")
    assert 400 < expected.alarm_position_ < 550
    assert "class" in expected.summary().facts["What moved"]

    monitor = OnlineMonitor(LogisticRegression(), missing="drop").fit(X[:1000], y[:1000])
    for rows in np.split(np.arange(1000, 2000), [1, 3, 100, 102, 107, 430]):
        monitor = pickle.loads(pickle.dumps(monitor.update(X[rows], y[rows])))
    assert monitor.alarm_position_ == expected.alarm_position_
    assert monitor.evidence_ == pytest.approx(expected.evidence_)

    batches = DriftMonitor(LogisticRegression()).fit(X[:1000], y[:1000])
    assert not batches.test(X[1200:1400], y[1200:1400]).alarm
    assert batches.test(X[1400:1600], y[1400:1600]).alarm


def test_a_pipeline_that_ends_in_a_moment_model(rng):
    X = rng.normal(size=(2000, 1))
    y = X[:, 0] ** 2 * (1 + AFTER) + rng.normal(size=2000)
    squares = PolynomialFeatures(include_bias=False)
    expected = watch(None, squares.fit_transform(X), y)
    model = make_pipeline(squares, GMMRegressor())
    assert watch(model, X, y).alarm_position_ == expected.alarm_position_ > 400
    assert DriftMonitor(model).fit(X[:1000], y[:1000]).test(X[1400:1430], y[1400:1430]).alarm


@pytest.mark.filterwarnings("ignore:The alarm is for a shift")
def test_a_changed_effect_is_named_and_dated_though_the_loss_shows_it_first():
    errors = []
    named = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame({"price": rng.normal(size=600)})
        y = X["price"] * np.where(X.index < 486, -1, -3) + rng.normal(size=600)
        monitor = OnlineMonitor(FrozenEstimator(Ridge().fit(X[:100], y[:100])))
        monitor.fit(X[100:400], y[100:400]).update(X[400:], y[400:])
        errors.append(monitor.break_position_ - 86)
        named.extend(monitor.alarms_["changed"])
    assert np.median(np.abs(errors)) <= 1
    assert abs(errors[1]) <= 1  # the README's example, which the loss dates 14 rows late
    assert named.count("price") >= 14
