"""SegmentedRegressor, SegmentedClassifier and BreakWeighted around any estimator."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import signal, sparse
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone, is_classifier
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_extraction import DictVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit, cross_validate
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from sklearn_breaks import (
    BreakDetector,
    BreakWeighted,
    GMMRegressor,
    SegmentedClassifier,
    SegmentedRegressor,
)
from sklearn_breaks.datasets import make_iv_breaks
from sklearn_breaks.exceptions import (
    DoubtfulBreakWarning,
    DriftWarning,
    ShortSampleWarning,
    UntimedRowsWarning,
)

N = 400
RNG = np.random.default_rng(0)
DATES = pd.date_range("2024-01-01", periods=N)
X = pd.DataFrame(RNG.normal(size=(N, 2)), DATES, ["a", "b"])
AFTER = np.arange(N) >= 240
Y = X["a"] + 6 * AFTER + 0.3 * RNG.normal(size=N)
SHOPS = X.assign(shop=pd.Categorical(RNG.choice(["p", "q", "r"], N)))
LABELS = pd.Series(np.where((X["a"] > 0) != AFTER, "up", "down"), DATES)


def regimes_from(*positions):
    """Return a frozen detector with these breaks, found in a series of its own."""
    steps = pd.Series(np.searchsorted(positions, np.arange(N), side="right") * 1.0, DATES)
    noise = 0.01 * np.random.default_rng(1).normal(size=N)
    return FrozenEstimator(BreakDetector(n_breaks=len(positions)).fit(steps + noise))


def test_categories_and_gaps_need_no_options():
    frame = SHOPS.assign(b=X["b"].mask(X["b"] > 1))
    boosted = HistGradientBoostingRegressor(max_iter=8, learning_rate=0.5, max_depth=3)
    model = SegmentedRegressor(boosted).fit(frame, Y)
    assert list(model.breakpoints_) == [240]
    expected = clone(boosted).fit(frame[AFTER], Y[AFTER]).predict(frame[AFTER])
    np.testing.assert_allclose(model.predict(frame)[AFTER], expected)


def test_the_default_detector():
    assert SegmentedRegressor(Ridge()).fit(X, Y).detector_.estimator is None
    iv_X, iv_y, _ = make_iv_breaks("one-break", 300, random_state=0)
    instrumented = GMMRegressor(endog=["x"], instruments=["z1", "z2", "z3", "z4"])
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), instrumented)
    found = SegmentedRegressor(pipeline).fit(iv_X, iv_y).detector_
    expected = BreakDetector(instrumented).fit(iv_X, iv_y)
    np.testing.assert_allclose(found.pvalues_, expected.pvalues_, rtol=1e-6)


def test_dropping_leaves_out_only_what_the_estimator_cannot_take():
    frame = X.assign(b=X["b"].mask(X["b"] > 1))
    detector = BreakDetector(missing="drop")
    y = Y.mask(np.arange(N) == 3)
    tree = SegmentedRegressor(DecisionTreeRegressor(), detector=detector).fit(frame, y)
    assert not np.isnan(tree.predict(frame)).any()
    assert sum(each.tree_.n_node_samples[0] for each in tree.estimators_) == N - 1
    ridge = SegmentedRegressor(Ridge(), detector=detector).fit(frame, y)
    np.testing.assert_array_equal(np.isnan(ridge.predict(frame)), frame["b"].isna())
    assert ridge.score(frame, y) > 0.98


def test_sparse_input_and_several_targets():
    matrix = sparse.csr_array(X.to_numpy())
    assert SegmentedRegressor(Ridge()).fit(matrix, Y).score(matrix, Y) > 0.98
    targets = np.column_stack([Y, X["b"] - Y])
    model = SegmentedRegressor(Ridge()).fit(X, targets)
    assert list(model.breakpoints_) == [240]
    np.testing.assert_allclose(model.predict(X), targets, atol=1.5)


class Keeper(RegressorMixin, BaseEstimator):
    def fit(self, X, y, sample_weight=None, row_id=None, note=None):
        self.given_ = {"weight": sample_weight, "row_id": row_id, "note": note}
        return self

    def predict(self, X):
        return np.asarray(X)[:, 0]


@pytest.mark.parametrize("routing", [False, True])
def test_weights_and_parameters_follow_their_rows(routing):
    order = RNG.permutation(N)
    with sklearn.config_context(enable_metadata_routing=routing):
        keeper = Keeper()
        if routing:
            keeper.set_fit_request(sample_weight=True, row_id=True, note=True)
        model = SegmentedRegressor(keeper)
        params = {"sample_weight": 1 + order / N, "row_id": order, "note": "kept"}
        model.fit(X.iloc[order], Y.iloc[order], **params)
    given = model.estimators_[1].given_
    np.testing.assert_array_equal(given["row_id"], np.arange(240, N))
    np.testing.assert_array_equal(given["weight"], 1 + np.arange(240, N) / N)
    assert given["note"] == "kept"


class Validated(Ridge):
    def fit(self, X, y, sample_weight=None, eval_set=None, row_id=None):
        assert eval_set == "held out"
        np.testing.assert_array_equal(DATES[row_id], X.index)
        return super().fit(X, y, sample_weight)


@pytest.mark.parametrize(
    "model",
    [
        BreakDetector(Validated()),
        BreakWeighted(Validated()),
        BreakWeighted(Validated(), detector=BreakDetector(Ridge())),
        SegmentedRegressor(detector=BreakDetector(Validated())),
    ],
    ids=repr,
)
def test_fit_parameters_reach_the_folds_and_are_not_kept(model):
    assert list(model.fit(X, Y, eval_set="held out", row_id=np.arange(N)).breakpoints_) == [240]
    assert b"held out" not in pickle.dumps(model)


@pytest.mark.parametrize("piped", [False, True])
def test_weights_routed_under_another_name_are_discounted(piped):
    weights = 1 + np.arange(N) / N
    expected = BreakWeighted(Ridge()).fit(X, Y, weights)
    with sklearn.config_context(enable_metadata_routing=True):
        ridge = Ridge().set_fit_request(sample_weight="w")
        model = BreakWeighted(make_pipeline("passthrough", ridge) if piped else ridge)
        model.fit(X, Y, w=weights)
    np.testing.assert_allclose(model.predict(X), expected.predict(X))


def test_a_last_regime_that_has_not_seen_the_season_warns():
    season = pd.DataFrame({"heat": 10 * np.sin(np.arange(N) / 20)}, DATES)
    y = season["heat"] + Y - X["a"] - 6 * AFTER
    last = np.arange(N) >= 370
    tree = SegmentedRegressor(DecisionTreeRegressor(max_depth=5), detector=regimes_from(370))
    with pytest.warns(ShortSampleWarning, match="30 rows are too few .* use BreakWeighted"):
        tree.fit(season, y + last)
    # Here the model of all rows would be worse still, and a line needs no whole season.
    tree.fit(season, y + 40 * last)
    tree.set_params(estimator=Ridge()).fit(season, y + last)


def test_a_last_regime_that_has_drifted_back_warns():
    fading = np.where(np.arange(N) >= 200, np.linspace(24, -6, N).clip(0), 0)
    model = SegmentedRegressor(Ridge(), detector=regimes_from(200))
    with pytest.warns(ShortSampleWarning, match="200 rows are too few or too unsettled"):
        model.fit(X, Y - 6 * AFTER - X["a"] + fading)


def test_a_frozen_detector_keeps_its_regimes_and_a_frozen_model_is_corrected():
    model = clone(SegmentedRegressor(Ridge(), detector=regimes_from(100))).fit(X, Y)
    np.testing.assert_allclose(model.estimators_[0].coef_, Ridge().fit(X[:100], Y[:100]).coef_)
    deployed = FrozenEstimator(Ridge().fit(X[:240], Y[:240]))
    assert SegmentedRegressor(deployed).fit(X, Y).score(X, Y) > 0.98


@pytest.mark.parametrize(
    "estimator", [KNeighborsRegressor(20), DecisionTreeRegressor(min_samples_leaf=10)], ids=repr
)
def test_the_model_of_all_rows_stands_in_for_a_regime_too_short(estimator):
    y = 5 * X["a"]
    with pytest.warns(ShortSampleWarning, match="In regime 1: .* from 12 rows"):
        model = SegmentedRegressor(estimator, detector=regimes_from(388)).fit(X, y)
    np.testing.assert_allclose(model.predict(X[388:]), estimator.fit(X, y).predict(X[388:]))


def test_the_model_of_all_rows_predicts_a_category_that_a_regime_lacks():
    frame = SHOPS.assign(shop=SHOPS["shop"].mask(AFTER & (SHOPS["shop"] == "r"), "p"))
    columns = make_column_transformer((OneHotEncoder(), ["shop"]), remainder="passthrough")
    pipeline = make_pipeline(columns, Ridge())
    with pytest.warns(UserWarning, match="In regime 1: .*refuses values of 'shop'"):
        model = SegmentedRegressor(pipeline).fit(frame, Y)
    late = SHOPS[AFTER]
    lacked = (late["shop"] == "r").to_numpy()
    predicted = model.predict(late)
    np.testing.assert_allclose(predicted[lacked], pipeline.fit(frame, Y).predict(late[lacked]))
    np.testing.assert_allclose(predicted[~lacked], model.estimators_[1].predict(late[~lacked]))


def test_a_classifier_in_the_regressor_warns():
    with pytest.warns(UserWarning, match="LogisticRegression is a .*SegmentedClassifier"):
        SegmentedRegressor(LogisticRegression()).fit(X, LABELS == "up")
    with pytest.raises(TypeError, match="use SegmentedRegressor"):
        SegmentedClassifier(Ridge()).fit(X, LABELS)


def test_classes_that_a_regime_lacks():
    labels = LABELS.mask((X["b"] > 1) & ~AFTER, "flat").mask(np.arange(N) >= 380, "up")
    with pytest.warns(UserWarning, match="In regime 2: Every row has the same class"):
        model = SegmentedClassifier(detector=regimes_from(240, 380)).fit(X, labels)
    probabilities = model.predict_proba(X)
    assert list(model.classes_) == ["down", "flat", "up"]
    assert not probabilities[240:, 1].any()
    assert (probabilities[380:, 2] == 1).all()
    np.testing.assert_allclose(probabilities.sum(1), 1)
    for scores in (probabilities, model.decision_function(X)):
        np.testing.assert_array_equal(model.classes_[scores.argmax(1)], model.predict(X))
    assert model.score(X, labels) == np.mean(model.predict(X) == labels) > 0.95


class Dated(ClassifierMixin, BaseEstimator):
    """Logistic regression whose decision function tells the last date that it was fitted to."""

    def fit(self, X, y):
        self.model_ = LogisticRegression().fit(X, y)
        self.classes_ = self.model_.classes_
        self.last_ = X.index.max()
        return self

    def predict(self, X):
        return self.model_.predict(X)

    def predict_proba(self, X):
        return self.model_.predict_proba(X)

    def decision_function(self, X):
        return np.full(len(X), DATES.get_loc(self.last_) * 1.0)


def share_in_true_regime(model, X, y):
    """Rows between the last training row of one regime and the first of the next are exempt."""
    positions = DATES.get_indexer(X.index)
    clear = np.abs(positions - 240) > 8
    return np.mean(((model.decision_function(X) > 248) == (positions >= 240))[clear])


def test_each_rows_regime_through_a_pipeline_cross_validation_and_a_search():
    scaler = StandardScaler().set_output(transform="pandas")
    pipeline = make_pipeline(scaler, SegmentedClassifier(Dated()))
    grid = {"segmentedclassifier__detector__alpha": [0.001]}
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(pipeline, grid, cv=folds, scoring=share_in_true_regime).fit(X, LABELS)
    assert search.best_score_ == share_in_true_regime(search, X[::-1], None) == 1


def test_rows_with_no_clock_are_never_placed_in_silence():
    model = SegmentedClassifier().fit(X.to_numpy()[:360], LABELS[:360])
    assert model.score(X.to_numpy()[:360][::-1], LABELS[:360][::-1]) > 0.95
    with pytest.warns(UntimedRowsWarning):
        assert model.score(X.to_numpy()[360:], LABELS[360:]) > 0.9


def test_weights_after_one_break_in_a_mean_are_the_known_optimum():
    rng = np.random.default_rng(0)
    n = 20_000
    dates = pd.date_range("1970-01-01", periods=n)
    late = np.arange(n) >= 18_000
    detector = FrozenEstimator(BreakDetector(n_breaks=1).fit(pd.Series(late * 1.0, dates)))
    frame = pd.DataFrame(rng.normal(size=(n, 40)), dates).add_prefix("x")
    y = frame.sum(axis=1) + 0.25 * late + rng.normal(size=n)
    weights = BreakWeighted(LinearRegression(), detector=detector).fit(frame, y).sample_weight_
    # With p coefficients to estimate, the distance counts for 1 / p of what it does in a mean.
    assert weights[0] == pytest.approx(1 / (1 + 18_000 * 0.25**2 / 41), rel=0.5)
    assert (weights[late] == 1).all()


def test_a_regime_like_the_last_counts_and_a_short_last_one_borrows():
    level = np.repeat([0, 6, 0], [150, 220, 30])
    y = X["a"] + level + 0.3 * RNG.normal(size=N)
    order = RNG.permutation(N)
    model = BreakWeighted(Ridge()).fit(X.iloc[order], y.iloc[order])
    weights = model.sample_weight_[np.argsort(order)]
    assert weights[-1] == 1
    assert weights[0] > 100 * weights[200] > 0
    expected = Ridge().fit(X, y, sample_weight=weights)
    np.testing.assert_allclose(model.predict(X), expected.predict(X))


def test_weights_fall_with_age_where_the_errors_drift():
    y = X["a"] + np.linspace(0, 3, N) + 0.3 * RNG.normal(size=N)
    model = BreakWeighted(Ridge(), detector=BreakDetector(n_breaks=0)).fit(X, y)
    assert (np.diff(model.sample_weight_[-30:]) > 0).all()
    assert model.estimator_.intercept_ > 2.5


def test_drift_is_followed_and_not_warned_of():
    y = X["a"] + np.random.default_rng(0).normal(size=N).cumsum()
    with pytest.warns(DriftWarning):
        BreakDetector(Ridge()).fit(X, y)
    model = BreakWeighted(Ridge()).fit(X, y)
    assert model.detector_.is_drifting_
    assert model.sample_weight_[: N // 2].max() < 0.05


def test_the_backtest_knows_that_to_forget_the_past_is_to_forget_the_seasons():
    days = pd.date_range("2020-01-01", periods=1500)
    months = pd.get_dummies(days.month, prefix="month", dtype=float).set_axis(days)
    rng = np.random.default_rng(0)
    noise = signal.lfilter([1], [1, -0.98], rng.normal(size=1500))

    def effective_rows(y):
        model = BreakWeighted(Ridge(), detector=BreakDetector(n_breaks=0)).fit(months, y)
        return model.sample_weight_.sum() ** 2 / np.sum(model.sample_weight_**2)

    seasons = months.to_numpy() @ (30 * rng.normal(size=12))
    assert effective_rows(noise + seasons) > 3 * effective_rows(noise)


def test_a_last_regime_is_not_trusted_where_regimes_have_been_brief():
    def share_of_the_last(*edges):
        level = np.searchsorted(edges, np.arange(N), side="right")
        shifts = np.where(level % 2, 2 * (-1) ** (level // 2), 0)
        model = BreakWeighted(Ridge(), detector=regimes_from(*edges)).fit(X, Y - 6 * AFTER + shifts)
        return model.sample_weight_[shifts == shifts[-1]].sum() / model.sample_weight_.sum()

    blips = [edge for start in range(34, 380, 40) for edge in (start, start + 8)]
    assert share_of_the_last(392) > 0.9
    assert share_of_the_last(*blips, 392) < 0.5


def test_a_fresh_crash_is_believed_in_a_series_that_drifts():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(2500, 1))
    y = np.cumsum(0.1 * rng.normal(size=2500)) + rng.normal(size=2500)
    y[-12:] -= 30
    weights = BreakWeighted(Ridge()).fit(inputs, y).sample_weight_
    assert weights[-12:].sum() > 0.8 * weights.sum()


def test_a_fresh_crash_is_believed_however_persistent_the_errors():
    rng = np.random.default_rng(0)
    days = pd.date_range("2010-01-01", periods=4000)
    inputs = pd.DataFrame(rng.normal(size=(4000, 8)), days).add_prefix("x")
    y = signal.lfilter([0.2], [1, -0.98], rng.normal(size=4000))
    y[-10:] -= 6
    detector = FrozenEstimator(BreakDetector(n_breaks=1, min_size=5).fit(pd.Series(y, days)))
    weights = BreakWeighted(Ridge(), detector=detector).fit(inputs, y).sample_weight_
    assert weights[-10:].sum() > 0.95 * weights.sum()


def forecast_after_an_outage(n_since, has_ended=True):
    """Return a boosted forecast's root mean squared error, where the noise has 1."""
    rng = np.random.default_rng(n_since)
    n = 640 + n_since
    inputs = rng.normal(size=(n + 100, 4))
    y = 10 + 2 * inputs[:, 0] + rng.normal(size=n + 100)
    y[600:640] = 0.3 * rng.normal(size=40)
    boosted = HistGradientBoostingRegressor(max_iter=15, learning_rate=0.3, max_depth=3)
    model = BreakWeighted(boosted).fit(inputs[:n], y[:n])
    assert model.breakpoints_[0] == 600
    assert 640 not in model.breakpoints_
    return np.sqrt(np.mean((model.predict(inputs[n:]) - has_ended * y[n:]) ** 2))


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.BreakLimitWarning")
@pytest.mark.parametrize("n_since", [3, 6])
def test_an_outage_that_ended_too_lately_for_a_break_is_not_forecast(n_since):
    assert forecast_after_an_outage(n_since) < 1.5


