"""Cloning, nested parameters, routing, frames and warnings, as scikit-learn has them."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import make_column_selector
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_breaks import (
    GEL,
    GMM,
    HAC,
    BreakDetector,
    DriftMonitor,
    GELRegressor,
    GMMRegressor,
    ResidualMoments,
    SegmentedRegressor,
)
from sklearn_breaks._detectors.comparison import is_same_model
from sklearn_breaks._gmm.estimators import protocol
from sklearn_breaks.exceptions import RankWarning
from tests.detectors.helpers import regression

X, y, REGIMES = regression(120, breaks=(40, 80))
TIMED = X.set_axis(pd.date_range("2020-01-01", periods=120))
y = y.to_numpy()


def normal_equations(theta, X, y):
    return X * (y - X @ theta)[:, None]


def residual(theta, X, y):
    return y - X @ theta


def regressors(theta, X, y):
    return X


EVERY_CLASS = [
    GMMRegressor(),
    GELRegressor(),
    GMM(normal_equations, [0, 0]),
    GEL(normal_equations, [0, 0]),
    BreakDetector(),
    BreakDetector(GMM(normal_equations, [0, 0])),
    SegmentedRegressor(Ridge()),
    SegmentedRegressor(GMM(normal_equations, [0, 0])),
    DriftMonitor(),
    DriftMonitor(GMM(normal_equations, [0, 0])),
]


@pytest.mark.parametrize(
    "make",
    [
        lambda: GMMRegressor(cov=HAC(bandwidth=3)),
        lambda: GMMRegressor(endog=make_column_selector("none")),
    ],
)
def test_equal_estimators_share_the_detectors_fits(make):
    model = make()
    detector = BreakDetector(model, changing=["intercept", "a"])
    same = SegmentedRegressor(model, detector=detector)
    for regressor in (same, clone(same), SegmentedRegressor(make(), detector=detector)):
        slopes = [each.coef_[1] for each in regressor.fit(X, y).estimators_]
        assert len(slopes) == 3
        assert np.ptp(slopes) < 1e-12


def test_another_estimator_is_fitted_to_each_regime_alone():
    detector = BreakDetector(GMMRegressor(), changing=["intercept", "a"])
    regressor = SegmentedRegressor(GMMRegressor(cov="hac"), detector=detector).fit(X, y)
    alone = GMMRegressor().fit(X[:40], y[:40])
    np.testing.assert_allclose(regressor.estimators_[0].params_, alone.params_)


def test_models_are_compared_by_their_parameters():
    model = GMM(ResidualMoments(residual, regressors), np.zeros(2), predictor=lambda b, X: X @ b)
    assert is_same_model(model, clone(model).fit(X, y))
    assert not is_same_model(model, clone(model).set_params(theta0=np.ones(2)))
    assert not is_same_model(model, clone(model).set_params(predictor=lambda b, X: -X @ b))
    assert not is_same_model(GMMRegressor(), None)


@pytest.mark.parametrize("estimator", EVERY_CLASS, ids=lambda each: type(each).__name__)
def test_a_pipeline_is_scored_with_routing_on(estimator):
    weights = np.arange(120) % 3
    pipeline = make_pipeline(StandardScaler(), clone(estimator)).set_output(transform="pandas")
    plain = pipeline.fit(TIMED, y).score(TIMED, y)
    repeated = np.repeat(np.arange(120), weights)
    weighted = pipeline.score(TIMED.iloc[repeated], y[repeated])
    assert abs(weighted - plain) > 1e-7
    with sklearn.config_context(enable_metadata_routing=True):
        assert pipeline.fit(TIMED, y).score(TIMED, y) == plain
        pipeline[-1].set_score_request(sample_weight=True)
        assert pipeline.score(TIMED, y, sample_weight=weights) == pytest.approx(weighted)


def test_weights_of_the_wrong_length_are_refused():
    with pytest.raises(ValueError, match="each of the 120 rows"):
        BreakDetector().fit(X, y).score(X, y, sample_weight=np.ones(121))


def test_the_default_detectors_options_can_be_searched():
    regressor = SegmentedRegressor()
    grid = {"detector__alpha": [0.01], "detector__n_breaks": [0, 2]}
    folds = [(np.arange(0, 120, 2), np.arange(1, 120, 2))]
    search = GridSearchCV(regressor, grid, cv=folds).fit(TIMED, y)
    assert search.best_params_["detector__n_breaks"] == 2
    assert search.best_estimator_.detector_.alpha == 0.01
    assert regressor.detector is None
    assert SegmentedRegressor().fit(X, y).detector_.alpha == 0.05


def test_the_default_detector_still_follows_the_estimator():
    regressor = clone(SegmentedRegressor(Ridge()).set_params(detector__alpha=0.01))
    assert regressor.fit(X, y).detector_.estimator is None
    regressor.set_params(estimator=GMMRegressor(cov="hac"), estimator__cov__bandwidth=4)
    detector = regressor.fit(X, y).detector_
    assert type(detector) is BreakDetector
    assert (detector.alpha, detector.estimator.cov) == (0.01, HAC(bandwidth=4))


@pytest.mark.parametrize("cov", ["hac", HAC("parzen")])
def test_the_bandwidth_can_be_set_and_searched(cov):
    before = hash(cov)
    for model in (GMMRegressor(cov=cov), GMM(normal_equations, [0, 0], cov=cov)):
        assert clone(model).set_params(cov__bandwidth=5).fit(X, y).bandwidth_ == 5
    grid = {"estimator__cov__bandwidth": [3]}
    detector = BreakDetector(GMMRegressor(cov=cov))
    best = GridSearchCV(detector, grid, cv=2).fit(TIMED, y).best_estimator_
    assert best.estimators_[0].cov == HAC(getattr(cov, "kernel", "bartlett"), 3)
    assert detector.estimator.cov is cov
    assert hash(cov) == before


def test_hac_options_need_a_hac_variance():
    with pytest.raises(ValueError, match="Set cov='hac' too"):
        GMMRegressor().set_params(cov__bandwidth=3)
    with pytest.raises(ValueError, match="Invalid parameter 'cov__lags'"):
        GMMRegressor(cov="hac").set_params(cov__lags=3)
    assert GMMRegressor().set_params(cov__bandwidth=3, cov="hac").cov == HAC(bandwidth=3)


class Recorder(RegressorMixin, BaseEstimator):
    """Remembers the kinds of table that it is given."""

    def fit(self, X, y):
        self.seen_ = [(type(X), X.shape[1])]
        return self

    def predict(self, X):
        self.seen_.append((type(X), X.shape[1]))
        return np.zeros(len(X))


@pytest.mark.parametrize(("library", "maker"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_inner_estimators_get_the_users_frame(library, maker):
    columns = {"t": np.arange(120), "a": X["a"].to_numpy(), "b": X["b"].to_numpy()}
    frame = getattr(pytest.importorskip(library), maker)(columns)
    regressor = SegmentedRegressor(Recorder(), detector=BreakDetector(time="t")).fit(frame, y)
    regressor.predict(frame)
    assert [each.seen_ for each in regressor.estimators_] == [[(type(frame), 2)] * 2] * 3


@pytest.mark.parametrize(
    "steps",
    [
        [BreakDetector(handle_untimed="last")],
        [BreakDetector(handle_untimed="last"), Ridge()],
        [SegmentedRegressor(Ridge(), detector=BreakDetector(handle_untimed="last"))],
        [GMMRegressor()],
        [DriftMonitor()],
    ],
    ids=lambda each: type(each).__name__,
)
def test_polars_output_gives_the_same_scores(steps):
    pytest.importorskip("polars")
    pipeline = make_pipeline(StandardScaler(), *steps)
    target = pd.Series(y)
    expected = cross_val_score(pipeline, X, target, cv=3)
    in_polars = clone(pipeline).set_output(transform="polars")
    np.testing.assert_allclose(cross_val_score(in_polars, X, target, cv=3), expected)


@pytest.mark.parametrize(
    "estimator", [BreakDetector(), SegmentedRegressor(GMMRegressor(), detector=BreakDetector())]
)
def test_the_regimes_warn_once_at_the_callers_line(estimator):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        clone(estimator).fit(X.assign(twin=X["a"]), y)
    assert [(each.category, each.filename) for each in caught] == [(RankWarning, __file__)]
    assert str(caught[0].message).startswith("In regimes 0, 1 and 2: 'twin'")


@pytest.mark.parametrize("estimator", EVERY_CLASS, ids=lambda each: type(each).__name__)
def test_the_data_are_read_once(estimator, monkeypatch):
    calls = []
    read = protocol.read_table
    monkeypatch.setattr(protocol, "read_table", lambda *a, **k: calls.append(1) or read(*a, **k))
    fitted = clone(estimator).fit(X, y)
    assert len(calls) == 1
    fitted.score(X, y)
    assert len(calls) == 2


def test_a_subclass_of_the_detector_has_its_own_fit_run():
    class Marked(BreakDetector):
        def fit(self, X, y=None):
            self.marked_ = True
            return super().fit(X, y)

    regressor = SegmentedRegressor(Ridge(1e-3), detector=Marked()).fit(X, y)
    assert regressor.detector_.marked_
    assert r2_score(y, regressor.predict(X)) > 0.99
