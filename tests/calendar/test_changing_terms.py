"""Trends and seasons that the regimes share or do not, against least squares on the same terms."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_breaks import BreakDetector, GMMRegressor, SegmentedRegressor, stability_test
from sklearn_breaks.exceptions import DoubtfulBreakWarning, DriftWarning

N = 420
T = np.arange(N)
NOISE, REGRESSOR = np.random.default_rng(0).normal(size=(2, N))
X = pd.DataFrame({"x": REGRESSOR}, pd.date_range("2024-01-01", periods=N))
WEEKDAYS = np.eye(7)[T % 7]
AFTER = T >= 299
QUIETER_WEEKENDS = 50 - 10 * (T % 7 >= 5) * (1 + AFTER) + REGRESSOR + NOISE


def least_squares(y, *columns):
    design = np.column_stack(columns)
    coefficients = np.linalg.lstsq(design, y)[0]
    errors = np.std(y - design @ coefficients) * np.linalg.norm(np.linalg.pinv(design), axis=1)
    return design @ coefficients, coefficients, errors


def test_a_trend_that_is_not_named_is_shared():
    y = 5 * (T // 140) - 0.03 * T + REGRESSOR + 0.5 * NOISE
    model = SegmentedRegressor(detector=BreakDetector(trend=True, changing=["level"])).fit(X, y)
    assert model.breakpoints_.tolist() == [140, 280]
    fitted, coefficients, errors = least_squares(y, T, REGRESSOR, np.eye(3)[T // 140])
    np.testing.assert_allclose(model.predict(X), fitted, atol=1e-8)
    for table in list(model.summary().tables.values())[-3:]:
        assert table.loc["trend", "estimate"] == pytest.approx(coefficients[0])
        assert table.loc["trend", "std. error"] == pytest.approx(errors[0], rel=0.15)


def test_several_series_share_their_trends():
    series = pd.DataFrame({"a": 5 * AFTER - 0.03 * T + NOISE, "b": 0.02 * T + REGRESSOR})
    detector = BreakDetector(trend=True, changing="level").fit(series)
    assert detector.breakpoints_.tolist() == [299]
    first, last = (each["estimate"] for each in list(detector.summary().tables.values())[-2:])
    assert first.iloc[2:].tolist() == pytest.approx(last.iloc[2:].tolist())
    assert first.iloc[2:].tolist() == pytest.approx([-0.03, 0.02], abs=0.002)


@pytest.mark.parametrize(("changing", "df"), [(["level"], 1), (["trend"], 2), (["season"], 7)])
def test_a_test_counts_what_is_named(changing, df):
    assert stability_test(None, X, NOISE, trend=True, season=7, changing=changing).df == df


def test_a_named_season_breaks():
    detector = BreakDetector(season=7, changing=["season"])
    model = SegmentedRegressor(detector=detector).fit(X, QUIETER_WEEKENDS)
    (row,) = model.breakpoints_
    assert model.detector_.breaks_["changed"].tolist() == ["season"]
    assert 294 <= row <= 299  # the weekdays before the first quiet weekend say nothing
    after = (row <= T)[:, None]
    fitted = least_squares(QUIETER_WEEKENDS, REGRESSOR, WEEKDAYS * after, WEEKDAYS * ~after)[0]
    np.testing.assert_allclose(model.predict(X), fitted, atol=1e-8)


def test_a_season_that_changed_and_was_not_named_warns():
    # The weekdays keep their level, so there is no break in it, and yet the model is not stable.
    with (
        pytest.warns(DriftWarning, match="largest changes are at '2024-10-2"),
        pytest.warns(DoubtfulBreakWarning, match="near 2024-10-2.*'season' in changing="),
    ):
        BreakDetector(season=7).fit(X, QUIETER_WEEKENDS)


def test_terms_that_cannot_break_are_refused():
    with pytest.raises(ValueError, match="give season= too"):
        BreakDetector(changing=["season"]).fit(X, NOISE)
    with pytest.raises(ValueError, match="each series by itself"):
        BreakDetector(season=7, changing=["season"]).fit(X.assign(z=NOISE))


@pytest.mark.parametrize("trend", [False, True])
def test_a_season_of_few_cycles_does_not_echo_a_step(trend):
    t = np.arange(156)
    signal = 3 * np.sin(2 * np.pi * t / 52) + 5 * (t >= 78)
    samples = signal + np.random.default_rng(0).normal(size=(8, 156))
    found = [BreakDetector(season=52, trend=trend).fit(y).breakpoints_.tolist() for y in samples]
    # One sample has an error of 2.5 sd in the first row after the step.
    assert sum(each == pytest.approx([78], abs=1) for each in found) >= 7


def test_a_season_that_grows_with_the_level_is_followed():
    truth = (20 + 0.2 * T + 40 * (T >= 200)) * (1 + WEEKDAYS @ [0, 0.1, -0.2, 0, 0.3, 0.2, -0.4])
    y = truth + NOISE
    model = SegmentedRegressor(detector=BreakDetector(trend=True, season=7))
    model.fit(X[:350], y[:350])
    assert model.breakpoints_.tolist() == [200]
    assert np.abs(model.predict(X) - truth).max() < 1.5


def test_a_pipeline_is_fitted_to_what_the_trend_leaves():
    y = 0.03 * T + 8 * AFTER + REGRESSOR + NOISE
    pipeline = make_pipeline(StandardScaler(), GMMRegressor())
    scores = [BreakDetector(each, trend=True).fit(X, y).score(X, y) for each in (pipeline, None)]
    assert scores[0] == pytest.approx(scores[1])


@pytest.mark.parametrize(
    "options", [{"search": "global"}, {"criterion": "bic"}, {"variance": True}]
)
def test_every_search_dates_a_jump_in_several_trending_series(options):
    series = pd.DataFrame({"a": 8 * (T >= 150) - 0.01 * T + NOISE, "b": 0.02 * T + REGRESSOR})
    assert BreakDetector(trend=True, **options).fit(series).breakpoints_.tolist() == [150]
