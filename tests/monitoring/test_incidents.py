"""What goes wrong around a deployed model: broken inputs, gaps, glitches and shifts in X."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

from sklearn_breaks import DriftMonitor, LoggedClassifier, LoggedRegressor, OnlineMonitor
from sklearn_breaks.exceptions import InputFaultWarning, InputWarning

HOURS = pd.date_range("2023-12-01", periods=1500, freq="h")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def log(rng):
    X = pd.DataFrame({"hour": HOURS.hour, "year": HOURS.year}, HOURS)
    X["temp"], X["score"], noise = rng.normal(size=(3, 1500))
    X["plan"] = rng.choice(["free", "paid"], 1500)
    return X, X["score"] + noise


@pytest.mark.parametrize(
    ("name", "value", "kind"),
    [
        ("temp", np.nan, "missing"),
        ("plan", "PAID", "unseen category"),
        ("temp", -999.0, "out of range"),
        ("temp", 0.0, "stuck"),
    ],
)
def test_a_fault_is_named_once_and_is_no_alarm(name, value, kind, log):
    X, y = log
    X.loc[HOURS[1000] :, name] = value
    online = OnlineMonitor(LoggedRegressor("score")).fit(X[:600], y[:600])
    assert list(online.input_faults_) == ["feature", "kind", "date", "position"]
    with pytest.warns(
        InputFaultWarning, match=rf"'{name}'.*2024-01-11 16:00:00 \(row 400"
    ) as caught:
        [online.update(X[row : row + 9], y[row : row + 9]) for row in range(600, 1500, 9)]
    assert [warning.filename for warning in caught] == [__file__]
    assert online.input_faults_.to_numpy().tolist() == [[name, kind, HOURS[1000], 400]]
    assert not online.alarm_
    assert kind in online.summary()

    batches = DriftMonitor(LoggedRegressor("score")).fit(X[:600], y[:600])
    with pytest.warns(InputFaultWarning, match=name):
        batches.test(X[900:1200][::-1], y[900:1200][::-1])
    assert batches.input_faults_.to_numpy().tolist() == [[name, kind, HOURS[1000], 700]]
    batches.test(X[600:900], y[600:900])
    assert batches.input_faults_.empty


def test_a_fault_in_single_rows_shows_at_once(rng):
    X = rng.normal(size=(400, 2))
    X[350:, 1] = 0.5
    y = rng.normal(size=400)
    monitor = OnlineMonitor(missing="drop").fit(X[:300], y[:300])
    for row in range(300, 399):
        monitor.update(X[row : row + 1], y[row])
    with pytest.raises(InputFaultWarning, match="'x1' has been stuck at one value since row 50"):
        monitor.update(X[399:], y[399])
    assert monitor.n_samples_seen_ == 100  # though the warning was an error


def test_a_stuck_series_is_not_refused_as_a_repeat(rng):
    monitor = OnlineMonitor().fit(rng.normal(size=200)).update(np.zeros(30))
    with pytest.warns(InputFaultWarning, match="stuck at one value since row 0"):
        monitor.update(np.zeros(30))


def test_a_shift_in_the_level_is_not_put_down_to_the_loss(rng):
    for _ in range(6):
        X = rng.normal(size=(700, 2))
        y = X[:, 0] + rng.normal(size=700) + 4 * (np.arange(700) >= 600)
        monitor = OnlineMonitor(LoggedRegressor(0)).fit(X[:500], y[:500]).update(X[500:], y[500:])
        assert list(monitor.alarms_["changed"]) == ["level"]


@pytest.mark.parametrize("name", ["temp", "y"])
def test_dropped_rows_are_not_passed_over_in_silence(name, log):
    X, y = log[0][["temp", "score"]].copy(), log[1]
    monitor = OnlineMonitor(missing="drop").fit(X[:600], y[:600])
    X, y = (X, y * np.nan) if name == "y" else (X.assign(temp=np.nan), y)
    with pytest.warns(InputFaultWarning, match=f"{name}'? has been missing.*No break can be seen"):
        monitor.update(X[600:], y[600:])
    assert list(monitor.input_faults_["feature"]) == ([] if name == "y" else [name])
    assert "900 were left out" in monitor.summary()


@pytest.mark.parametrize("estimator", [None, Ridge()])
@pytest.mark.parametrize("column", [0, 2])
def test_a_spike_in_the_history_does_not_blind(estimator, column, rng):
    data = rng.normal(size=(700, 3))
    data[:, 2] += 3 * data[:, 0] + 1.5 * (np.arange(700) >= 600)
    data[100, column] = 1e4
    X, y = data[:, :2], data[:, 2]
    with pytest.warns(InputWarning, match="spike at row 100 "):
        monitor = OnlineMonitor(estimator).fit(X[:300], y[:300])
    assert 300 < monitor.update(X[300:], y[300:]).alarm_position_ < 340
    with pytest.warns(InputWarning, match="spike"):
        batches = DriftMonitor(estimator).fit(X[:300], y[:300])
    assert batches.test(X[600:], y[600:]).alarm


@pytest.mark.filterwarnings("ignore:'year', 'month' cannot be told apart")
def test_the_calendar_is_no_break(rng):
    X = pd.DataFrame({"hour": HOURS.hour, "dow": HOURS.day_of_week + 1}, HOURS)
    X["x"] = rng.normal(size=1500) + 2 * (np.arange(1500) >= 1400)
    # With no clock the cycles are known by their repeating, and with one the year is known too.
    for table in (X.reset_index(drop=True), X.assign(year=HOURS.year, month=HOURS.month)):
        monitor = OnlineMonitor().fit(table[:700]).update(table[700:])
        assert 700 < monitor.alarm_position_ < 730
        assert monitor.summary().facts["What moved"] == "the mean of x rose"


@pytest.mark.filterwarnings("ignore:Column 'plan' has been stuck")
def test_a_bias_that_the_directions_could_explain_away(rng):
    """Two columns nearly always agreed, and from row 2,000 on they no longer do."""
    delays = []
    for _ in range(5):
        plan = rng.random(4000) < 0.5
        card = plan ^ (rng.random(4000) < 0.01)
        y = plan + card + rng.normal(size=4000)
        plan[2000:] &= rng.random(2000) < 0.3
        X = pd.DataFrame({"plan": plan, "card": card, "score": 1.0 * plan + card})
        monitor = OnlineMonitor(LoggedRegressor("score")).fit(X[:1500], y[:1500])
        errors = (y - X["score"]).to_numpy()
        plain = OnlineMonitor().fit(errors[:1500]).update(errors[1500:])
        monitor.update(X[1500:], y[1500:])
        delays.append([monitor.alarm_position_ - 500, plain.alarm_position_ - 500])
    assert all(0 < own < 2 * plain for own, plain in delays)


@pytest.mark.filterwarnings("ignore:The frozen model's loss")
def test_harder_rows_are_no_break_in_a_classifier(rng):
    chances = special.expit(
        rng.normal(size=(4000, 1)) - 2 + 1.5 * (np.arange(4000) >= 2000)[:, None]
    )
    y = rng.random(4000) < chances[:, 0]
    for alarm_on in ("any", "worse"):
        monitor = OnlineMonitor(LoggedClassifier(0), alarm_on=alarm_on).fit(
            chances[:2000], y[:2000]
        )
        assert monitor.update(chances[2000:], y[2000:]).alarm_ == (alarm_on == "worse")
    batches = DriftMonitor(LoggedClassifier(0), alpha=0.001).fit(chances[:2000], y[:2000])
    assert not batches.test(chances[2000:], y[2000:]).alarm


@pytest.mark.parametrize("rate", [0.2, 0.6])
def test_a_binary_classifier_is_reported_by_its_positive_class(rate, rng):
    X = rng.normal(size=(1500, 1))
    y = np.where(rng.random(1500) < rate + 0.35 * (np.arange(1500) >= 1000), "yes", "no")
    monitor = OnlineMonitor(LogisticRegression()).fit(X[:800], y[:800]).update(X[800:], y[800:])
    assert monitor.summary().facts["What moved"].startswith("the level (class yes) rose")
    (alarm,) = monitor.alarms_.itertuples()
    assert alarm.before == pytest.approx(0, abs=0.02)
    since = y[800 + alarm.break_position : 801 + alarm.position]
    assert alarm.after == pytest.approx(
        np.mean(since == "yes") - np.mean(y[:800] == "yes"), abs=0.02
    )


@pytest.mark.parametrize("types", [(int, bool, bool), (bool, int, float), (int, int, bool)])
def test_labels_are_the_same_as_booleans_or_as_numbers(types, rng):
    X = rng.normal(size=(1500, 2))
    y = X[:, 0] + rng.logistic(size=1500) > 0

    def evidence(trained, history, batch):
        model = FrozenEstimator(LogisticRegression().fit(X[:500], y[:500].astype(trained)))
        monitor = OnlineMonitor(model).fit(X[500:1000], y[500:1000].astype(history))
        return monitor.update(X[1000:], y[1000:].astype(batch)).evidence_

    assert evidence(*types) == pytest.approx(evidence(int, int, int))


def test_labels_that_the_model_does_not_know_are_named(rng):
    X = rng.normal(size=(600, 2))
    y = np.where(X[:, 0] + rng.logistic(size=600) > 0, "yes", "no")
    renamed = np.where(y == "yes", "YES", y)
    monitor = OnlineMonitor(FrozenEstimator(LogisticRegression().fit(X[:200], y[:200])))
    monitor.fit(X[200:597], y[200:597])
    with pytest.warns(InputWarning, match="labels 'YES', which are not among the model's classes"):
        monitor.update(X[597:], ["no", "YES", "no"])
    with pytest.warns(InputWarning, match="labels 'YES', which are not among the model's classes"):
        monitor.fit(X[200:], renamed[200:])


def test_the_positive_class_of_a_log_need_not_be_the_greater(rng):
    chances = rng.uniform(0.1, 0.3, (1500, 1))
    y = np.where(rng.random(1500) < chances[:, 0] + 0.5 * (np.arange(1500) >= 1000), "fraud", "ok")
    monitor = OnlineMonitor(LoggedClassifier(0, classes=["ok", "fraud"])).fit(
        chances[:800], y[:800]
    )
    monitor.update(chances[800:], y[800:])
    assert "the level (class fraud) rose" in monitor.summary().facts["What moved"]


@pytest.mark.parametrize("form", [list, np.array, pd.Series, pl.Series])
def test_texts(form, rng):
    texts = [" ".join(rng.choice(["good", "bad", "fine", "slow"], 3)) for _ in range(600)]
    y = np.array(["good" in text for text in texts]) ^ (rng.random(600) < 0.1)
    model = make_pipeline(CountVectorizer(), LogisticRegression())
    online = OnlineMonitor(model).fit(form(texts[:400]), y[:400])
    assert not online.update(form(texts[400:500]), y[400:500]).alarm_
    assert online.update(form(texts[500:]), ~y[500:]).alarm_
    batches = DriftMonitor(model).fit(form(texts[:400]), y[:400])
    assert batches.test(form(texts[400:]), ~y[400:]).alarm
    assert np.mean(batches.predict(form(texts)) == y) == batches.score(form(texts), y) > 0.85
