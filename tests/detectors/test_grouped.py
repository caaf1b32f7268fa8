"""A detector for each group."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.utils import estimator_checks as checks

from sklearn_breaks import BreakDetector, GroupedBreakDetector
from sklearn_breaks._detectors.group_fits import discoveries
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import FallbackWarning, InputWarning, UntimedRowsWarning

DATES = pd.date_range("2024-01-01", periods=60)


def stores(n_groups, n_broken, seed=0):
    """Return a long frame in which the first groups shift by 5 sd, group g on day 20 + g."""
    values = np.random.default_rng(seed).normal(size=(n_groups, 60))
    for group in range(n_broken):
        values[group, 20 + group :] += 5
    names = [f"s{group:03}" for group in range(n_groups)]
    return pd.DataFrame(
        {"store": np.repeat(names, 60), "date": np.tile(DATES, n_groups), "sales": values.ravel()}
    )


FRAME = stores(6, 2)


@pytest.fixture(scope="module")
def fitted():
    return GroupedBreakDetector(by="store").fit(FRAME)


def test_each_group_has_its_own_detectors_breaks(fitted):
    assert list(fitted.breaks_["store"]) == ["s000", "s001"]
    alone = BreakDetector(time="date").fit(FRAME[60:120].drop(columns="store"))
    own = fitted.breaks_[1:].drop(columns="store").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, alone.breaks_)
    assert list(fitted.detectors_) == list(fitted.pvalues_.index) == sorted(set(FRAME["store"]))
    assert fitted.failures_.empty


def test_predict_takes_rows_in_any_order(fitted):
    shuffled = FRAME.sample(frac=1, random_state=0)
    starts = shuffled["store"].map({"s000": DATES[20], "s001": DATES[21]})
    loaded = pickle.loads(pickle.dumps(fitted))
    assert_array_equal(loaded.predict(shuffled), shuffled["date"] >= starts)
    pd.testing.assert_frame_equal(clone(fitted).fit(shuffled).breaks_, fitted.breaks_)


def test_any_layout_of_the_same_groups(fitted):
    numbers = FRAME.assign(store=np.arange(6).repeat(60), date=np.tile(np.arange(60), 6))
    halves = FRAME.assign(region=FRAME["store"] < "s003")
    layouts = [
        (FRAME.set_index(["store", "date"])["sales"], None, {"by": "store"}),
        (FRAME.set_index("store").drop(columns="date"), None, {"by": "store"}),
        (FRAME.astype({"store": "category"}), None, {"by": "store"}),
        (halves.set_index("region"), None, {"by": ["region", "store"]}),
        (FRAME[["store", "date"]], FRAME["sales"], {"by": "store"}),
        (numbers.to_numpy(), None, {"by": 0, "detector": BreakDetector(time=1)}),
        (pytest.importorskip("polars").from_pandas(FRAME), None, {"by": "store"}),
    ]
    for X, y, options in layouts:
        grouped = GroupedBreakDetector(**options).fit(X, y)
        assert list(grouped.breaks_["position"]) == [20, 21]
        assert_array_equal(grouped.predict(X), fitted.predict(FRAME))


def test_discoveries_are_those_of_benjamini_and_hochberg():
    rng = np.random.default_rng(0)
    for power in (1, 2, 5):
        pvalues = rng.random(200) ** power
        chosen, level = discoveries(np.append(pvalues, np.nan), 0.1)
        assert_array_equal(chosen[:-1], stats.false_discovery_control(pvalues) <= 0.1)
        assert level == pytest.approx(0.1 * max(chosen.sum(), 1) / 200)


@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.TrendWarning")
def test_false_discoveries_are_dropped_from_the_table_and_the_detectors():
    frame = stores(40, 3)
    grouped = GroupedBreakDetector(BreakDetector(alpha=0.3), by="store", fdr=None).fit(frame)
    assert grouped.breaks_["store"].nunique() > 5
    pvalues = grouped.pvalues_
    grouped.set_params(fdr=0.05).fit(frame)
    assert list(grouped.breaks_["position"]) == [20, 21, 22]
    assert sum(detector.n_breaks_ for detector in grouped.detectors_.values()) == 3
    pd.testing.assert_series_equal(grouped.pvalues_, pvalues)
    assert (pvalues[3:] < 0.1).mean() < 0.2


def test_a_given_number_of_breaks_is_kept_only_where_there_is_one():
    grouped = GroupedBreakDetector(by="store").set_params(detector__n_breaks=1).fit(FRAME)
    assert list(grouped.breaks_["store"]) == ["s000", "s001"]


def test_breaks_that_hide_each_other_still_count():
    steps = 6 * (np.arange(200) // 20 % 2) + np.random.default_rng(0).normal(size=200)
    grouped = GroupedBreakDetector(by="store").fit(pd.DataFrame({"store": "a", "sales": steps}))
    assert list(grouped.breaks_["position"]) == list(range(20, 200, 20))
    assert grouped.pvalues_["a"] < 1e-4


def test_groups_that_fail_are_listed_and_stop_no_other():
    frame = FRAME.drop(index=range(123, 180))
    frame.loc[200, "sales"] = np.nan
    frame.loc[300:, "sales"] = 1.0
    with pytest.warns(FallbackWarning, match=r"2 of the groups \('s002', 's003'\)"):
        grouped = GroupedBreakDetector(by="store").fit(frame)
    short, missing = grouped.failures_["reason"]
    assert short.startswith("Too short")
    assert "missing values" in missing
    assert list(grouped.breaks_["store"]) == ["s000", "s001"]
    assert grouped.pvalues_["s005"] == 1
    new = pd.DataFrame({"store": ["s000", "s002", "new"], "date": DATES[-1], "sales": 0.0})
    with pytest.warns(FallbackWarning, match=r"\('new', 's002'\) failed or were not seen"):
        assert_array_equal(grouped.predict(new), [1, -1, -1])


def test_no_break_anywhere_gives_an_empty_table(fitted):
    empty = GroupedBreakDetector(by="store").fit(FRAME[120:]).breaks_
    assert empty.empty
    assert list(empty.columns) == list(fitted.breaks_.columns)


class Dating(BreakDetector):
    def predict(self, X):
        warn(f"It ends at {X['date'].max():%Y-%m-%d}.", InputWarning)
        return super().predict(X)


def test_a_warning_gives_each_group_its_own_date():
    frame = FRAME[FRAME["store"] < "s002"]
    grouped = GroupedBreakDetector(Dating(), by="store").fit(frame)
    rows = frame.iloc[[0, -1]]
    with pytest.warns(InputWarning) as caught:
        grouped.predict(rows)
    assert str(caught[0].message).splitlines() == [
        f"In 1 of the groups ('{row.store}'): It ends at {row.date:%Y-%m-%d}."
        for row in rows.itertuples()
    ]


def test_the_groups_warn_once():
    untimed = FRAME.drop(columns="date")
    grouped = GroupedBreakDetector(by="store").fit(untimed)
    with pytest.warns(UntimedRowsWarning, match=r"In 2 of the groups") as caught:
        grouped.predict(untimed.assign(sales=0.5))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"by": "stor"}, None, "not among the columns.*'store'"),
        ({"by": []}, None, "names no column"),
        ({"by": "store", "fdr": 5}, None, "fdr"),
        ({"by": "store", "detector": BreakDetector(alpha=2)}, None, "^alpha"),
        ({"by": "store", "detector": BreakDetector(time="day")}, None, "Every group failed.*'day'"),
        ({"by": "store"}, FRAME["sales"][1:], "inconsistent numbers"),
        ({"by": "store"}, FRAME["sales"][::-1], "different indexes"),
    ],
)
def test_bad_input_is_explained(options, y, message):
    with pytest.raises(ValueError, match=message):
        GroupedBreakDetector(**options).fit(FRAME, y)


def test_progress(capsys):
    GroupedBreakDetector(by="store", verbose=1).fit(FRAME)
    assert "6/6" in capsys.readouterr().err


def test_processes_give_identical_results(fitted):
    with joblib.parallel_config("multiprocessing"):
        parallel = clone(fitted).set_params(n_jobs=2).fit(FRAME)
    pd.testing.assert_frame_equal(parallel.breaks_, fitted.breaks_, check_exact=True)
    pd.testing.assert_series_equal(parallel.pvalues_, fitted.pvalues_, check_exact=True)


def test_dask_tasks_get_their_own_rows_and_give_identical_results(fitted, monkeypatch):
    distributed = pytest.importorskip("distributed")
    sent = []
    submit = distributed.Client.submit

    def recording_submit(self, function, **options):
        sent.extend(arguments[1] for _, arguments, _ in options["tasks"])
        return submit(self, function, **options)

    monkeypatch.setattr(distributed.Client, "submit", recording_submit)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
    ):
        remote = clone(fitted).fit(FRAME)
    pd.testing.assert_frame_equal(remote.breaks_, fitted.breaks_, check_exact=True)
    pd.testing.assert_series_equal(remote.pvalues_, fitted.pvalues_, check_exact=True)
    rows = sorted(batch.X.index.tolist() for batch in sent)
    assert rows == np.arange(360).reshape(6, 60).tolist()


# These fit tables of random numbers, in which each row is a group too short to test.
@pytest.mark.filterwarnings("ignore::sklearn_breaks.exceptions.FallbackWarning")
@checks.parametrize_with_checks(
    [GroupedBreakDetector(by=0)],
    expected_failed_checks=lambda _: {
        "check_fit2d_1feature": "the only column names the groups, which leaves no series",
        "check_estimators_nan_inf": "a bad value fails its own group, and stops no other",
    },
)
def test_common_checks(estimator, check):
    check(estimator)
