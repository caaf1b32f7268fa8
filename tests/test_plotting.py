"""The displays draw the right figures at the right dates."""

import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.dates import date2num
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

from sklearn_breaks import (
    GMM,
    BreakDetector,
    DriftMonitor,
    GELRegressor,
    GMMRegressor,
    SegmentedRegressor,
    end_of_sample_test,
    sowell_test,
    stability_test,
)
from sklearn_breaks.plotting import (
    CoefficientDisplay,
    EndOfSampleDisplay,
    ImpliedProbabilityDisplay,
    RegimeDisplay,
    StabilityDisplay,
)

matplotlib.use("Agg")
N, BREAK = 80, 30
DAYS = pd.date_range("2020-01-01", periods=N)
# These hours span the night on which the clocks go back.
HOURS = pd.date_range("2020-10-31", periods=N, freq="h", tz="America/New_York")
QUARTERS = pd.period_range("1990Q1", periods=N, freq="Q")
YEARS = pd.Index(range(1930, 1930 + N))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def make_data(index=DAYS, shift=10.0):
    rng = np.random.RandomState(0)
    X = pd.DataFrame(rng.normal(size=(N, 2)), index, ["x", "z"])
    return X, (X["x"] + rng.normal(size=N) + shift * (np.arange(N) >= BREAK)).rename("sales")


def drawn(ax, label):
    return [one for one in ax.get_children() if str(one.get_label()).startswith(label)]


def points(ax, label):
    return np.vstack([line.get_xydata() for line in drawn(ax, label)]).T


def same_places(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-6)


def clock_case(name):
    """Return X, y, the options that read them, and where the rows belong on the axis."""
    X, y = make_data()
    return {
        "days": (X, y, {}, date2num(DAYS)),
        "time zone": (*make_data(HOURS), {}, date2num(HOURS.to_pydatetime())),
        "periods": (*make_data(QUARTERS), {}, date2num(QUARTERS.to_timestamp())),
        "years": (*make_data(YEARS), {}, YEARS),
        "column": (X.reset_index(names="day"), y.to_numpy(), {"time": "day"}, date2num(DAYS)),
        "newest first": (X[::-1], y[::-1], {}, date2num(DAYS)),
        "no clock": (X.to_numpy(), y.to_numpy(), {}, np.arange(N)),
        "text": (*make_data([f"r{N - i}" for i in range(N)]), {}, np.arange(N)),
    }[name]


@pytest.mark.parametrize(
    "name",
    ["days", "time zone", "periods", "years", "column", "newest first", "no clock", "text"],
)
def test_rows_stand_at_their_dates(name):
    X, y, options, places = clock_case(name)
    detector = BreakDetector(**options).fit(X, y)
    display = RegimeDisplay.from_estimator(detector, X, y)
    same_places(points(display.ax_, "observed"), [places, make_data()[1]])
    same_places(points(display.ax_, "break")[0], places[BREAK])
    (band,) = drawn(display.ax_, "95% interval")
    same_places(band.get_bbox().intervalx, places[detector.confidence_intervals()[0]])

    ax = CoefficientDisplay.from_estimator(detector, params=1).ax_
    same_places(points(ax, "estimate")[0], places[[0, BREAK, BREAK, -1]])
    ax = ImpliedProbabilityDisplay.from_estimator(GMMRegressor(), X, y, **options).ax_
    same_places(points(ax, "implied"), [places, np.full(N, 1 / N)])
    assert "exactly identified" in ax.get_title("left")
    if name != "text":
        result = stability_test(GMMRegressor(), X, y, **options)
        ax = StabilityDisplay.from_estimator(GMMRegressor(), X, y, **options).ax_
        same_places(points(ax, "path"), [places[result.candidates], result.path])


def test_ticks_show_local_time_and_whole_years():
    ax = RegimeDisplay(make_data(HOURS)[1], []).plot().ax_
    assert ax.xaxis.get_major_formatter().format_data_short(date2num(HOURS[5])).endswith("05:00:00")
    assert "New_York" in ax.get_xlabel()
    ax = RegimeDisplay(pd.Series([1.0, 2, 3], [2001, 2002, 2003]), []).plot().ax_
    assert "2002" in [text.get_text() for text in ax.get_xticklabels()]
    assert (ax.get_xticks() % 1 == 0).all()


