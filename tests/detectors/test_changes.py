"""How much each break changed, how surely, and how that is told."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.signal import lfilter
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import accuracy_score, mean_absolute_error, roc_auc_score

from sklearn_breaks import BreakDetector, GMMRegressor, GroupedBreakDetector
from sklearn_breaks._detectors.std_errors import sum_variances
from sklearn_breaks._noise.whitener import Whitener
from sklearn_breaks.datasets import load_nile
from sklearn_breaks.plotting import RegimeDisplay

N = 400
ROWS = np.arange(N)
AFTER = ROWS >= 200


def noise(seed=0, rho=0.0, n=N):
    return lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=n + 200))[200:]


def changes(detector):
    return detector.changes_.set_index("parameter")


def test_the_nile_fell_by_a_quarter():
    flow = load_nile()
    detector = BreakDetector().fit(flow)
    (row,) = detector.changes_.to_dict("records")
    before, after = np.split(np.ravel(flow), [28])
    assert row == {
        "date": detector.break_dates_[0],
        "position": 28,
        "parameter": "level",
        "before": pytest.approx(before.mean()),
        "after": pytest.approx(after.mean()),
        "change": pytest.approx(after.mean() - before.mean()),
        "std_error": pytest.approx(np.sqrt(before.var() / 28 + after.var() / 72)),
    }
    assert "at 1899, the level fell from 1098 to 850 (-23%)" in str(detector.summary())[:150]


def test_with_nothing_to_report_the_tables_keep_their_columns():
    detector = BreakDetector().fit(noise())
    assert detector.changes_.empty
    assert detector.outliers_.empty
    assert " ".join(detector.changes_) == "date position parameter before after change std_error"
    assert list(detector.outliers_) == ["date", "position", "size"]


@pytest.mark.parametrize("rho", [0.7, 0.95])
def test_variances_of_sums_are_those_of_the_autocovariances(rho):
    # Shocks of one size make the estimate exact.
    shocks = np.random.default_rng(0).choice([-1.0, 1.0], N)
    shocks[0] /= np.sqrt(1 - rho**2)
    errors = lfilter([1], [1, -rho], shocks)
    z = np.array([np.ones(N), noise(1, 0.5)])
    found = sum_variances(errors[None], [Whitener(np.array([1, -rho]))], [(0, 150), (150, N)], z)
    covariances = rho ** np.abs(ROWS[:, None] - ROWS) / (1 - rho**2)
    first, second = z * (ROWS < 150), z * (ROWS >= 150)
    expected = [
        a @ covariances @ b.T for a, b in [(first, first), (second, second), (first, second)]
    ]
    np.testing.assert_allclose([*found.own, *found.with_next], expected, rtol=0.02, atol=0.1)


def test_intervals_cover_the_change_in_persistent_noise():
    fits = [BreakDetector(n_breaks=1).fit(12 * AFTER + noise(seed, 0.7)) for seed in range(60)]
    table = pd.concat([each.changes_ for each in fits])
    assert np.mean((table["change"] - 12).abs() < 1.96 * table["std_error"]) >= 0.87
    assert table["std_error"].mean() == pytest.approx(np.sqrt(2 / 200) / 0.3, rel=0.15)


def test_each_series_has_the_error_of_its_own_noise():
    frame = pd.DataFrame({"a": noise(0, 0.8) + 20 * AFTER, "b": noise(1)})
    errors = changes(BreakDetector(n_breaks=1).fit(frame))["std_error"]
    np.testing.assert_allclose(errors[["a", "b"]], [0.1 / 0.2, 0.1], rtol=0.3)


def test_the_summary_allows_for_the_noise_and_the_estimators_do_not():
    y = noise(0, 0.9, 2000)
    detector = BreakDetector(n_breaks=0).fit(y)
    (table,) = detector.summary().tables.values()
    assert table["std. error"].item() == pytest.approx(10 / np.sqrt(2000), rel=0.25)
    assert detector.estimators_[0].std_errors_ == pytest.approx(y.std() / np.sqrt(2000))


def test_a_ramp_is_left_out_of_before_and_after():
    y = 10 + 30 * np.clip((ROWS - 170) / 60, 0, 1) + noise()
    row = changes(BreakDetector().fit(y)).loc["level"]
    np.testing.assert_allclose(row[["before", "after"]].astype(float), [10, 40], atol=0.3)
    assert row["std_error"] == pytest.approx(np.sqrt(2 / 170), rel=0.2)


@pytest.mark.parametrize("changing", [None, ["level"]])
def test_with_a_trend_the_level_is_compared_at_the_break(changing):
    y = 0.1 * ROWS + 9 * AFTER + noise()
    detector = BreakDetector(trend=True, n_breaks=1, changing=changing).fit(y)
    time = ROWS - 200.0
    X = np.column_stack([AFTER, time, time * AFTER][: 2 if changing else 3])
    literal = GMMRegressor().fit(X, y)
    row = changes(detector).loc["level"]
    assert row["before"] == pytest.approx(literal.intercept_)
    assert row["change"] == pytest.approx(literal.coef_[0])
    assert row["std_error"] == pytest.approx(literal.std_errors_[1], rel=0.02)
    assert ("trend" in changes(detector).index) == (changing is None)


def test_the_error_of_a_shared_slope_cancels_in_the_change():
    X = 50 + noise(1)[:, None]
    y = X[:, 0] + 9 * AFTER + noise()
    (error,) = BreakDetector(changing=["intercept"], n_breaks=1).fit(X, y).changes_["std_error"]
    literal = GMMRegressor().fit(np.column_stack([X, AFTER]), y)
    assert error == pytest.approx(literal.std_errors_[-1], rel=0.02)


def test_units_that_join_a_panel_do_not_move_its_level():
    period, unit = (each.ravel() for each in np.indices((60, 10)))
    load = 10 * unit + 3 * (period >= 30) + noise(n=600)
    frame = pd.DataFrame({"period": period, "unit": unit, "load": load})
    frame = frame[(unit < 7) | (period >= 30)]
    detector = BreakDetector(time="period", unit="unit", n_breaks=1).fit(frame)
    assert detector.changes_["change"].item() == pytest.approx(3, abs=0.3)
    assert detector.set_params(min_change=5).fit(frame).n_breaks_ == 0


def test_a_regressor_is_told_by_its_mean_absolute_error():
    X = noise(1)[:, None]
    y = X[:, 0] + 6 * AFTER + noise()
    model = LinearRegression().fit(noise(2)[:, None], noise(2))
    weights = 1 + ROWS % 3
    detector = BreakDetector(FrozenEstimator(model), n_breaks=1).fit(X, y, weights)
    after = detector.breakpoints_[0] <= ROWS
    expected = [
        mean_absolute_error(y[rows], model.predict(X[rows]), sample_weight=weights[rows])
        for rows in (~after, after)
    ]
    assert list(changes(detector).loc["MAE", ["before", "after"]]) == pytest.approx(expected)
    assert "MAE rose from" in detector.summary().facts["Break 1"]


def test_a_classifier_is_told_by_its_accuracy_and_auc():
    X = noise(1).round(1)[:, None]
    y = np.where(X[:, 0] * np.where(AFTER, -1, 3) + noise() > 0, "yes", "no")
    model = LogisticRegression().fit(X[:200], y[:200])
    detector = BreakDetector(FrozenEstimator(model), n_breaks=1).fit(X, y)
    after = detector.breakpoints_[0] <= ROWS
    table = changes(detector)
    for side, rows in {"before": ~after, "after": after}.items():
        assert table.loc["accuracy", side] == pytest.approx(
            accuracy_score(y[rows], model.predict(X[rows]))
        )
        assert table.loc["AUC", side] == pytest.approx(roc_auc_score(y[rows], X[rows, 0]))
    rates = table.loc["accuracy", ["before", "after"]].to_numpy(float)
    binomial = np.sqrt(np.sum(rates * (1 - rates) / [np.sum(~after), np.sum(after)]))
    assert table.loc["accuracy", "std_error"] == pytest.approx(binomial)
    assert "accuracy fell from" in detector.summary().facts["Break 1"]


def test_three_classes_with_a_trend_are_reported():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, 2))
    y = np.where(rng.random(N) < 0.1 + 0.8 * AFTER, "a", rng.choice(["b", "c"], N))
    detector = BreakDetector(LogisticRegression(), trend=True, n_breaks=1).fit(X, y)
    assert changes(detector).loc["P(a): level", "change"] == pytest.approx(0.8, abs=0.1)
    assert "accuracy" in detector.summary().facts["Break 1"]


def test_a_break_in_the_variance_has_its_size():
    y = noise() * (1 + 4 * AFTER)
    detector = BreakDetector(variance=True).fit(y)
    sides = np.split(y, detector.breakpoints_)
    found = changes(detector).loc["variance", ["before", "after"]]
    assert list(found) == pytest.approx([each.var() for each in sides])
    assert "the variance rose" in detector.summary()


def test_a_level_of_both_signs_has_no_percentage():
    assert "%" not in BreakDetector().fit(0.2 + 5 * AFTER + noise()).summary().facts["Break 1"]


def spiky():
    values = 50 + 10 * AFTER + noise() + 25 * (ROWS == 70) - 15 * (ROWS == 300)
    return pd.Series(values, pd.date_range("2024-01-01", periods=N), name="load")


def test_outliers_count_dropped_rows_and_name_their_series():
    frame = pd.DataFrame({"calm": noise(1), "load": spiky()})
    frame.iloc[10:20] = np.nan
    table = BreakDetector(missing="drop").fit(frame).outliers_
    assert list(table["position"]) == [70, 300]
    assert list(table["date"]) == list(frame.index[[70, 300]])
    assert list(table["series"]) == ["load", "load"]
    heights = frame["load"] - frame["load"].rolling(5, center=True).median()
    np.testing.assert_allclose(table["size"], heights.iloc[[70, 300]])


def test_groups_stack_their_tables():
    parts = {"a": noise(1), "b": spiky().to_numpy(), "c": 20 * AFTER + noise(2)}
    frame = pd.DataFrame({"shop": np.repeat([*parts], N), "y": np.concatenate([*parts.values()])})
    grouped = GroupedBreakDetector(by="shop").fit(frame)
    assert list(grouped.changes_["shop"]) == ["b", "c"]
    np.testing.assert_allclose(grouped.changes_["change"], [10, 20], atol=0.5)
    assert grouped.outliers_[["shop", "position"]].to_numpy().tolist() == [["b", 70], ["b", 300]]
    calm = GroupedBreakDetector(by="shop").fit(frame[:N])
    assert calm.changes_.empty
    assert list(calm.changes_) == list(grouped.changes_)


def test_the_display_has_sizes_and_outliers():
    load = spiky()
    detector = BreakDetector().fit(load)
    ax = RegimeDisplay.from_estimator(detector, load, ax=Figure().subplots()).ax_
    assert [text.get_text() for text in ax.texts] == [f"{detector.changes_['change'][0]:+.3g}"]
    np.testing.assert_array_equal(ax.collections[0].get_offsets()[:, 1], load.iloc[[70, 300]])


def test_a_busy_fit_is_drawn_behind_the_data():
    X = noise(1)[:, None]
    y = X[:, 0] * (2 + 2 * AFTER) + noise()
    ax = RegimeDisplay.from_estimator(BreakDetector().fit(X, y), X, y, ax=Figure().subplots()).ax_
    depths = {line.get_label(): line.get_zorder() for line in ax.lines}
    assert depths["fitted by regime"] < depths["observed"]
