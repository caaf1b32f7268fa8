"""What the online monitor finds, and how rarely it is wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from sklearn.utils import estimator_checks

from sklearn_breaks import (
    GEL,
    GMM,
    GELRegressor,
    GMMRegressor,
    OnlineMonitor,
    ResidualMoments,
)
from sklearn_breaks.exceptions import (
    DoubtfulBreakWarning,
    InputWarning,
    RankWarning,
    ShortSampleWarning,
    UnstableHistoryWarning,
)


def watch(*data, n_history=300, estimator=None, **options):
    monitor = OnlineMonitor(estimator, **options).fit(*(part[:n_history] for part in data))
    return monitor.update(*(part[n_history:] for part in data))


def autoregression(rng, slopes, shape):
    return signal.lfilter([1], [1, *np.negative(slopes)], rng.normal(size=shape), axis=0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


# The checks feed tiny and sorted samples, which are rightly reported.
@pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.ShortSampleWarning",
    "ignore::sklearn_breaks.exceptions.UnstableHistoryWarning",
)
@estimator_checks.parametrize_with_checks([OnlineMonitor()])
def test_scikit_learn_contract(estimator, check):
    check(estimator)


def test_column_names_contract():
    estimator_checks.check_dataframe_column_names_consistency("OnlineMonitor", OnlineMonitor())


NOISES = {
    "skewed": lambda rng: [rng.lognormal(size=1200)],
    "rare": lambda rng: [rng.random(1200) < 0.03],
    "spiky": lambda rng: [rng.normal(size=1200) + 1e4 * (rng.random(1200) < 0.01)],
    "weekly": lambda rng: [autoregression(rng, [0] * 6 + [0.7], 1200)],
    "persistent": lambda rng: [autoregression(rng, [0.95], (1200, 2)), rng.normal(size=1200)],
}


@pytest.mark.filterwarnings("ignore:The history", "ignore:Column 'x0' has held values far outside")
def test_false_alarms_are_rare(rng):
    streams = [draw(rng) for draw in NOISES.values() for _ in range(12)]
    alarms = [watch(*stream, n_history=200, horizon=1000).alarm_ for stream in streams]
    assert np.mean(alarms) <= 0.05


@pytest.mark.filterwarnings("ignore:The history is")
def test_a_late_shift_is_found_soon_and_dated(rng):
    shift = np.arange(1100) >= 700
    found = [watch(rng.normal(size=1100) + shift, n_history=100, horizon=1000) for _ in range(21)]
    assert np.median([monitor.alarm_position_ - 600 for monitor in found]) <= 30
    assert np.median([abs(monitor.break_position_ - 600) for monitor in found]) <= 3


def test_a_tiny_shift_adds_up(rng):
    series = rng.normal(size=100_000) + 0.1 * (np.arange(100_000) >= 70_000)
    monitor = watch(series, n_history=10_000)
    assert 60_000 < monitor.alarm_position_ < 70_000
    assert abs(monitor.break_position_ - 60_000) < 1500


def test_the_historys_error_does_not_add_up(rng):
    series = rng.normal(size=50_000)
    series[:100] += 0.2 - series[:100].mean()  # two standard errors
    assert not watch(series, n_history=100).alarm_


@pytest.mark.parametrize("glitch", [1e3, -1e12, 1e300])
def test_one_wild_row_neither_alarms_nor_blinds(glitch, rng):
    X = rng.normal(size=(1500, 2))
    y = X.sum(axis=1) + rng.normal(size=1500)
    y[1200:] += 1.5 * X[1200:, 0]
    y[400] = X[500, 0] = glitch
    monitor = watch(X, y)
    assert 900 <= monitor.alarm_position_ < 1100
    assert "effect of x0 rose" in monitor.summary()


def test_inputs_may_move_under_a_right_model(rng):
    X = rng.normal(size=(2000, 2))
    X[500:, 0] += 5
    X[900:, 1] *= 4
    assert not watch(X, X.sum(axis=1) + rng.normal(size=2000)).alarm_


def test_it_says_when_and_what_moved(rng):
    days = pd.date_range("2024-01-01", periods=700, tz="Europe/Paris")
    X = pd.DataFrame(rng.normal(size=(700, 3)) * [1, 10, 1], days, ["a", "price", "b"])
    y = X.sum(axis=1) + rng.normal(size=700)
    y.iloc[500:] -= 0.3 * X["price"].iloc[500:]
    monitor = watch(X, y)
    assert abs(monitor.break_position_ - 200) <= 3
    assert monitor.break_date_ == days[300 + monitor.break_position_]
    assert monitor.alarm_date_ == days[300 + monitor.alarm_position_]
    assert monitor.evidence_ >= 20
    summary = monitor.summary()
    assert summary.facts["What moved"] == "the effect of price fell"
    (table,) = summary.tables.values()
    assert table.loc["effect of price", "change"] == pytest.approx(-3, abs=1.2)


def test_each_column_of_a_table_is_watched(rng):
    X = pd.DataFrame(rng.normal(size=(600, 4)), columns=list("abcd"), index=range(1000, 1600))
    X.iloc[450:, 2] += 2
    monitor = watch(X)
    assert "the mean of c rose" in monitor.summary()
    assert monitor.break_date_ == 1300 + monitor.break_position_


def poisson_scores(theta, X, y):
    return np.column_stack([np.ones(len(X)), X]) * poisson_residual(theta, X, y)[:, None]


def poisson_residual(theta, X, y):
    return y - np.exp(theta[0] + X @ theta[1:])


POISSON = ResidualMoments(poisson_residual, lambda theta, X, y: np.c_[np.ones(len(X)), X])


@pytest.mark.parametrize(
    "model", [GMM(poisson_scores, [0, 0]), GMM(POISSON, [0, 0]), GEL(POISSON, [0, 0])]
)
def test_moment_functions(model, rng):
    X = rng.uniform(-1, 1, (900, 1))
    y = rng.poisson(np.exp(1 + X[:, 0] / 2 + 0.7 * (np.arange(900) >= 700)))
    monitor = watch(X, y, estimator=model)
    assert 400 < monitor.alarm_position_ < 450
    assert not hasattr(model, "params_")


@pytest.mark.parametrize("family", [GMMRegressor, GELRegressor])
def test_instruments(family, rng):
    z = rng.normal(size=(1200, 2))
    error = rng.normal(size=1200)
    # Least squares would see a break here, where the endogeneity changes sign.
    x = z.sum(axis=1) + error * np.where(np.arange(1200) < 500, 1, -1) + rng.normal(size=1200)
    y = x + error + 2 * (np.arange(1200) >= 1100)
    X = np.column_stack([x, z])
    monitor = watch(X, y, estimator=family(endog=[0], instruments=[1, 2]))
    assert 800 < monitor.alarm_position_ < 830
    assert watch(X[:, :1], y).alarm_position_ < 800


def test_a_shift_that_comes_with_a_new_flag(rng):
    flag = np.arange(450) >= 400
    X = np.column_stack([rng.normal(size=450), flag])
    y = X[:, 0] + rng.normal(size=450)
    with pytest.warns(RankWarning):
        assert watch(X, y + 10 * flag).break_position_ == 100
    with pytest.warns(RankWarning):
        assert not watch(X, y).alarm_


@pytest.mark.filterwarnings("ignore:The alarm is for a shift")
@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e9)])
def test_units_do_not_matter(scale, offset, rng):
    X = rng.normal(size=(600, 2))
    y = X.sum(axis=1) + rng.normal(size=600) + (np.arange(600) >= 450)
    expected = watch(X, y)
    monitor = watch(X / scale + offset, y * scale + offset)
    assert monitor.alarm_position_ == expected.alarm_position_
    assert monitor.evidence_ == pytest.approx(expected.evidence_, rel=1e-3)


def test_it_alarms_once_and_restarts(rng):
    series = rng.normal(size=1500) + 3 * (np.arange(1500) >= 400) - 6 * (np.arange(1500) >= 1200)
    monitor = watch(series[:450])
    first = str(monitor.summary().tables), monitor.alarm_position_, monitor.break_position_
    monitor.update(series[450:])
    assert first == (str(monitor.summary().tables), monitor.alarm_position_, 100)
    assert monitor.n_samples_seen_ == 1200

    monitor.fit(series[300 + monitor.break_position_ : 600])
    assert (monitor.alarm_, monitor.alarm_position_, monitor.break_date_) == (False, None, None)
    assert monitor.update(series[600:]).break_position_ == 600


@pytest.mark.parametrize(
    ("make", "category", "message"),
    [
        (lambda rng: [rng.normal(size=30)], ShortSampleWarning, "has 30 rows"),
        (lambda rng: [rng.normal(size=(80, 19)), rng.normal(size=80)], ShortSampleWarning, "100"),
        (lambda rng: [np.arange(200) % 150 == 20], ShortSampleWarning, "rare events"),
        (lambda rng: [np.zeros(200)], ShortSampleWarning, "nothing varies"),
        (
            lambda rng: [rng.normal(size=200) + 9 * (np.arange(200) >= 120)],
            UnstableHistoryWarning,
            "break at about 120",
        ),
    ],
)
def test_a_doubtful_history_gets_a_warning(make, category, message, rng):
    with pytest.warns(category, match=message) as caught:
        OnlineMonitor().fit(*make(rng))
    assert [warning.filename for warning in caught] == [__file__]


def test_an_alarm_that_a_slow_swing_could_explain_says_so(rng):
    swing = np.r_[np.zeros(1020), np.sin(np.arange(200) * np.pi / 100)]
    series = rng.normal(size=1220) + 1.5 * swing
    with pytest.warns(DoubtfulBreakWarning, match="too few to rule out a slow swing") as caught:
        monitor = watch(series[900:], n_history=100)
    assert [warning.filename for warning in caught] == [__file__]
    assert "slow swing" in monitor.summary()
    # A long calm, or a gross jump, leaves no such doubt.
    assert watch(series, n_history=1000).alarm_
    assert watch((series + 5 * (swing > 0))[900:], n_history=100).alarm_


def test_a_history_with_no_noise(rng):
    X = rng.normal(size=(900, 2)) + np.arange(900)[:, None]
    y = X @ [0.1, 0.7] + 0.3
    y[400] += 1e-3
    with pytest.warns(ShortSampleWarning, match="nothing varies"):
        monitor = OnlineMonitor().fit(X[:100], y[:100])
    assert not monitor.update(X[100:800], y[100:800]).alarm_
    assert monitor.update(X[800:], y[800:] + 1e-3).break_position_ == 700


def test_passing_the_horizon_warns_once(rng):
    monitor = watch(rng.normal(size=400), horizon=100)
    with pytest.warns(InputWarning, match="passes the horizon of 100 rows"):
        monitor.update(rng.normal(size=10))
    assert monitor.update(rng.normal(size=50) + 5).alarm_


@pytest.mark.parametrize(
    "option", [{"alpha": 1}, {"horizon": 0}, {"horizon": 1.5}, {"alarm_on": "x"}, {"missing": "x"}]
)
def test_bad_options(option, rng):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must be"):
        OnlineMonitor(**option).fit(rng.normal(size=100))


def test_worse_needs_a_loss(rng):
    with pytest.raises(ValueError, match="this model has none"):
        OnlineMonitor(alarm_on="worse").fit(rng.normal(size=100))
