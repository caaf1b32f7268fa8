"""Any regressor or classifier as a moment model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import (
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
    RidgeClassifier,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor, ExtraTreeClassifier

from sklearn_breaks import (
    BreakDetector,
    DriftMonitor,
    GMMRegressor,
    LoggedClassifier,
    LoggedRegressor,
    SegmentedRegressor,
    end_of_sample_test,
    plotting,
    stability_test,
)
from sklearn_breaks._adapters.folds import assign_folds
from sklearn_breaks._adapters.kinds import kind_of
from sklearn_breaks._search.cleaning import without_outliers
from sklearn_breaks.datasets import make_iv_breaks
from sklearn_breaks.exceptions import DoubtfulBreakWarning, InputFaultWarning, InputWarning

N = 900
AFTER = np.arange(N) >= 540
CURVED = make_pipeline(PolynomialFeatures(), Ridge())


def draw(seed=0, width=3):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(N, width))).add_prefix("x")
    return X, X["x0"] + X["x1"] ** 2 + 0.5 * rng.normal(size=N), rng


def labels(odds, rng):
    return (rng.uniform(size=len(odds)) < special.expit(np.asarray(odds))).astype(int)


def assert_one_break(detector, changed=None):
    assert detector.n_breaks_ == 1
    assert abs(detector.breakpoints_[0] - 540) <= 30
    assert changed in (None, detector.breaks_["changed"][0])


def test_the_errors_are_those_of_models_that_did_not_see_the_rows():
    X, y, _ = draw()
    kind = kind_of(Ridge())
    held_out, errors = kind.held_out(kind.read(X, y))
    folds = assign_folds(N)
    for fold in range(3):
        held = folds == fold
        model = Ridge().fit(X[~held], y[~held])
        np.testing.assert_allclose(errors.residuals[0, held], (y - model.predict(X))[held])
    np.testing.assert_allclose(errors.losses, errors.residuals[0] ** 2)
    np.testing.assert_allclose(errors.directions[0, 1:].mean(1), 0, atol=1e-9)
    np.testing.assert_allclose(errors.directions[0, 1:].std(1), 1)

    whole = held_out.errors(kind.read(X[:20], y[:20]))
    later = held_out.errors(kind.read(X[7:20], y[7:20]), first=7)
    for part, expected in zip(later, whole.take(slice(7, None)), strict=True):
        np.testing.assert_allclose(part, expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("length", [1, 3, 20, 40])
def test_a_burst_in_the_target_does_not_spoil_the_other_rows_errors(length, seed):
    X, _, rng = draw(seed)
    noise = rng.normal(size=N)
    y = 10 + X["x0"] + noise
    burst = np.arange(300, 300 + length)
    y[burst] *= 300
    kind = kind_of(Ridge())
    _, errors = kind.held_out(kind.read(X, y))
    assert errors.residuals[0, burst].min() > 1000
    assert np.delete(errors.residuals[0] - noise, burst).std() < 0.25


def test_large_values_that_recur_are_learnt_and_not_taken_for_a_burst():
    X, _, rng = draw()
    is_sale = rng.uniform(size=N) < 0.05
    y = 100 * is_sale * rng.exponential(size=N) + rng.normal(size=N)
    kind = kind_of(Ridge())
    _, errors = kind.held_out(kind.read(X.assign(sale=is_sale * 1.0), y))
    assert abs(errors.residuals[0, is_sale].mean()) < 20


def test_a_regime_in_which_the_model_extrapolates_gets_a_warning():
    X, y, rng = draw()
    excursion = slice(540, 555)
    X.iloc[excursion, 1] = rng.uniform(3.5, 4.5, 15)
    y.iloc[excursion] = X["x0"][excursion] + X["x1"][excursion] ** 2
    with pytest.warns(DoubtfulBreakWarning, match="'x1' is mostly beyond its usual range"):
        BreakDetector(DecisionTreeRegressor(min_samples_leaf=10)).fit(X, y)


def test_a_shift_in_the_inputs_is_no_break():
    X, _, rng = draw()
    X.loc[AFTER, "x1"] += 1
    y = X["x0"] + X["x1"] ** 2 + 0.5 * rng.normal(size=N)
    assert BreakDetector().fit(X, y).n_breaks_
    assert not BreakDetector(CURVED).fit(X, y).n_breaks_
    assert stability_test(CURVED, X, y).pvalue > 0.05


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda X: 0.7, "level"),
        (lambda X: 0.6 * (X["x0"] + X["x1"] ** 2 - 1), "calibration"),
        (lambda X: -2 * X["x0"], "x0"),
        (lambda X: 0.7 * (X["x2"] ** 2 - 1), "x2"),
    ],
)
def test_what_changed_is_named(change, name):
    X, y, _ = draw()
    y = y + change(X) * AFTER
    detector = BreakDetector(CURVED).fit(X, y)
    assert_one_break(detector, name)
    assert "calibration" in detector.summary()
    assert detector.score(X, y) > CURVED.fit(X, y).score(X, y) + 0.01


def test_a_feature_that_is_the_whole_prediction_is_named():
    X, _, rng = draw()
    y = X["x0"] * np.where(AFTER, -1, 2) + 0.5 * rng.normal(size=N)
    assert_one_break(BreakDetector(Ridge()).fit(X, y), "x0")


def test_an_effect_that_cancels_over_the_sample_is_found_among_many_features():
    X, y, _ = draw(width=40)
    y = y - X["x1"] ** 2 + X.iloc[:, 1:12].sum(axis=1) + X["x30"] * np.where(AFTER, -1.2, 0.8)
    assert_one_break(BreakDetector(Ridge()).fit(X, y), "x30")


def test_changing_limits_what_is_looked_for():
    X, y, _ = draw()
    y = y - 2 * X["x0"] * AFTER
    assert_one_break(BreakDetector(CURVED, changing=["x0"]).fit(X, y), "x0")
    assert not BreakDetector(CURVED, changing=["level", "x2"]).fit(X, y).n_breaks_


def test_a_frozen_model_is_used_as_it_is():
    X, y, _ = draw()
    deployed = make_pipeline(PolynomialFeatures(), Ridge()).fit(*draw(seed=1)[:2])
    before = pickle.dumps(deployed)
    y = y + AFTER
    detector = BreakDetector(FrozenEstimator(deployed)).fit(X, y)
    assert_one_break(detector, "level")
    assert pickle.dumps(deployed) == before
    last = list(detector.summary().tables.values())[-1]
    expected = (y - deployed.predict(X))[detector.breakpoints_[0] :].mean()
    assert last.loc["level", "estimate"] == pytest.approx(expected)


@pytest.mark.parametrize("model", [LogisticRegression(), RidgeClassifier()], ids=repr)
def test_a_class_boundary_moves(model):
    X, _, rng = draw()
    y = labels(2 * X["x0"] + 2.5 * AFTER - 1, rng)
    detector = BreakDetector(model).fit(X, y)
    assert_one_break(detector)
    assert detector.score(X, y) > model.fit(X, y).score(X, y)
    np.testing.assert_allclose(detector.estimators_[1].predict_proba(X).sum(1), 1)


def test_renaming_the_classes_in_their_order_changes_nothing_even_in_a_random_model():
    X, _, rng = draw()
    codes = labels(2 * X["x0"] + 3 * AFTER - 1, rng) + labels(2 * X["x1"], rng)
    model = ExtraTreeClassifier(min_samples_leaf=15)
    codings = ([0, 1, 2], [-3, 5, 70], ["a", "m", "z"])
    first, *others = (BreakDetector(model).fit(X, np.array(names)[codes]) for names in codings)
    assert first.n_breaks_
    for other in others:
        pd.testing.assert_frame_equal(other.breaks_, first.breaks_, check_exact=True)


class NumberedOnly(LogisticRegression):
    def fit(self, X, y):
        if set(y) != {0, 1}:
            raise ValueError("Invalid classes")
        return super().fit(X, y)


def test_the_folds_get_the_users_labels_unless_they_refuse_them():
    X, _, rng = draw()
    y = np.array(["no", "yes"])[labels(2 * X["x0"] + 2, rng)]
    rising = DecisionTreeClassifier(max_depth=2, monotonic_cst=[1, 0, 0])
    for fold in BreakDetector(rising).fit(X, y).estimators_[0].estimators_:
        assert list(fold.classes_) == ["no", "yes"]
        assert np.corrcoef(fold.predict_proba(X)[:, 1], X["x0"])[0, 1] > 0.5
    numbered = BreakDetector(NumberedOnly()).fit(X, y).estimators_[0]
    named = BreakDetector(LogisticRegression()).fit(X, y).estimators_[0]
    np.testing.assert_allclose(numbered.predict_proba(X), named.predict_proba(X))


@pytest.mark.parametrize("offset", [-2, 2])
def test_the_report_speaks_of_the_positive_class(offset):
    X, _, rng = draw()
    y = labels(X["x0"] + offset + 2 * AFTER - 1, rng)
    *_, before, after = BreakDetector(LogisticRegression()).fit(X, y).summary().tables.values()
    assert before.loc["P(1): level", "estimate"] < 0 < after.loc["P(1): level", "estimate"]


def test_a_timid_classifier_whose_inputs_shift_has_no_break():
    """Its bias is not linear in the directions. A linear allowance rejected half of these."""
    rejections = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=3000) + 2 * (np.arange(3000) >= 1500)
        log = pd.DataFrame({"x": x, "score": special.expit(0.8 * x + 0.4)})
        y = labels(2 * x + 1, rng)
        rejections += stability_test(LoggedClassifier("score"), log, y, trim=0.3).pvalue < 0.05
    assert rejections <= 4


def test_a_rare_class_is_tested_along_few_directions_and_any_that_plainly_moves():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(6000, 6))).add_prefix("x")
    odds = X["x0"] + X["x1"] + X["x2"] - 5.5
    kind = kind_of(LogisticRegression())
    assert kind.bind(kind.read(X, labels(odds, rng))).n_params == 2
    flipping = odds + np.where(X.index < 3000, 1.2, -1.2) * X["x5"]
    fits = [BreakDetector(LogisticRegression()).fit(X, labels(flipping, rng)) for _ in range(5)]
    assert sum(list(fit.breaks_["changed"]) == ["x5"] for fit in fits) >= 4


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.DriftWarning")
@pytest.mark.filterwarnings("ignore:The data may break")
def test_a_quiet_stretch_of_a_rare_class_is_no_break():
    """A few rows hold most of the variance here. A regression's test rejected 17 of these."""
    rejections = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        odds = 4 * rng.normal(size=1500) - 8
        y = labels(odds, rng)
        likeliest = np.argsort(odds[-100:])[-2:] - 100
        odds[likeliest], y[-100:] = 1.5, 0
        log = pd.DataFrame({"score": special.expit(odds)})
        rejections += BreakDetector(LoggedClassifier("score")).fit(log, y).n_breaks_ > 0
    assert rejections <= 2