def test_an_outage_that_may_have_ended_is_warned_of_and_one_that_goes_on_is_not():
    with pytest.warns(DoubtfulBreakWarning, match="fit an earlier regime"):
        forecast_after_an_outage(1)
    assert forecast_after_an_outage(0, has_ended=False) < 0.5  # and a warning is an error


def test_a_tree_does_not_recall_rows_of_negligible_weight():
    month = pd.DataFrame({"month": np.arange(N) // 20 % 12}, DATES)
    y = Y - X["a"]
    boosted = HistGradientBoostingRegressor(max_iter=10, learning_rate=0.6, min_samples_leaf=5)
    model = BreakWeighted(boosted, detector=regimes_from(240)).fit(month, y)
    assert model.predict(pd.DataFrame({"month": [8, 11]})) == pytest.approx(6, abs=0.5)


def test_a_tree_that_is_grown_in_full_does_not_recall_them_either():
    model = BreakWeighted(DecisionTreeRegressor(), detector=regimes_from(240)).fit(X, Y)
    assert np.mean(model.predict(X[~AFTER]) - X["a"][~AFTER]) == pytest.approx(6, abs=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_boosted_forecast_stays_in_an_outage_when_the_month_turns(seed):
    days = pd.date_range(end="2020-03-31", periods=800)
    calendar = pd.DataFrame({"month": days.month, "day": days.day_of_week}, days, dtype="category")
    y = 10 - 3 * (days.day_of_week > 4) + 0.5 * np.random.default_rng(seed).normal(size=800)
    is_out = pd.Series(np.arange(800) >= 784, days, dtype=float)
    y[np.r_[200:205, 500:505, 784:800]] /= 4  # brief outages too, for which the past keeps weight
    detector = FrozenEstimator(BreakDetector(n_breaks=1, min_size=5).fit(is_out + 0.001 * y))
    boosted = HistGradientBoostingRegressor(max_iter=15, learning_rate=0.4)
    model = BreakWeighted(boosted, detector=detector).fit(calendar, y)
    april = calendar.loc["2019-04"]
    assert model.predict(april).mean() == pytest.approx(y[784:].mean(), abs=0.5)
    expected = clone(boosted).fit(calendar, y, sample_weight=model.sample_weight_)
    np.testing.assert_allclose(model.predict(april), expected.predict(april))


def test_a_fit_that_cannot_be_made_to_follow_its_weights_is_warned_of():
    class Unweighted(Ridge):
        def fit(self, X, y, sample_weight=None):
            return super().fit(X, y)

    with pytest.warns(DoubtfulBreakWarning, match="follows only part of the way"):
        BreakWeighted(Unweighted(), detector=regimes_from(240)).fit(X, Y)


def test_with_no_break_it_is_the_plain_model():
    y = Y - 6 * AFTER
    model = BreakWeighted(Ridge(), detector=BreakDetector(time="day"))
    frame = X.rename_axis("day").reset_index()
    assert (model.fit(frame, y.to_numpy()).sample_weight_ == 1).all()
    np.testing.assert_allclose(model.predict(frame), Ridge().fit(X, y).predict(X))


def test_a_weighted_classifier_forecasts_the_last_regime():
    model = BreakWeighted(make_pipeline(StandardScaler(), LogisticRegression()))
    assert is_classifier(model)
    assert not hasattr(BreakWeighted(Ridge()), "predict_proba")
    folds = TimeSeriesSplit(3, test_size=30)
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_validate(model, X.to_numpy(), LABELS, cv=folds, return_estimator=True)
    assert found["test_score"].min() > 0.85
    for fitted in found["estimator"]:
        assert fitted.sample_weight_[:232].max() < 0.1 < fitted.sample_weight_[248:].min()


@pytest.mark.parametrize("wrapper", [SegmentedRegressor, BreakWeighted])
def test_a_panels_time_and_unit_are_not_features(wrapper):
    panel = X.assign(day=np.arange(N) // 4, store=np.tile(list("pqrs"), N // 4))
    model = wrapper(Ridge(), detector=BreakDetector(time="day", unit="store")).fit(panel, Y)
    assert list(model.breakpoints_) == [240]
    assert model.score(panel[AFTER], Y[AFTER]) > 0.85


def test_an_estimator_that_takes_no_weights_is_refused():
    with pytest.raises(TypeError, match="takes no sample_weight"):
        BreakWeighted(KNeighborsRegressor()).fit(X, Y - 6 * AFTER)
    with pytest.raises(TypeError, match="takes no sample_weight"):
        BreakWeighted(GridSearchCV(KNeighborsRegressor(), {})).fit(X, Y - 6 * AFTER)


@pytest.mark.parametrize(
    "around", [lambda inner: GridSearchCV(inner, {}, cv=2), TransformedTargetRegressor]
)
def test_weights_reach_a_pipeline_inside_another_estimator(around):
    nested = around(make_pipeline(StandardScaler(), Ridge()))
    model = BreakWeighted(nested, detector=regimes_from(240)).fit(X, Y)
    assert model.score(X[AFTER], Y[AFTER]) > 0.85


def test_weights_are_routed_to_an_estimator_that_asks_for_them():
    with sklearn.config_context(enable_metadata_routing=True):
        asking = OneVsRestClassifier(LogisticRegression().set_fit_request(sample_weight=True))
        model = BreakWeighted(asking, detector=regimes_from(240)).fit(X, LABELS)
    assert model.score(X[AFTER], LABELS[AFTER]) > 0.9


def test_rows_may_be_dictionaries():
    model = SegmentedRegressor(make_pipeline(DictVectorizer(), Ridge()))
    assert list(model.fit(X.to_dict("records"), Y.to_numpy()).breakpoints_) == [240]
