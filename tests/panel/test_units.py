"""Common breaks in a panel, with an intercept for each unit."""

import pickle
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge

from sklearn_breaks import (
    GMM,
    BreakDetector,
    GELRegressor,
    GMMRegressor,
    SegmentedRegressor,
    diagnose,
    stability_test,
)
from sklearn_breaks._input.clusters import Clusters
from sklearn_breaks._panel.common_shocks import UnitEffects
from sklearn_breaks._panel.short_panel import ShortPanel
from sklearn_breaks._panel.short_panel_scan import ShortPanelScan
from sklearn_breaks.exceptions import RankWarning
from tests.panel.simulated import day, make_panel, with_instruments

PANEL = {"time": "date", "unit": "store"}
SHAPES = [(20, 100), (300, 10)]
X, y = make_panel(20, 60, slope=1.5, gaps=0.2)
IGNORE_LIMITS = pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.BreakLimitWarning")


def dates(frame, target=None, estimator=None, **options):
    return list(BreakDetector(estimator, **PANEL, **options).fit(frame, target).break_dates_)


@pytest.mark.filterwarnings("ignore:The data may break")  # a doubt is no alarm
@pytest.mark.parametrize("shape", SHAPES)
def test_false_alarms_are_rare(shape):
    found = [dates(*make_panel(*shape, seed=seed, gaps=0.2)) for seed in range(15)]
    assert sum(map(bool, found)) <= 2


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("change", [{"slope": 1.0}, {"level": 12.0}], ids=["slope", "level"])
def test_a_common_break_is_dated(shape, change):
    frame, target = make_panel(*shape, gaps=0.2, **change)
    expected = day(round(0.6 * shape[1]))
    found = BreakDetector(**PANEL).fit(frame, target).breaks_
    assert list(found["date"]) == [expected]
    assert found["lower"][0] <= expected <= found["upper"][0]
    assert stability_test(None, frame, target, **PANEL).pvalue < 0.01
    assert diagnose(None, frame, target, **PANEL).verdict == "parameter change"


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("family", [GMMRegressor, GELRegressor])
def test_instruments(shape, family):
    frame, target = with_instruments(*make_panel(*shape))
    estimator = family(["w"], ["z1", "z2"])
    assert dates(frame, target, estimator) == []
    date = day(round(0.6 * shape[1]))
    detector = BreakDetector(estimator, **PANEL)
    detector.fit(frame, target + frame["w"] * (frame["date"] >= date))
    assert list(detector.break_dates_) == [date]
    assert_allclose([each.coef_[-1] for each in detector.estimators_], [2, 3], atol=0.15)


@pytest.mark.parametrize("n_series", [1, 2])
def test_units_that_join_are_no_break(n_series):
    frame, target = make_panel(30, 80, shock=0.2)
    is_new = frame["store"].str.endswith(("0", "1", "2"))
    frame = frame.assign(a=target + 50 * is_new)[~is_new | (frame["date"] >= day(40))]
    frame = frame.iloc[:, : 2 + n_series]
    assert list(BreakDetector(time="date").fit(frame.drop(columns="store")).break_dates_) == [
        day(40)
    ]
    assert dates(frame) == []
    assert dates(frame.assign(a=frame["a"] + 6 * (frame["date"] >= day(55)))) == [day(55)]


def test_a_break_among_rotating_units_is_one_break():
    frame, target = make_panel(150, 60, slope=3.0, level=20.0)
    start = frame["store"].str[1:].astype(int) / 2 - 12
    present = (frame["date"] - day(0)).dt.days.between(start, start + 15)
    assert dates(frame[present], target[present]) == [day(36)]


def test_shocks_to_the_slope_in_a_short_panel_are_no_break():
    found = []
    for seed in range(10):
        frame, target = make_panel(300, 12, seed=seed)
        slopes = np.random.default_rng(seed).normal(scale=0.5, size=12)
        found.append(dates(frame, target + np.tile(slopes, 300) * frame["a"]))
    assert sum(map(bool, found)) <= 1


def test_four_periods_are_enough():
    assert dates(*make_panel(300, 4, slope=1.0)) == [day(2)]


