"""Each row's regime, audited through scikit-learn's tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from sklearn_breaks import BreakDetector, SegmentedRegressor
from sklearn_breaks.exceptions import UntimedRowsWarning
from tests.detectors.helpers import regression

X, Y, REGIMES = regression(200, breaks=(30, 60))
DAYS = pd.date_range("2020-01-01", periods=200, name="day")
TIMED = {
    "index": (X.set_axis(DAYS), None),
    "periods": (X.set_axis(DAYS.to_period("D")), None),
    "column": (X.assign(day=DAYS), "day"),
    "array": (np.column_stack([X, np.arange(200)]), 2),
    "integer index": (X.set_axis(np.arange(1800, 2000)), "index"),
}
UNTIMED = {"frame": X, "array": X.to_numpy()}
y = Y.to_numpy()


def rows_of(data, rows):
    return data.iloc[rows] if hasattr(data, "iloc") else data[rows]


class LastColumn(RegressorMixin, BaseEstimator):
    """Predicts the ordinal regime that reaches the end of a pipeline."""

    def fit(self, X, y):
        self.seen_ = np.asarray(X)[:, -1]
        return self

    def predict(self, X):
        return np.asarray(X)[:, -1]


def share_in_true_regime(estimator, X, y):
    """A scorer; the level of y tells the regimes apart, up to the first and the last."""
    rows = [np.flatnonzero(value == Y)[0] for value in y]
    return np.mean(estimator.predict(X) == REGIMES[rows])


@pytest.mark.parametrize("kind", TIMED)
def test_clock_assigns_any_rows_in_any_order(kind):
    data, time = TIMED[kind]
    shuffled = np.random.default_rng(0).permutation(200)
    pipeline = make_pipeline(BreakDetector(time=time, encode="ordinal"), LastColumn())
    pipeline.fit(rows_of(data, shuffled), y[shuffled])
    assert list(pipeline[0].breakpoints_) == [30, 60]
    np.testing.assert_array_equal(pipeline[-1].seen_, REGIMES[shuffled])
    for copy in (pickle.loads(pickle.dumps(pipeline)), clone(pipeline).fit(data, y)):
        for rows in ([199, 0, 59, 60, 30, 29], [45]):
            np.testing.assert_array_equal(copy.predict(rows_of(data, rows)), REGIMES[rows])
    assert pipeline[0].transform(data).shape == (200, 3)  # the clock is not output


@pytest.mark.parametrize("kind", TIMED)
def test_kfold_with_a_clock(kind):
    data, time = TIMED[kind]
    detector = BreakDetector(time=time, encode="ordinal", trim=0.1)
    cv = KFold(5, shuffle=True, random_state=0)
    scores = cross_val_score(
        make_pipeline(detector, LastColumn()), data, y, cv=cv, scoring=share_in_true_regime
    )
    # Held-out rows just after a break precede the first training row of the new regime.
    expected = [
        np.mean(
            np.searchsorted(train[train.searchsorted([30, 60])], test, side="right")
            == REGIMES[test]
        )
        for train, test in cv.split(y)
    ]
    np.testing.assert_allclose(scores, expected)
    assert scores.mean() > 0.97


@pytest.mark.parametrize("kind", UNTIMED)
def test_time_series_split_without_a_clock(kind):
    cv = TimeSeriesSplit(3, test_size=30)
    detector = BreakDetector(encode="ordinal", handle_untimed="last", alpha=0.001)
    pipeline = make_pipeline(StandardScaler(), detector, LastColumn())
    assert all(
        cross_val_score(pipeline, UNTIMED[kind], y, cv=cv, scoring=share_in_true_regime) == 1
    )
    for model in (
        make_pipeline(BreakDetector(handle_untimed="last"), LinearRegression()),
        SegmentedRegressor(Ridge(1e-3), detector=BreakDetector(handle_untimed="last")),
    ):
        errors = cross_val_score(model, UNTIMED[kind], y, cv=cv, scoring="neg_mean_squared_error")
        assert errors.min() > -0.02


@pytest.mark.parametrize("kind", UNTIMED)
def test_training_rows_are_recognised(kind):
    data = UNTIMED[kind]
    detector = pickle.loads(pickle.dumps(BreakDetector(handle_untimed="error").fit(data, y)))
    for rows in (np.arange(200), np.arange(200)[::-1], [59, 60, 59, 0]):
        np.testing.assert_array_equal(detector.predict(rows_of(data, rows)), REGIMES[rows])


def test_future_rows_whose_index_restarts():
    future = X[160:].reset_index(drop=True)
    detector = BreakDetector().fit(X[:160], y[:160])
    with pytest.warns(UntimedRowsWarning, match="40 of 40 rows"):
        assert set(detector.predict(future)) == {2}
    with pytest.warns(UntimedRowsWarning, match="40 of 200 rows"):
        np.testing.assert_array_equal(detector.predict(X), REGIMES)
    assert set(detector.set_params(handle_untimed="last").predict(future)) == {2}
    with pytest.raises(ValueError, match="wrong for KFold"):
        detector.set_params(handle_untimed="error").transform(future)


def test_repeated_rows_are_known_only_as_a_whole():
    flags = (np.arange(200) % 2)[:, None]
    detector = BreakDetector().fit(flags, 5.0 * (REGIMES == 1) + 0.1 * X["b"])
    np.testing.assert_array_equal(detector.predict(flags), REGIMES)
    with pytest.warns(UntimedRowsWarning):
        assert set(detector.predict(flags[:10])) == {2}


def test_integer_index_labels_but_is_no_clock():
    data = TIMED["integer index"][0]
    detector = BreakDetector().fit(data, y)
    assert list(detector.break_dates_) == [1830, 1860]
    with pytest.warns(UntimedRowsWarning):
        assert set(detector.predict(data[:5] + 1)) == {2}


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_a_clock_at_fit_time_is_needed_afterwards():
    detector = BreakDetector().fit(X.set_axis(DAYS), y)
    for untimed in (X, X.to_numpy()):
        with pytest.raises(ValueError, match="fitted with a clock"):
            detector.predict(untimed)
    with pytest.raises(ValueError, match="time zone"):
        detector.predict(X.set_axis(DAYS.tz_localize("UTC")))
    with pytest.raises(ValueError, match="now holds numbers"):
        BreakDetector(time="index").fit(X.set_axis(DAYS), y).predict(X)


def test_a_default_index_is_not_taken_for_the_numeric_clock():
    detector = BreakDetector(time="index").fit(TIMED["integer index"][0].rename_axis("year"), y)
    with pytest.raises(ValueError, match="restarts at 0"):
        detector.predict(X[160:].reset_index(drop=True))


def test_grid_search_tunes_the_detector_by_itself():
    data = TIMED["index"][0]
    grid = GridSearchCV(
        BreakDetector(trim=0.1), {"n_breaks": [0, 1, 2]}, cv=KFold(4, shuffle=True, random_state=0)
    )
    assert grid.fit(data, y).best_params_ == {"n_breaks": 2}
    np.testing.assert_array_equal(grid.predict(data), REGIMES)


def test_grid_search_through_a_pipeline():
    data = TIMED["index"][0]
    pipeline = make_pipeline(StandardScaler(), BreakDetector(), Ridge(1e-3)).set_output(
        transform="pandas"
    )
    options = {"breakdetector__encode": ["ordinal", "onehot", "interact"]}
    grid = GridSearchCV(pipeline, options, cv=TimeSeriesSplit(3, test_size=30)).fit(data, y)
    assert grid.best_params_ == {"breakdetector__encode": "interact"}
    assert grid.best_score_ > 0.99


def test_encodings():
    data, inside = TIMED["column"][0], np.eye(3)[REGIMES]
    indicators = ["regime0", "regime1", "regime2"]
    expected = {
        "interact": (
            np.hstack([*(X * inside[:, [i]] for i in range(3)), inside]),
            [f"{regime}__{name}" for regime in indicators for name in "ab"] + indicators,
        ),
        "onehot": (np.hstack([X, inside]), ["a", "b", *indicators]),
        "ordinal": (np.column_stack([X, REGIMES]), ["a", "b", "regime"]),
    }
    for encode, (values, names) in expected.items():
        detector = BreakDetector(time="day", encode=encode).set_output(transform="pandas")
        pd.testing.assert_frame_equal(
            detector.fit_transform(data, y),
            pd.DataFrame(values, columns=names),
            check_column_type=False,
        )


def test_segmented_regressor_fits_each_regime_on_its_own_rows():
    data = TIMED["column"][0].iloc[::-1]
    tree = DecisionTreeRegressor(random_state=0)
    model = SegmentedRegressor(tree, detector=BreakDetector(time="day")).fit(data, y[::-1])
    assert [each.tree_.n_node_samples[0] for each in model.estimators_] == [30, 30, 140]
    assert list(model.estimators_[0].feature_names_in_) == ["a", "b"]
    assert list(model.break_dates_) == list(DAYS[[30, 60]])
    np.testing.assert_allclose(model.predict(data), y[::-1])
    assert not hasattr(tree, "tree_")


def test_training_matrix_is_recognised_despite_rounding():
    steps = PCA(svd_solver="full"), BreakDetector(handle_untimed="error", encode="ordinal")
    np.testing.assert_array_equal(make_pipeline(*steps, LastColumn()).fit(X, y).predict(X), REGIMES)


def test_incomplete_rows_do_not_spoil_the_fingerprints():
    data = X.mask(np.repeat(np.arange(200)[:, None] < 3, 2, axis=1))
    detector = BreakDetector(missing="drop", handle_untimed="error", trim=0.1).fit(data, y)
    np.testing.assert_array_equal(detector.predict(data.dropna()), REGIMES[3:])


@pytest.mark.parametrize("index", [pd.RangeIndex(1, 201), pd.RangeIndex(80, 280)])
def test_an_unnamed_clock_is_not_confused_with_a_default_index(index):
    detector = BreakDetector(time="index").fit(X.set_axis(index), y)
    with pytest.raises(ValueError, match="restarts at 0"):
        detector.predict(X[:5])


def test_row_numbers_as_the_clock_survive_kfold():
    scores = cross_val_score(BreakDetector(time="index", trim=0.05), X, y, cv=KFold(20))
    assert scores[0] > 0.99


@pytest.mark.parametrize("labels", [DAYS.date, DAYS.strftime("%Y-%m-%d"), None])
def test_dates_out_of_order_that_are_no_clock_are_refused(labels):
    data = (X.to_numpy(), Y.set_axis(DAYS)) if labels is None else (X.set_axis(labels), y)
    assert list(BreakDetector().fit(*data).breakpoints_) == [30, 60]
    with pytest.raises(ValueError, match="not in increasing order"):
        BreakDetector().fit(data[0][::-1], data[1][::-1])


def test_only_the_changing_series_are_expanded():
    detector = BreakDetector(changing=["y"], n_breaks=1).fit(X.assign(y=y))
    assert list(detector.get_feature_names_out())[:4] == ["regime0__y", "regime1__y", "a", "b"]
