"""Each recipe of docs/contributing.md, followed: new code, and one entry in one table."""

import numpy as np
import pytest

from sklearn_breaks import (
    GMM,
    BreakDetector,
    GELRegressor,
    GMMRegressor,
    diagnose,
    end_of_sample_test,
    sowell_test,
    stability_test,
)
from sklearn_breaks._adapters import kinds
from sklearn_breaks._gmm.estimators.function_kind import FunctionKind
from sklearn_breaks._gmm.moments import AffineMoments
from sklearn_breaks._search.searches import SEARCHES
from sklearn_breaks._search.searches.base import Search, Segmentation
from sklearn_breaks._stability.statistics import STATISTICS
from sklearn_breaks._stability.statistics.base import Statistic
from sklearn_breaks._utils.linalg import psd_inverse, quadratic_form
from tests.stability.literal import iv_sample

IV = {"endog": [0], "instruments": [1, 2]}


def steps():
    """Return a series that shifts at rows 60 and 140, the second time by more."""
    return np.repeat([0.0, 4.0, 12.0], [60, 80, 60]) + np.random.default_rng(0).normal(size=200) / 2


# A new search


class LatestFirstSearch(Search):
    """Splits the first regime again and again."""

    def by_tests(self, most):
        return self._peel(most, np.log(self.options.alpha))

    def with_count(self, n_breaks):
        return self._peel(n_breaks, np.inf)

    def _peel(self, most, log_level):
        partition = self.scorer.splitter.whole()
        while partition.n_breaks < most:
            segment = partition.segments[0]
            test = self.scorer.test(segment)
            if test is None or test.log_pvalue >= log_level:
                break
            partition = partition.adding(self.scorer.splitter.best(partition, segment).split)
        return Segmentation(partition)


@pytest.mark.parametrize("options", [{}, {"n_breaks": 2}, {"criterion": "bic"}], ids=str)
def test_new_search(options, monkeypatch):
    detector = BreakDetector(search="latest-first", **options)
    with pytest.raises(ValueError, match="search must be one of"):
        detector.fit(steps())
    monkeypatch.setitem(SEARCHES, "latest-first", LatestFirstSearch)
    detector.fit(steps())
    assert detector.breakpoints_.tolist() == [60, 140]
    assert detector.detection_order_.tolist() == [1, 0]
    assert detector.pvalues_.max() < 0.01
    assert "latest-first" in str(detector.summary())


def test_a_new_search_may_find_short_regimes(monkeypatch):
    monkeypatch.setitem(SEARCHES, "copy", SEARCHES["sequential"])
    y = np.repeat([0.0, 6.0, 0.0], [100, 15, 185]) + np.random.default_rng(0).normal(size=300)
    assert BreakDetector(search="copy").fit(y).breakpoints_.tolist() == [100, 115]


# A new statistic


def distance(fits):
    left, right = fits.unrestricted.sides
    variance = psd_inverse(left.information())[0] + psd_inverse(right.information())[0]
    return quadratic_form(left.theta - right.theta, psd_inverse(variance)[0])


@pytest.fixture
def with_distance(monkeypatch):
    monkeypatch.setitem(STATISTICS, "distance", Statistic("Distance", distance))


@pytest.mark.usefixtures("with_distance")
@pytest.mark.parametrize("estimator", [GMMRegressor(**IV), GELRegressor(**IV)], ids=["gmm", "gel"])
@pytest.mark.parametrize(
    ("hypothesis", "name"),
    [
        ("parameters", "sup-Distance test"),
        ("overidentifying", "sup-O test"),
        ("all", "sup-Distance test"),
    ],
)
def test_new_statistic(estimator, hypothesis, name):
    """The formula is Wald's in another form, so the results must be the same."""
    X, y = iv_sample(n=120)
    found, expected = (
        stability_test(estimator, X, y, hypothesis=hypothesis, statistic=statistic, trim=0.4)
        for statistic in ("distance", "wald")
    )
    assert found.name == name
    assert found.df == expected.df
    assert found.pvalue == pytest.approx(expected.pvalue)
    np.testing.assert_allclose(found.path, expected.path, rtol=1e-6)


@pytest.mark.usefixtures("with_distance")
def test_new_statistic_in_a_detector():
    detector = BreakDetector(statistic="distance", alpha=0.001).fit(steps())
    assert detector.breakpoints_.tolist() == [60, 140]
    assert "by distance tests" in str(detector.summary())


def test_new_statistic_is_refused_for_a_hypothesis_that_it_does_not_serve(monkeypatch):
    narrow = Statistic("Distance", distance, hypotheses=("parameters",))
    monkeypatch.setitem(STATISTICS, "distance", narrow)
    with pytest.raises(ValueError, match="with hypothesis='all', must be one of"):
        stability_test(GMMRegressor(**IV), *iv_sample(), hypothesis="all", statistic="distance")


# A new kind of model


class LevelModel(AffineMoments):
    """The moment ``series - level``, in a class that the package has never seen."""

    has_constant_jacobian = True
    changing = np.array([True])

    def __init__(self, series):
        self.levels = series
        self.n_rows = len(series)
        self.origin = series.mean(keepdims=True)
        self.basis = self.loadings = np.array([[series.std()]])
        self.coordinates = self.whitening = 1 / self.basis
        self.error = (series - series.mean()) / series.std()

    def evaluate(self, theta, rows=slice(None)):
        return (self.error[rows] - theta)[:, None]

    def jacobian(self, theta, weights, rows=slice(None)):
        return -weights.sum(1)[:, None, None]

    def terms(self, rows=slice(None)):
        error = self.error[rows]
        return np.array([[-np.ones_like(error)], [error]])

    def take(self, rows):
        return LevelModel(self.levels[rows])

    def resample(self, signs):
        return LevelModel(self.error * signs)


def deviation(theta, X, y):
    return (y - theta)[:, None]


class LogLevel(GMM):
    """The estimator that users would see."""


class LogLevelKind(FunctionKind):
    target = "required"

    def bind(self, sample, changing=None, *, strict=True):
        return LevelModel(np.log(sample.y))


@pytest.fixture
def log_level(monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", {LogLevel: LogLevelKind, **kinds.KINDS})
    return LogLevel(None, [0.0])  # with no moment function, only its kind can bind it


@pytest.mark.parametrize("search", list(SEARCHES))
def test_new_kind_of_model_in_a_detector(log_level, search):
    series = steps()
    X = np.ones((200, 1))
    detector = BreakDetector(log_level, search=search).fit(X, np.exp(series))
    assert detector.breakpoints_.tolist() == [60, 140]
    levels = [estimator.params_[0] for estimator in detector.estimators_]
    np.testing.assert_allclose(levels, [part.mean() for part in np.split(series, [60, 140])])
    assert "Regime 2" in str(detector.summary())
    assert diagnose(log_level, X, np.exp(series)).verdict == "parameter change"


@pytest.mark.parametrize(
    ("run", "options"),
    [
        (stability_test, {}),
        (stability_test, {"statistic": "wald"}),
        (stability_test, {"n_bootstrap": 19, "random_state": 0}),
        (sowell_test, {}),
        (end_of_sample_test, {"window": 3}),
    ],
)
def test_new_kind_of_model_in_the_tests(log_level, run, options):
    X = np.ones((100, 1))
    y = np.random.default_rng(1).lognormal(size=100)
    found = run(log_level, X, y, **options)
    expected = run(GMM(deviation, [0.0]), X, np.log(y), **options)
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-6)
    assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-6)