def test_unit_effects_equal_generalised_least_squares_on_dummies():
    rng = np.random.default_rng(0)
    periods, units = np.nonzero(rng.random((12, 9)) < 0.6)
    clusters = Clusters(periods.searchsorted(np.arange(13)), units)
    instruments = np.vstack([np.ones(len(units)), rng.normal(size=len(units))])
    series = rng.normal(size=len(units)) + units
    weights = clusters.sizes / (1 + 0.7 * clusters.sizes)
    found = UnitEffects(instruments, clusters, weights, (0, 5, 12)).of(series)

    dummies = np.eye(9)[units]
    design = np.hstack([dummies, *((instruments * side).T for side in (periods < 5, periods >= 5))])
    root = np.linalg.cholesky(
        np.linalg.inv(np.eye(len(units)) + 0.7 * (periods == periods[:, None]))
    )
    expected = dummies @ np.linalg.lstsq(root.T @ design, root.T @ series)[0][:9]
    assert_allclose(found, expected - expected.mean(), atol=1e-6)


def test_short_panel_statistic_equals_the_clustered_score_on_dummies(monkeypatch):
    monkeypatch.setattr(
        "sklearn_breaks._panel.short_panel_scan._dispersion", lambda fit: (1.0, 1e6)
    )
    rng = np.random.default_rng(0)
    periods, units = np.nonzero(rng.random((6, 40)) < 0.8)
    clusters = Clusters(periods.searchsorted(np.arange(7)), units)
    x = rng.normal(size=(2, len(units))) + units / 20
    target = rng.normal(size=len(units)) + x[0] * periods / 10
    splits = np.arange(1, 6)
    panel = ShortPanel.of(x, x, target, np.eye(2), clusters)

    design = np.hstack([np.eye(40)[units], np.eye(6)[periods], x.T])
    left = np.eye(len(units)) - design @ np.linalg.pinv(design)
    expected = []
    for split in splits:
        scores = np.eye(40)[units].T @ (left @ (x * (periods < split)).T * (left @ target)[:, None])
        expected.append(scores.sum(0) @ np.linalg.solve(scores.T @ scores, scores.sum(0)))
    assert_allclose(ShortPanelScan(panel, splits).slopes.statistic, expected, rtol=1e-7)


@IGNORE_LIMITS
def test_global_search_has_the_least_sum_of_squares():
    frame, target = make_panel(5, 16, gaps=0.2)

    def squares(start, stop):
        rows = frame["date"].between(day(start), day(stop - 1))
        design = pd.get_dummies(frame[rows].drop(columns="date"), dtype=float).to_numpy()
        return np.sum((target[rows] - design @ np.linalg.lstsq(design, target[rows])[0]) ** 2)

    allowed = [(0, *pair, 16) for pair in combinations(range(4, 13), 2) if pair[1] - pair[0] >= 4]
    best = min(allowed, key=lambda edges: sum(squares(*span) for span in pairwise(edges)))
    assert dates(frame, target, search="global", n_breaks=2, min_size=4) == [*map(day, best[1:3])]


@IGNORE_LIMITS
def test_xtbreak(shared_data):
    frame = pd.read_csv(shared_data / "xtbreak_panel.csv").set_index(["ID", "date"]).sort_index()
    changes = frame[["deaths", "cases"]].groupby("ID").diff()
    lags = {f"lag{lag}": changes["cases"].groupby("ID").shift(lag) for lag in (1, 2, 3)}
    lagged = pd.DataFrame(lags).dropna()
    deaths = changes["deaths"][lagged.index]
    detector = BreakDetector(unit="ID", search="global", n_breaks=4, min_size=7).fit(lagged, deaths)
    assert_array_equal(detector.breakpoints_ / 60, [7, 14, 46, 53])
    squares = (1 - detector.score(lagged, deaths)) * deaths.var(ddof=0) * len(deaths)
    assert squares == pytest.approx(13.8767, abs=5e-5)


def test_predictions_use_each_units_intercept():
    model = SegmentedRegressor(detector=BreakDetector(**PANEL)).fit(X, y)
    late = (X["date"] >= day(36)).to_numpy()
    design = pd.get_dummies(X[late].drop(columns="date"), dtype=float).to_numpy()
    assert_allclose(model.predict(X)[late], design @ np.linalg.lstsq(design, y[late])[0])


