"""Data as people have it: the same answer, a sensible one, or a clear error."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.preprocessing import StandardScaler

from sklearn_breaks import BreakDetector, GMMRegressor, SegmentedRegressor, multiple_break_test
from sklearn_breaks.datasets import make_iv_breaks
from sklearn_breaks.exceptions import RankWarning, ShortSampleWarning
from tests.detectors.helpers import iv_model, regression

T = np.arange(100)
RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {"t": T * 1.0, "a": RNG.integers(-9, 10, 100) * 1.0, "flag": RNG.random(100) < 0.5}
)
X["flag"] *= 1.0
Y = pd.Series(0.05 * T + 0.3 * X["a"] + X["flag"] + 6 * (T >= 50) + RNG.normal(size=100))
SEARCHES = [
    {},
    {"search": "global"},
    {"search": "global", "criterion": "bic"},
    {"changing": ["intercept"]},
]


def read_only(data):
    array = np.array(data)
    array.flags.writeable = False
    return array


SAME = {
    "unix seconds": (X.assign(t=1.7e9 + T), Y),
    "unix nanoseconds": (X.assign(t=(1_700_000_000 + T) * 10**9), Y),
    "units": (X * [1e-9, 1e12, 1], Y * 1e-9),
    "shifted y": (X, Y + 1e9),
    "float32": (X.astype("float32"), Y.astype("float32")),
    "integer and boolean": (X.astype({"t": "int16", "a": int, "flag": bool}), Y),
    "nullable": (X.astype({"t": "Int64", "a": "Float32", "flag": "boolean"}), Y.astype("Float64")),
    "polars": (pl.DataFrame(X.to_dict("list")), pl.Series(Y.to_numpy())),
    "y as a frame": (X, Y.to_frame()),
    "read-only": (read_only(X), read_only(Y)),
    "lists": (X.to_numpy().tolist(), Y.tolist()),
    "reordered columns": (X[["flag", "a", "t"]], Y),
}
REDUNDANT = {
    "duplicate": X.assign(again=X["a"] * 3),
    "full set of dummies": X.assign(other=1 - X["flag"]),
    "constant": X.assign(one=7.0),
}


def assert_same(found, expected):
    assert list(found.breakpoints_) == list(expected.breakpoints_) == [50]
    np.testing.assert_allclose(found.pvalues_, expected.pvalues_, rtol=1e-4)
    np.testing.assert_array_equal(found.confidence_intervals(), expected.confidence_intervals())


@pytest.mark.parametrize("options", SEARCHES)
@pytest.mark.parametrize("case", SAME)
def test_same_answer_as_clean_data(case, options):
    assert_same(BreakDetector(**options).fit(*SAME[case]), BreakDetector(**options).fit(X, Y))


@pytest.mark.parametrize("options", SEARCHES)
@pytest.mark.parametrize("case", REDUNDANT)
def test_redundant_columns_change_nothing(case, options):
    with pytest.warns(RankWarning):
        found = BreakDetector(**options).fit(REDUNDANT[case], Y)
    assert_same(found, BreakDetector(**options).fit(X, Y))


@pytest.mark.parametrize("case", SAME)
def test_multiple_break_test_gives_the_same_answer(case):
    found, expected = (
        multiple_break_test(None, *data, max_breaks=2, trim=0.2) for data in (SAME[case], (X, Y))
    )
    assert found.sup_f[2].statistic == pytest.approx(expected.sup_f[2].statistic, rel=1e-5)


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.RankWarning")
@pytest.mark.parametrize("start", [10, 50, 80])
def test_a_step_dummy_creates_no_break(start):
    rng, step = np.random.default_rng(0), 1.0 * (start <= T)
    data = np.column_stack([X["a"], step])
    alarms = [
        BreakDetector().fit(data, 5 * step + rng.normal(size=100)).n_breaks_ > 0 for _ in range(60)
    ]
    assert np.mean(alarms) <= 0.1
    found = BreakDetector(search="global").fit(
        data, 5 * step + 4 * (T >= 30) + rng.normal(size=100)
    )
    assert list(found.breakpoints_) == [30]


@pytest.mark.parametrize("case", ["unix seconds", "float32"])
def test_own_output_as_regressors(case):
    data, y = SAME[case]
    detector = BreakDetector().fit(data, y)
    with pytest.warns(RankWarning):
        model = GMMRegressor().fit(detector.transform(data), y)
    assert model.score(detector.transform(data), y) == pytest.approx(detector.score(data, y))
    with pytest.warns(RankWarning):
        assert BreakDetector().fit(detector.transform(data), y).n_breaks_ == 0


DAYS = pd.date_range("2021-03-01", periods=100)
CLOCKS = {
    "aware": DAYS.tz_localize("Europe/London"),
    "periods": pd.period_range("1990Q1", periods=100, freq="Q"),
    "irregular": DAYS + pd.to_timedelta(T**2, unit="h"),
    "years": pd.Index(1900 + T),
    "iso dates": DAYS.strftime("%Y-%m-%d"),
    "iso with offsets": DAYS.tz_localize("America/New_York").map(pd.Timestamp.isoformat),
    "date objects": pd.Index(DAYS.date),
    "seconds": DAYS.as_unit("s"),
}


@pytest.mark.parametrize("order", [T, T[::-1]], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("kind", CLOCKS)
def test_clocks(kind, order):
    data = X.assign(when=CLOCKS[kind]).iloc[order]
    detector = BreakDetector(time="when").fit(data, Y.iloc[order])
    assert_same(detector, BreakDetector().fit(X, Y))
    np.testing.assert_array_equal(detector.predict(data), order >= 50)
    expected = CLOCKS[kind][50]
    assert detector.break_dates_[0] == (
        expected if kind in ("years", "periods") else pd.Timestamp(expected)
    )


def test_polars_clock():
    data = pl.DataFrame({"when": DAYS.to_numpy(), **X.to_dict("list")})
    data = data.with_columns(pl.col("when").dt.replace_time_zone("Asia/Tokyo"))
    model = SegmentedRegressor(detector=BreakDetector(time="when")).fit(data, Y.to_numpy())
    assert list(model.break_dates_) == [DAYS[50].tz_localize("Asia/Tokyo")]
    assert model.score(data.reverse(), Y.to_numpy()[::-1]) > 0.9


def test_times_compare_across_units():
    detector = BreakDetector().fit(X.set_axis(DAYS.as_unit("s")), Y.to_numpy())
    around = DAYS[[50, 50]].as_unit("ns") + pd.to_timedelta([-1, 0], unit="ns")
    assert list(detector.predict(X[:2].set_axis(around))) == [0, 1]


@pytest.mark.parametrize("search", ["sequential", "binary", "global"])
def test_rows_with_one_timestamp_share_a_regime(search):
    data = X.set_axis(DAYS[T // 4])
    detector = BreakDetector(n_breaks=1, search=search).fit(data, Y.to_numpy())
    assert detector.breakpoints_[0] in (48, 52)
    np.testing.assert_array_equal(detector.predict(data), detector.breakpoints_[0] <= T)


@pytest.mark.parametrize("options", SEARCHES)
@pytest.mark.parametrize("y", [np.zeros(100), np.full(100, 0.1), 1e9 + 0.1 * T - X["a"] / 3])
def test_no_break_in_an_exact_fit(y, options):
    assert BreakDetector(**options).fit(X, y).n_breaks_ == 0


@pytest.mark.parametrize("options", SEARCHES)
@pytest.mark.parametrize("noise", [0.0, 1e-3])
def test_a_clean_step_is_found_exactly(noise, options):
    y = 0.1 * X["a"] + (T >= 37) + noise * np.random.default_rng(1).normal(size=100)
    detector = BreakDetector(**options).fit(X[["a"]], y)
    assert list(detector.breakpoints_) == [37]
    assert 0 <= detector.pvalues_[0] < 1e-10
    assert (
        36 <= detector.confidence_intervals()[0, 0] <= detector.confidence_intervals()[0, 1] <= 38
    )
    assert "37" in detector.summary()


def test_noiseless_steps_in_series():
    steps = np.repeat([[0.1, 2.0], [0.7, 2.0], [0.3, 2.0]], [30, 40, 30], axis=0)
    assert list(BreakDetector().fit(steps[:, 0]).breakpoints_) == [30, 70]
    assert list(BreakDetector().fit(steps).breakpoints_) == [30, 70]


@pytest.mark.parametrize("options", [{}, {"search": "global", "criterion": "bic"}])
def test_several_constant_series(options):
    detector = BreakDetector(**options).fit(np.tile([0.1, 3.0], (100, 1)))
    assert detector.n_breaks_ == 0
    np.testing.assert_allclose(detector.estimators_[0].params_, [0.1, 3.0])


def test_a_small_break_beside_a_vast_one():
    y = 1e9 * (T >= 40) + 8 * (T >= 70) + np.random.default_rng(0).normal(size=100)
    assert list(BreakDetector().fit(y).breakpoints_) == [40, 70]


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.RankWarning")
@pytest.mark.parametrize("noise_after", [0.0, 1.0])
def test_a_pegged_series_among_others(noise_after):
    noise = np.random.default_rng(0).normal(size=(2, 100))
    data = np.column_stack([noise[0], (T >= 50) * (10 + noise_after * noise[1])])
    assert multiple_break_test(None, data, max_breaks=2).pvalue < 1e-10
    assert 50 in BreakDetector(statistic="wald").fit(data).breakpoints_


def test_interval_spans_dropped_rows_and_whole_timestamps():
    y = np.where((T >= 45) & (T < 55), np.nan, T >= 52)
    assert BreakDetector(missing="drop").fit(y).confidence_intervals().tolist() == [[45, 55]]
    detector = BreakDetector(n_breaks=1).fit(
        X.set_axis(DAYS[T // 5]), Y.to_numpy() - 4.5 * (T >= 50)
    )
    assert not (detector.confidence_intervals() % 5).any()


def test_arrow_clock():
    pytest.importorskip("pyarrow")
    data = X.assign(when=DAYS).convert_dtypes(dtype_backend="pyarrow")
    assert list(BreakDetector(time="when").fit(data, Y).break_dates_) == [DAYS[50]]


def test_flat_stretch():
    noise = np.random.default_rng(0).normal(size=100)
    assert BreakDetector().fit(noise * (T >= 30)).n_breaks_ == 0
    assert list(BreakDetector().fit((5 + noise) * (T >= 30)).breakpoints_) == [30]


@pytest.mark.filterwarnings("ignore:The data may break")  # a doubt is no alarm
@pytest.mark.parametrize("row", [0, 14, 15, 50, 99])
def test_one_outlier_is_no_break(row):
    y = np.random.default_rng(0).normal(size=100) + 1e4 * (row == T)
    assert BreakDetector().fit(y).n_breaks_ == 0
    assert BreakDetector().fit(X, y).n_breaks_ == 0


def test_missing_values():
    data = X.assign(lag=X["a"].shift(3)).set_axis(DAYS)
    y = Y.set_axis(DAYS).mask(T == 20)
    with pytest.raises(ValueError, match=r"column 'lag' \(rows 0, 1, 2\).*missing='drop'"):
        BreakDetector().fit(data, y)
    with pytest.raises(ValueError, match=r"y has missing values .* row 20"):
        BreakDetector().fit(data[["t", "a"]], y)
    for detector in (BreakDetector(missing="drop"), BreakDetector(GMMRegressor(missing="drop"))):
        for frame in (data, data.reset_index(drop=True)):
            detector.fit(frame, y.to_numpy())
            assert list(detector.breakpoints_) == [50]
            assert detector.break_dates_[0] == frame.index[50]
            assert detector.estimators_[0].n_samples_ == 46
            np.testing.assert_array_equal(detector.predict(frame), T >= 50)
            assert detector.confidence_intervals()[0, 0] in (48, 49, 50)
    model = SegmentedRegressor(detector=detector).fit(data, y)
    assert list(np.flatnonzero(np.isnan(model.predict(data)))) == [0, 1, 2]
    assert model.score(data, y) == pytest.approx(model.detector_.score(data, y))


ERRORS = {
    "text": ({}, X.assign(city="Oslo"), Y, "'city' of X holds text.*OneHotEncoder"),
    "categorical": ({}, X.astype({"flag": "category"}), Y, "'flag' of X holds categorical"),
    "dates as a column": ({}, X.assign(day=DAYS), Y, "time='day'"),
    "infinity": ({}, X.assign(a=X["a"].mask(T == 7, np.inf)), Y, r"inf.*'a' \(row 7\)"),
    "misspelt clock": ({"time": "dya"}, X.assign(day=DAYS), Y, "Did you mean 'day'"),
    "misspelt changing": ({"changing": ["flog"]}, X, Y, "Did you mean 'flag'"),
    "misspelt option": ({"search": "globl"}, X, Y, "Did you mean 'global'"),
    "indexes differ": ({}, X, Y[::-1], "different indexes.*loc"),
    "lengths differ": ({}, X, Y[1:], "100 rows and y has 99"),
    "ambiguous date": (
        {"time": "day"},
        X.assign(day=DAYS.strftime("%d/%m/%Y")),
        Y,
        "ambiguous.*format=",
    ),
    "missing time": ({"time": "day"}, X.assign(day=DAYS.where(T != 5)), Y, "missing in rows 5"),
    "trim too small": ({"trim": 0.03}, X, Y, r"needs 5.*trim=0\.05"),
    "too many columns": ({"trim": 0.15}, RNG.normal(size=(100, 20)), Y, r"trim=0\.22"),
    "trim in rows": ({"trim": 15}, X, Y, "trim must be"),
    "nothing changes": ({"changing": []}, X, Y, "names no parameter"),
}


@pytest.mark.parametrize("case", ERRORS)
def test_errors_name_cause_and_remedy(case):
    options, data, y, message = ERRORS[case]
    before = data.copy()
    with pytest.raises(ValueError, match=message):
        BreakDetector(**options).fit(data, y)
    pd.testing.assert_frame_equal(pd.DataFrame(data), pd.DataFrame(before))


def test_default_trim_gives_way_in_a_short_sample():
    data, y, _ = regression(20, breaks=())
    with pytest.warns(ShortSampleWarning, match=r"Using trim=0\.2"):
        assert BreakDetector(trim=0.15).fit(data, y).min_size_ == 4


@pytest.mark.parametrize("model", [BreakDetector(), SegmentedRegressor()])
def test_columns_must_match_at_predict_time(model):
    model.fit(X, Y)
    for wrong in (X[["a", "t", "flag"]], X[["t", "a"]]):
        with pytest.raises(
            ValueError, match="Pass the columns used in fit, in order: 't', 'a', 'flag'"
        ):
            model.predict(wrong)


def test_an_estimator_that_predicts_nothing_is_refused():
    with pytest.raises(TypeError, match="estimator must be"):
        BreakDetector(StandardScaler()).fit(X, Y)


def test_column_names_stay_text_in_html():
    data, y, _ = make_iv_breaks(random_state=0)
    data = data.assign(**{"<script>$x$": data["z1"] ** 2}).set_axis([f"<b>{i}" for i in range(300)])
    page = BreakDetector(iv_model()).fit(data, y.to_numpy()).summary()._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "<b>1" not in page
