"""Alarms only for changes that matter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from sklearn_breaks import GMM, LoggedClassifier, LoggedRegressor, OnlineMonitor

ROWS = np.arange(-600, 2400)
STEP = ROWS >= 400


def watch(*data, estimator=None, **options):
    monitor = OnlineMonitor(estimator, **options).fit(*(part[:600] for part in data))
    return monitor.update(*(part[600:] for part in data))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(("least", "slope"), [(1, 0), (100, 0), (10, 0.8)])
def test_smaller_shifts_pass_and_larger_ones_alarm(least, slope, rng):
    for sign in (1, -1, 1, -1):
        noise = signal.lfilter([1], [1, -slope], rng.normal(size=3000))
        smaller = watch(noise + sign * 0.9 * least * STEP, min_change=least)
        assert not smaller.alarm_
        assert "not known to be larger than min_change" in smaller.summary()
        larger = watch(noise + sign * 2 * least * STEP, min_change=least)
        assert 400 < larger.alarm_position_ < 500
        assert abs(larger.break_position_ - 400) < 10


def test_small_steps_add_up(rng):
    series = 100 + rng.normal(size=3000) + 4 * np.clip(ROWS // 400, 0, None)
    (alarm,) = watch(series, min_change="10%").alarms_.itertuples()
    assert 1200 < alarm.position < 1600
    assert_allclose([alarm.before, alarm.after], [100, 112], atol=1)


def test_a_share_follows_the_level_of_each_regime(rng):
    series = rng.normal(size=3000) + np.repeat([100, 1000, 1050, 1200], [800, 600, 600, 1000])
    alarms = watch(series, min_change="10%", restart=True).alarms_
    assert_allclose(alarms["break_position"], [200, 1400], atol=2)


def test_a_model_is_judged_by_its_fitted_values(rng):
    X = rng.normal(size=(3000, 9))
    change = X.sum(axis=1) / 3 * STEP  # 1 in root mean square, and a third of that in each slope
    y = rng.normal(size=3000)
    assert not watch(X, y + 0.9 * change, min_change=1).alarm_
    whole = watch(X, y + 2 * change, min_change=1)
    assert whole.alarm_
    parts = OnlineMonitor(min_change=1).fit(X[:600], y[:600])
    for rows in np.array_split(np.arange(600, 3000), 70):
        parts.update(X[rows], (y + 2 * change)[rows])
    assert parts.alarm_position_ == whole.alarm_position_


@pytest.mark.filterwarnings("ignore:The history is not stable")
@pytest.mark.parametrize(
    ("options", "smaller", "larger"),
    [({"min_change": "100%", "alarm_on": "worse"}, 1.8**0.5, 2), ({"min_change": 1}, 1.8, 3)],
)
def test_the_loss(options, smaller, larger, rng):
    X = rng.normal(size=(3000, 1))
    noise = rng.normal(size=3000)
    options = {**options, "estimator": LoggedRegressor(0)}
    assert not watch(X, X[:, 0] + noise * np.where(STEP, smaller, 1), **options).alarm_
    monitor = watch(X, X[:, 0] + noise * np.where(STEP, larger, 1), **options)
    (alarm,) = monitor.alarms_.itertuples()
    assert alarm.changed == "loss"
    assert alarm.before == pytest.approx(1, abs=0.1)
    since = slice(600 + alarm.break_position, 601 + alarm.position)
    assert alarm.after == pytest.approx(np.mean((noise * np.where(STEP, larger, 1))[since] ** 2))


def test_a_classifiers_share_is_of_its_positive_rate(rng):
    chances = rng.uniform(0.1, 0.3, (3000, 1))
    draws = rng.random(3000)
    options = {"estimator": LoggedClassifier(0), "min_change": "100%"}
    assert not watch(chances, draws < chances[:, 0] + 0.17 * STEP, **options).alarm_
    assert watch(chances, draws < chances[:, 0] + 0.45 * STEP, **options).alarm_


def test_a_share_needs_a_level(rng):
    with pytest.raises(ValueError, match="near zero"):
        OnlineMonitor(min_change="5%").fit(rng.normal(size=200))
    moments = GMM(lambda theta, X, y: X - theta, [0.0])
    with pytest.raises(ValueError, match="cannot be a share for a moment function"):
        OnlineMonitor(moments, min_change="5%").fit(rng.normal(9, size=(200, 1)))