@pytest.mark.parametrize("has_events", [False, True])
def test_a_classifier_that_is_never_wrong_has_no_break(has_events):
    X, _, rng = draw()
    y = labels(X["x0"] + 2 * AFTER, rng) * has_events
    log = X.assign(score=special.expit(X["x1"] + 16 * y - 8))
    assert not BreakDetector(LoggedClassifier("score")).fit(log, y).n_breaks_


def test_correlated_features_leave_room_for_another():
    X, _, rng = draw(width=10)
    load = rng.normal(size=N)
    X.iloc[:, :9] = load[:, None] + 0.2 * X.iloc[:, :9]
    y = 2 * load + np.where(AFTER, 0.8, -0.8) * X["x9"] + rng.normal(size=N) * (0.3 + abs(load))
    assert_one_break(BreakDetector(Ridge()).fit(X, y), "x9")


def test_a_flip_that_shows_only_in_time_is_found_behind_more_important_features():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(4000, 30))).add_prefix("x")
    y = X.iloc[:, :20].sum(axis=1) + np.where(X.index < 2000, 0.2, -0.2) * X["x25"]
    breaks = BreakDetector(Ridge()).fit(X, y + rng.normal(size=4000)).breaks_
    assert list(breaks["changed"]) == ["x25"]


def weather(rng):
    z = rng.normal(size=(N, 3))
    X = pd.DataFrame({"temp": 15 + 4 * z[:, 0], "load": 0.6 * z[:, 0] + 0.8 * z[:, 1]})
    X = X.assign(spare=z[:, 2], shop=rng.choice(["a", "b", "c"], N))
    return X, 0.5 * X["temp"] + X["load"] + 3 * (X["shop"] == "a") + 0.5 * rng.normal(size=N)