def test_fit_is_each_regimes_least_squares_and_dropped_rows_are_gaps():
    X, y = make_data()
    X.iloc[[0, 50, 52], 0] = np.nan
    detector = BreakDetector(missing="drop").fit(X[::-1], y[::-1])
    ax = RegimeDisplay.from_estimator(detector, X[::-1], y[::-1]).ax_
    expected, design = np.full(N, np.nan), np.c_[np.ones(N), X]
    for rows in np.split(np.flatnonzero(X["x"].notna()), [BREAK - 1]):
        expected[rows] = design[rows] @ np.linalg.lstsq(design[rows], y.iloc[rows])[0]
    same_places(points(ax, "fitted"), [date2num(DAYS), expected])
    assert_array_equal(np.flatnonzero(drawn(ax, "observed")[0].get_markevery()), [51])
    assert ax.get_title("left") == "1 break: 2020-01-31"


def test_segmented_regressor_draws_its_own_predictions_also_for_later_rows():
    X, y = make_data()
    model = SegmentedRegressor(Ridge(alpha=50)).fit(X[:70], y[:70])
    assert_allclose(
        points(RegimeDisplay.from_estimator(model, X, y).ax_, "fitted")[1], model.predict(X)
    )
    with pytest.raises(TypeError, match="Ridge has no standard errors"):
        CoefficientDisplay.from_estimator(model)


def test_several_series_get_a_panel_each():
    X, y = make_data()
    frame = X.assign(sales=y)
    display = RegimeDisplay.from_estimator(BreakDetector(n_breaks=1).fit(frame), frame)
    (split,) = display.breakpoints
    for ax, name in zip(display.axes_, frame, strict=True):
        means = frame[name].groupby(np.arange(N) >= split).transform("mean")
        assert ax.get_ylabel() == name
        assert_allclose(points(ax, "fitted")[1], means)


def test_one_series_with_no_break():
    series = make_data(shift=0)[1].to_numpy()
    detector = BreakDetector().fit(series)
    ax = RegimeDisplay.from_estimator(detector, series).ax_
    assert ax.get_title("left") == "No break found"
    assert [text.get_text() for text in ax.get_legend().texts] == ["observed", "fitted by regime"]
    assert_allclose(
        points(CoefficientDisplay.from_estimator(detector).ax_, "estimate")[1], series.mean()
    )


def test_moment_function_without_a_predictor_has_no_fit():
    X = make_data()[1].to_frame()
    detector = BreakDetector(GMM(lambda theta, X, y: X - theta, [0.0]), n_breaks=1).fit(X)
    ax = RegimeDisplay.from_estimator(detector, X).ax_
    assert drawn(ax, "break")
    assert not drawn(ax, "fitted")


def test_coefficient_bands():
    detector = BreakDetector().fit(*make_data())
    display = CoefficientDisplay.from_estimator(detector, level=0.9)
    assert [ax.get_ylabel() for ax in display.axes_] == ["intercept", "x", "z"]
    for j, ax in enumerate(display.axes_):
        for band, model in zip(drawn(ax, "90% interval"), detector.estimators_, strict=True):
            expected = model.params_[j] + np.array([-1, 1]) * 1.6448536 * model.std_errors_[j]
            assert_allclose(band.get_paths()[0].get_extents().intervaly, expected, atol=1e-6)


def test_sup_critical_value_crosses_the_path():
    result = stability_test(GMMRegressor(), *make_data())
    display = StabilityDisplay.from_result(result, alpha=0.01)
    assert_allclose(points(display.ax_, "1% critical")[1], result.critical_value(0.01))
    same_places(points(display.ax_, "maximum"), [[date2num(result.break_date)], [result.statistic]])
    assert display.statistic_ax_ is None


@pytest.mark.parametrize(
    ("test", "options"),
    [
        (stability_test, {"functional": "ave"}),
        (stability_test, {"functional": "exp"}),
        (sowell_test, {}),
    ],
)
def test_other_critical_values_are_kept_off_the_path(test, options):
    result = test(GMMRegressor(), *make_data(), **options)
    display = StabilityDisplay.from_result(result)
    assert [line.get_label() for line in display.ax_.lines] == ["path"]
    heights = [line.get_ydata()[0] for line in display.statistic_ax_.lines]
    assert_allclose(heights, [result.statistic, result.critical_value()])
    low, high = display.statistic_ax_.get_ylim()
    assert low <= 0 < max(heights) < high


def test_known_date_and_too_few_draws():
    options = {"at": "2020-01-31", "n_bootstrap": 5, "random_state": 0}
    ax = StabilityDisplay.from_estimator(GMMRegressor(), *make_data(shift=0), **options).ax_
    assert [text.get_text() for text in ax.get_xticklabels()] == ["2020-01-31"]
    assert drawn(ax, "too few draws")
    assert not drawn(ax, "5% critical")