def test_units_unseen_in_a_regime_or_at_all():
    kept = ((X["store"] != "s3") | (X["date"] < day(30))).to_numpy()
    model = SegmentedRegressor(detector=BreakDetector(**PANEL)).fit(X[kept], y[kept])
    new = pd.DataFrame({"store": ["new", "s3", "s4"], "date": day(99), "a": 0.0, "b": 0.0})
    effects = model.detector_.unit_effects_
    expected = model.estimators_[1].intercept_ + np.r_[0, effects[0]["s3"], effects[1]["s4"]]
    assert_allclose(model.predict(new), expected)


def test_any_layout_of_the_same_panel():
    expected = BreakDetector(**PANEL).fit(X, y)
    numbers = X.assign(store=X["store"].str[1:].astype(int), date=X["date"].dt.day_of_year)
    layouts = [
        (X.set_index(["date", "store"]), {"unit": "store"}),
        (X.astype({"store": "category"}), PANEL),
        (numbers.to_numpy(), {"unit": 0, "time": 1}),
        (pytest.importorskip("polars").from_pandas(X), PANEL),
    ]
    for frame, options in layouts:
        detector = BreakDetector(**options).fit(frame, y)
        assert_allclose(detector.transform(frame), expected.transform(X))
        assert detector.score(frame, y) == pytest.approx(expected.score(X, y))
    assert list(expected.get_feature_names_out()[:2]) == ["regime0__a", "regime0__b"]


def test_a_column_constant_in_each_unit_is_reported():
    with pytest.warns(RankWarning, match="'area'"):
        assert dates(X.assign(area=X["store"].str[1:].astype(int) / 7), y) == [day(36)]


def test_a_fitted_detector_does_not_grow_with_the_rows():
    sizes = [
        len(pickle.dumps(BreakDetector(**PANEL).fit(*make_panel(100, n_periods, slope=1.0))))
        for n_periods in (20, 39, 400)
    ]
    assert max(sizes) < 50_000


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (X, {"unit": "stroe", "time": "date"}, "not among the columns.*'store'"),
        (X, {"unit": "date", "time": "date"}, "unit and time are both"),
        (X, {"unit": ["store", "a"], "time": "date"}, "one column"),
        (X.drop(columns="date"), {"unit": "store"}, "needs a clock"),
        (X.assign(store=X["store"].mask(X.index == 3)), PANEL, "missing in rows 3"),
        (X.assign(store=X.index), PANEL, "No unit has more than one row"),
        (X, {**PANEL, "estimator": GMM(lambda theta, X, y: X - theta, [0, 0])}, "intercept"),
    ],
)
def test_bad_units_are_explained(frame, options, message):
    with pytest.raises(ValueError, match=message):
        BreakDetector(**options).fit(frame, y)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_panel_without_noise(shape):
    frame, _ = make_panel(*shape, gaps=0.3)
    target = frame["store"].str[1:].astype(int) + 2 * frame["a"]
    date = day(round(0.6 * shape[1]))
    assert dates(frame, target) == []
    assert dates(frame, target + frame["b"] * (frame["date"] >= date)) == [date]


@pytest.mark.parametrize("shape", [(10, 60), (100, 10)])
@pytest.mark.parametrize("changing", [None, ["a"]])
def test_weights_give_the_fit_of_repeated_rows(shape, changing):
    frame, target = make_panel(*shape, slope=2.0)
    weights = np.random.default_rng(0).integers(0, 4, len(frame))
    detector = BreakDetector(**PANEL, changing=changing)
    rows = np.arange(len(frame)).repeat(weights)
    expected = clone(detector).fit(frame.iloc[rows], target[rows])
    detector.fit(frame, target, sample_weight=weights)
    assert list(detector.break_dates_) == [day(round(0.6 * shape[1]))]
    assert_allclose(detector.estimators_[1].params_, expected.estimators_[1].params_)
    assert_allclose(detector.unit_effects_, expected.unit_effects_, atol=1e-12)


def test_any_model():
    detector = BreakDetector(Ridge(), **PANEL).fit(X, y)
    assert list(detector.break_dates_) == [day(36)]
    pooled = BreakDetector(Ridge(), time="date").fit(X.drop(columns="store"), y)
    assert detector.score(X, y) > pooled.score(X.drop(columns="store"), y) + 0.05
    assert dates(X, y > 0, LogisticRegression(), n_breaks=1) == [day(36)]
    assert dates(*make_panel(20, 60, gaps=0.2), Ridge()) == []