@pytest.fixture(scope="module")
def deployed():
    shops = OneHotEncoder(handle_unknown="ignore")
    columns = make_column_transformer((SimpleImputer(), ["temp", "load"]), (shops, ["shop"]))
    return make_pipeline(columns, Ridge()).fit(*weather(np.random.default_rng(1)))


@pytest.mark.parametrize(
    ("column", "fault"),
    [
        ("temp", lambda values: np.nan),
        ("temp", lambda values: 0.0),
        ("temp", lambda values: values / 100),
        ("shop", lambda values: values.replace("a", "A")),
    ],
    ids=["missing", "zero", "rescaled", "renamed"],
)
def test_a_broken_input_is_named_where_it_breaks_and_where_it_recovers(deployed, column, fault):
    n_right = 0
    for seed in range(3):
        X, y = weather(np.random.default_rng(seed))
        X.loc[300:599, column] = fault(X.loc[300:599, column])
        X.loc[300:599, "spare"] = np.nan
        frozen = BreakDetector(FrozenEstimator(deployed)).fit(X, y)
        logged = BreakDetector(LoggedRegressor("p")).fit(X.assign(p=deployed.predict(X)), y)
        n_right += sum(list(fit.breaks_["changed"]) == [column] * 2 for fit in (frozen, logged))
    assert n_right >= (4 if column == "shop" else 6)  # the search may split bimodal errors


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.RankWarning")
@pytest.mark.parametrize("factor", [0, 100])
def test_least_squares_names_a_broken_input_that_it_uses(factor):
    X, y = weather(np.random.default_rng(0))
    X = X.drop(columns="shop")
    factors = np.where(AFTER, factor, 1)
    assert_one_break(BreakDetector().fit(X.assign(temp=X["temp"] * factors), y), "temp")
    spare = X.assign(spare=X["spare"] * factors)
    assert_one_break(BreakDetector().fit(spare, y + 3 * AFTER * X["load"]), "load")