def test_implied_probabilities_are_the_estimators():
    X, y = make_data()
    X.iloc[3, 0] = np.nan
    model = GELRegressor(instruments=["z"], missing="drop")
    ax = ImpliedProbabilityDisplay.from_estimator(model, X[::-1], y[::-1]).ax_
    assert not hasattr(model, "params_")
    expected = [date2num(DAYS), model.fit(X, y).implied_probabilities_]
    same_places(points(ax, "implied"), np.delete(expected, 3, axis=1))
    assert_allclose(points(ax, "equal")[1], 1 / (N - 1))


def test_end_of_sample_histogram():
    X, y = make_data(shift=0)
    result = end_of_sample_test(GMMRegressor(), X, y, window=3, alpha=0.1)
    ax = EndOfSampleDisplay.from_estimator(GMMRegressor(), X, y, window=3, alpha=0.1).ax_
    counts = np.histogram(result.reference, 30, (0, result.reference.max()))[0]
    assert_array_equal([bar.get_height() for bar in ax.patches], counts)
    assert_allclose(points(ax, "tested")[0], result.statistic)
    assert_allclose(points(ax, "10% critical")[0], result.critical_value(0.1))
    assert "2020-03-18 to 2020-03-20" in ax.get_title("left")


def test_a_huge_statistic_leaves_the_histogram_readable():
    X, y = make_data(shift=0)
    result = DriftMonitor().fit(X[:-1], y[:-1]).test(X[-1:], y[-1:] + 1000)
    ax = EndOfSampleDisplay.from_result(result).ax_
    assert ax.get_xlim()[1] < 2 * result.reference.max()
    assert drawn(ax, "tested")[0].get_label().endswith("(off the scale)")


def test_users_text_stays_text():
    names = [r"$\nocommand$", "_cost in $ or US$"]
    X, y = make_data(pd.Index([rf"$\bad{i}$" for i in range(N)], name=r"$\when$"))
    X, y = X.set_axis(names, axis=1), y.rename(names[0])
    detector = BreakDetector().fit(X, y)
    displays = [
        RegimeDisplay.from_estimator(detector, X, y),
        CoefficientDisplay.from_estimator(detector, params=names),
        StabilityDisplay.from_estimator(GMMRegressor(), X, y),
        EndOfSampleDisplay.from_estimator(GMMRegressor(), X, y, window=2),
    ]
    for display in displays:
        display.figure_.draw_without_rendering()  # raises if any of it is read as mathematics
    assert [ax.get_ylabel() for ax in displays[1].axes_] == names
    assert displays[0].ax_.get_xticklabels()[0].get_text() == r"$\bad0$"


def test_given_axes_are_used_or_divided():
    X, y = make_data()
    detector, (figure, axes) = BreakDetector().fit(X, y), pyplot.subplots(2)
    with pytest.raises(ValueError, match="or 3 of them"):
        CoefficientDisplay.from_estimator(detector, ax=axes)
    display = RegimeDisplay.from_estimator(detector, X, y, ax=axes[0])
    assert (display.ax_, display.figure_) == (axes[0], figure)
    CoefficientDisplay.from_estimator(detector, ax=axes[1])
    assert (len(figure.axes), len(pyplot.get_fignums())) == (4, 1)
    assert display.plot() is display
    assert display.figure_ is not figure


def test_mistakes_are_named_before_a_figure_opens():
    X, y = make_data()
    detector = BreakDetector().fit(X, y)
    for error, message, arguments in [
        (NotFittedError, "not fitted", (BreakDetector(), X, y)),
        (TypeError, "BreakDetector or SegmentedRegressor", (Ridge(), X, y)),
        (ValueError, "requires y", (detector, X)),
        (ValueError, "fitted without y", (BreakDetector().fit(X), X, y)),
        (ValueError, "rows that the detector was fitted to", (detector, X[10:], y[10:])),
        (ValueError, "columns used in fit", (detector, X[["z", "x"]], y)),
    ]:
        with pytest.raises(error, match=message):
            RegimeDisplay.from_estimator(*arguments)
    for display in (StabilityDisplay, EndOfSampleDisplay):
        with pytest.raises(TypeError, match="result must come from"):
            display.from_result(detector)
    with pytest.raises(ValueError, match="Did you mean 'intercept'"):
        CoefficientDisplay.from_estimator(detector, params="intercpt")
    for display in (RegimeDisplay(y, [BREAK, N]), RegimeDisplay(y, [DAYS[BREAK]])):
        with pytest.raises(ValueError, match="breakpoints must be rising positions"):
            display.plot()
    assert not pyplot.get_fignums()


def test_matplotlib_is_optional(monkeypatch):
    code = "import sys, sklearn_breaks.plotting; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[1], check=True)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        RegimeDisplay(make_data()[1], []).plot()
