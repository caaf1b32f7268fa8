"""A log of predictions stands for the model that made them."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge

from sklearn_breaks import (
    BreakDetector,
    DriftMonitor,
    LoggedClassifier,
    LoggedRegressor,
    OnlineMonitor,
    SegmentedClassifier,
    SegmentedRegressor,
    stability_test,
)
from sklearn_breaks.exceptions import InputWarning

N = 1200
AFTER = np.arange(N) >= 800


def deployed(kind):
    """Return a frozen model, its logged twin, the inputs, the log and a y in which b flips."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(N, 2)), columns=["a", "b"])
    signal = 2 * X["a"] + np.where(AFTER, -2, 2) * X["b"]
    if kind in ("one target", "two targets"):
        y = signal + rng.normal(size=N)
        y = y if kind == "one target" else np.column_stack([y, rng.normal(size=N)])
        model = Ridge().fit(X[:400], y[:400])
        logged = pd.DataFrame(model.predict(X)).add_prefix("p")
        twin = LoggedRegressor("p0" if kind == "one target" else ["p0", "p1"])
    else:
        cuts = [0] if kind == "two classes" else [-1, 1]
        y = np.array(["low", "mid", "top"])[np.digitize(signal + rng.logistic(size=N), cuts)]
        model = LogisticRegression().fit(X[:400], y[:400])
        logged = pd.DataFrame(model.predict_proba(X)).add_prefix("p")
        logged = logged[["p1"]] if kind == "two classes" else logged
        twin = LoggedClassifier("p1" if kind == "two classes" else list(logged))
    return FrozenEstimator(model), twin, X, X.join(logged), y


@pytest.mark.parametrize("kind", ["one target", "two targets", "two classes", "three classes"])
def test_a_log_gives_the_answers_of_the_frozen_model(kind):
    frozen, twin, X, log, y = deployed(kind)
    breaks = BreakDetector(twin).fit(log, y).breaks_
    assert list(breaks["changed"]) == ["b"]
    pd.testing.assert_frame_equal(breaks, BreakDetector(frozen).fit(X, y).breaks_)
    expected = stability_test(frozen, X, y).statistic
    assert stability_test(twin, log, y).statistic == pytest.approx(expected)

    segmented = SegmentedClassifier if "classes" in kind else SegmentedRegressor
    expected = segmented(frozen).fit(X, y).score(X, y)
    assert segmented(twin).fit(log, y).score(log, y) == pytest.approx(expected)
    inside = segmented(detector=BreakDetector(twin))
    assert inside.fit(log, y).score(log, y) == pytest.approx(expected)

    history, batch = (log[400:750], y[400:750]), (log[750:], y[750:])
    assert OnlineMonitor(twin).fit(*history).update(*batch).alarm_
    assert DriftMonitor(twin).fit(*history).test(*batch).alarm


@pytest.mark.parametrize("form", ["array", "polars", "series", "with a clock"])
def test_the_log_may_take_any_form(form):
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"shop": rng.choice(["a", "b"], N), "p": rng.normal(size=N)})
    y = log["p"].to_numpy() + 5 * AFTER + 0.5 * rng.normal(size=N)
    detector = BreakDetector(LoggedRegressor(1 if form == "array" else "p"))
    if form == "array":
        log = log.to_numpy()
    elif form == "polars":
        log = pytest.importorskip("polars").DataFrame(log.to_dict("list"))
    elif form == "series":
        log = log["p"]
    else:
        log.insert(0, "day", pd.date_range("2020", periods=N))
        detector.set_params(time="day")
    assert list(detector.fit(log, y).breakpoints_) == [800]


def test_only_a_gap_in_the_predictions_drops_a_row():
    _, twin, _, log, y = deployed("one target")
    log.loc[::7, "a"] = np.nan
    log.loc[::100, "p0"] = np.nan
    with pytest.raises(ValueError, match=r"column 'p0' \(rows 0, 100.*missing='drop'"):
        BreakDetector(twin).fit(log, y)
    detector = BreakDetector(twin, missing="drop").fit(log, y)
    kept = log["p0"].notna()
    expected = BreakDetector(twin).fit(log[kept], y[kept])
    np.testing.assert_allclose(detector.pvalues_, expected.pvalues_)


def test_the_order_of_the_classes():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"score": special.expit(2 * rng.normal(size=N) - 1)})
    y = np.where(rng.uniform(size=N) < log["score"], "fraud", "ok")
    with pytest.warns(InputWarning, match="Give their order with classes="):
        BreakDetector(LoggedClassifier("score")).fit(log, y)
    model = LoggedClassifier("score", classes=["ok", "fraud"])
    assert model.score(log, y) == np.mean((log["score"] > 0.5) == (y == "fraud"))
    assert not BreakDetector(model).fit(log, y).n_breaks_
    assert list(LoggedClassifier("score").fit(log, np.zeros(N, dtype=int)).classes_) == [0, 1]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LoggedRegressor("scor"), "Did you mean 'score'"),
        (LoggedClassifier("label"), "as numbers"),
        (LoggedClassifier("percent"), "Divide percentages"),
        (LoggedClassifier(["score", "score"]), "do not sum to 1"),
        (LoggedClassifier("score"), "are of 2 classes"),
        (LoggedClassifier("score", classes=[0, 1, 2]), "2 different labels"),
    ],
)
def test_errors_name_the_cause(model, message):
    log = pd.DataFrame({"score": np.linspace(0, 1, 90), "percent": 40.0, "label": "yes"})
    with pytest.raises(ValueError, match=message):
        BreakDetector(model).fit(log, np.arange(90) % 3)