def test_an_input_whose_gaps_remove_the_later_rows_is_warned_of():
    X, y = weather(np.random.default_rng(0))
    X = X.drop(columns="shop").assign(temp=X["temp"].mask(AFTER))
    with pytest.warns(InputFaultWarning, match="'temp' went missing at 540"):
        BreakDetector(missing="drop").fit(X, y)


def test_a_flipped_feature_is_found_where_effects_grow_with_the_count():
    n_found = 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.uniform(-1, 1, (3000, 2)), columns=["hour", "temp"])
        y = rng.poisson(np.exp(2 + 3 * X["hour"] + 0.05 * X["temp"]))
        X.loc[1800:, "temp"] *= -1
        detector = BreakDetector(PoissonRegressor(alpha=0)).fit(X, y)
        n_found += list(detector.breaks_["changed"]) == ["temp"]
    assert n_found == 4


def test_a_fault_that_only_enlarges_the_errors_is_warned_of(deployed):
    X, y = weather(np.random.default_rng(0))
    X.loc[AFTER, "shop"] = X["shop"].str.upper()
    with pytest.warns(InputFaultWarning, match="'shop' broke or recovered at 540"):
        BreakDetector(FrozenEstimator(deployed)).fit(X, y)


def test_a_fault_that_is_not_behind_the_break_is_not_blamed(deployed):
    X, y = weather(np.random.default_rng(0))
    X.loc[AFTER, "spare"] = np.nan
    assert_one_break(BreakDetector(FrozenEstimator(deployed)).fit(X, y + AFTER), "level")
    log = X.assign(p=deployed.predict(X), spare=np.where(X.index < 800, X["load"], np.nan))
    assert_one_break(BreakDetector(LoggedRegressor("p")).fit(log, y + AFTER), "level")
    y = y + 80 * AFTER
    log = log.assign(lag=y.shift(1))
    assert_one_break(BreakDetector(LoggedRegressor("p")).fit(log, y), "level")


class Filler(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return np.nan_to_num(X)


@pytest.mark.parametrize(
    ("steps", "keeps"),
    [
        ([Filler(), Ridge()], True),
        ([StandardScaler(), DecisionTreeRegressor(max_depth=3)], True),
        ([PCA(), DecisionTreeRegressor(max_depth=3)], False),
        ([Filler(), GMMRegressor()], True),
        ([StandardScaler(), GMMRegressor()], False),
    ],
    ids=str,
)
def test_gaps_are_dropped_only_if_the_pipeline_refuses_them(steps, keeps):
    X, y, _ = draw()
    X.loc[::10, "x2"] = np.nan
    pipeline = make_pipeline(*steps)
    detector = BreakDetector(pipeline, missing="drop")
    model = SegmentedRegressor(detector=detector).fit(X, y)
    assert ("90 dropped" in model.summary()) != keeps
    assert np.isnan(model.predict(X)).sum() == (0 if keeps else 90)
    assert np.isfinite(model.detector_.score(X, y))
    assert np.isfinite(DriftMonitor(pipeline, missing="drop").fit(X[:800], y[:800]).score(X, y))


def test_a_rare_classs_errors_are_not_outliers():
    X, _, rng = draw()
    y = labels(0.5 * X["x0"] - 4.5 + 2.5 * AFTER, rng)
    kind = kind_of(LogisticRegression())
    model = kind.bind(kind.read(X, y))
    assert without_outliers(model) is model
    assert stability_test(LogisticRegression(), X, y, noise="independent").pvalue < 1e-4


def test_a_class_and_a_category_that_occur_once():
    X, _, rng = draw()
    X["shop"] = rng.choice(["a", "b"], N)
    X.loc[5, "shop"] = "pop-up"
    y = labels(X["x0"], rng)
    y[700] = 2
    columns = make_column_transformer((OneHotEncoder(), ["shop"]), remainder="passthrough")
    detector = BreakDetector(make_pipeline(columns, LogisticRegression())).fit(X, y)
    assert list(detector.estimators_[0].classes_) == [0, 1, 2]


class Spy(RegressorMixin, BaseEstimator):
    fitted_to = []  # noqa: RUF012 - shared by its clones

    def fit(self, X, y):
        self.fitted_to.append(X)
        self.mean_ = np.mean(y)
        return self

    def predict(self, X):
        return np.full(len(X), self.mean_)


def test_x_reaches_the_estimator_untouched_and_it_is_fitted_three_times():
    X, y, rng = draw()
    X["shop"] = pd.Categorical(rng.choice(["a", "b", None], N))
    X["note"] = [f"text {i % 50}" for i in range(N)]
    X.loc[::9, "x0"] = np.nan
    X["day"] = pd.date_range("2020-01-01", periods=N)
    Spy.fitted_to.clear()
    detector = BreakDetector(Spy(), time="day").fit(X, y + 9 * (np.arange(N) // 100 % 2))
    assert detector.n_breaks_ >= 8
    assert len(Spy.fitted_to) == 3
    for seen in Spy.fitted_to:
        pd.testing.assert_frame_equal(seen, X.drop(columns="day").loc[seen.index])
    encoded = detector.set_output(transform="pandas").transform(X)
    assert encoded["note"].tolist() == X["note"].tolist()


def test_one_categorys_effect_changes():
    X, y, rng = draw()
    X["shop"] = rng.choice(list("abcd"), N)
    y = y - X["x1"] ** 2 + 2 * (X["shop"] == "c") * AFTER
    columns = make_column_transformer((OneHotEncoder(), ["shop"]), remainder="passthrough")
    detector = BreakDetector(make_pipeline(columns, Ridge())).fit(X, y)
    assert_one_break(detector, "shop")
    assert "shop=c" in detector.summary()
    np.testing.assert_array_equal(detector.predict(X[::-1]), detector.predict(X)[::-1])


@pytest.mark.parametrize("form", [list, pd.Series, "sparse"])
def test_text_and_sparse_input(form):
    rng = np.random.default_rng(0)
    words = rng.choice([f"word{i}" for i in range(30)], (N, 6))
    texts = [" ".join(row) for row in words]
    y = (words == "word3").sum(1) + AFTER + 0.5 * rng.normal(size=N)
    if form == "sparse":
        X = CountVectorizer().fit_transform(texts)
        detector = BreakDetector(Ridge()).fit(X, y)
        assert sparse.issparse(detector.transform(X))
    else:
        detector = BreakDetector(make_pipeline(CountVectorizer(), Ridge())).fit(form(texts), y)
    assert_one_break(detector, "level")


def test_several_targets():
    X, y, rng = draw()
    targets = np.column_stack([y - X["x1"] ** 2, rng.normal(size=N) + AFTER])
    assert_one_break(BreakDetector(LinearRegression()).fit(X, targets), "level")


def test_a_feature_that_tracks_time_is_named_if_the_model_uses_it():
    X, y, _ = draw()
    X["row"] = np.arange(N)
    tree = DecisionTreeRegressor(min_samples_leaf=20)
    with pytest.warns(InputWarning, match="'row' track time"):
        BreakDetector(tree).fit(X, y + 3 * AFTER)
    without = make_column_transformer(("drop", ["row"]), remainder="passthrough")
    assert_one_break(BreakDetector(make_pipeline(without, tree)).fit(X, y + 3 * AFTER))


def test_a_pipeline_that_ends_in_an_instrumented_model_keeps_its_moments():
    X, y, _ = make_iv_breaks("one-break", 300, random_state=0)
    model = GMMRegressor(endog=["x"], instruments=["z1", "z2", "z3", "z4"])
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), model)
    piped = BreakDetector(pipeline).fit(X, y)
    direct = BreakDetector(model).fit(X, y)
    np.testing.assert_array_equal(piped.breakpoints_, direct.breakpoints_)
    np.testing.assert_allclose(piped.pvalues_, direct.pvalues_, rtol=1e-6)
    assert piped.score(X, y) == pytest.approx(direct.score(X, y))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_other_tests_and_the_plot_take_a_classifier(n_classes):
    X, _, rng = draw()
    codes = labels(2 * X["x0"] - 2, rng) + (n_classes - 2) * labels(X["x1"] - 2, rng)
    codes[-60:] = 1
    y = np.array(["a", "b", "c"])[codes]
    assert end_of_sample_test(LogisticRegression(), X, y, window=60).alarm
    pyplot = pytest.importorskip("matplotlib.pyplot")
    detector = BreakDetector(LogisticRegression(), n_breaks=1).fit(X, y)
    display = plotting.RegimeDisplay.from_estimator(detector, X, y)
    pyplot.close(display.figure_)
    assert abs(display.breakpoints[0] - 840) <= 5


def test_errors_name_the_cause():
    X, y, rng = draw()
    for wrong in (KMeans(), Ridge, "ridge"):
        with pytest.raises(TypeError, match="regressor or classifier"):
            BreakDetector(wrong).fit(X, y)
    with pytest.raises(ValueError, match="y has missing values"):
        BreakDetector(Ridge()).fit(X, y.mask(y > 3))
    with pytest.raises(ValueError, match="Unknown label type"):
        BreakDetector(LogisticRegression()).fit(X, y)
    classes = labels(X["x0"], rng)
    frozen = FrozenEstimator(LogisticRegression().fit(X, classes))
    with pytest.raises(ValueError, match="labels that the model was trained on"):
        BreakDetector(frozen).fit(X, np.array(["no", "yes"])[classes])
