"""Parallel work: the same results everywhere, data sent once, progress and interrupts."""

import os
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import numpy as np
import pytest
import sklearn
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_breaks import GEL, GMM, BreakDetector, end_of_sample_test, stability_test
from sklearn_breaks._utils import parallel as workers
from sklearn_breaks._utils.parallel import Workers
from sklearn_breaks._utils.warn import in_regime, once_a_fit, warn

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 1))
Y = np.exp(0.3 * X[:, 0] + (np.arange(120) >= 60)) + 0.3 * RNG.normal(size=120)


def results(n_jobs):
    def residual(theta, X, y):
        return y - np.exp(theta[0] + theta[1] * X[:, 0])

    model = GMM(lambda theta, X, y: np.vander(X[:, 0], 3) * residual(theta, X, y)[:, None], [0, 0])
    detector = BreakDetector(model, n_bootstrap=39, random_state=0, n_jobs=n_jobs).fit(X, Y)
    return (
        detector.breakpoints_,
        detector.segment_tests_.to_numpy(),
        stability_test(
            GEL(model.moments, [0.0, 0.0]), X, Y, statistic="wald", trim=0.3, n_jobs=n_jobs
        ).path,
        end_of_sample_test(model, X, Y, window=5, n_jobs=n_jobs).reference,
    )


@pytest.fixture(scope="module")
def serial():
    return results(1)


def assert_identical(found, expected):
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_array_equal(a, b)


def process_id(_):
    return os.getpid()


def test_processes_give_identical_results(serial, monkeypatch):
    monkeypatch.setattr(workers, "SECONDS_WORTH_PROCESSES", -1.0)
    assert os.getpid() not in Workers(2).map(lambda _: os.getpid(), range(4), "")
    assert_identical(results(2), serial)


def test_parallel_config_is_respected(serial):
    with joblib.parallel_config("threading", n_jobs=2):
        threads = Workers(None).map(lambda _: threading.get_ident(), range(4), "")
        assert_identical(results(None), serial)
    assert threading.get_ident() not in threads


def test_small_jobs_stay_in_this_process():
    assert set(Workers(2).map(process_id, range(8), "")) == {os.getpid()}


@pytest.fixture(params=["serial", "threading", "loky"])
def anywhere(request, monkeypatch):
    """Maps a function over four tasks: here, in threads or in other processes."""
    monkeypatch.setattr(workers, "SECONDS_WORTH_PROCESSES", -1.0)
    n_jobs = 1 if request.param == "serial" else 2
    with joblib.parallel_config("threading" if request.param == "threading" else "loky"):
        yield partial(Workers(n_jobs).map, tasks=range(4), label="")


def test_tasks_see_the_callers_settings(anywhere):
    def settings(_):
        return sklearn.get_config()["working_memory"], np.geterr()["divide"]

    with sklearn.config_context(working_memory=7), np.errstate(divide="raise"):
        assert anywhere(settings) == [(7, "raise")] * 4
    assert anywhere(settings) == [settings(None)] * 4


@pytest.mark.parametrize(("action", "raised"), [("error", True), ("ignore", False)])
def test_tasks_see_the_callers_filters(anywhere, action, raised):
    def raises(_):
        try:
            warnings.warn("from a task", stacklevel=1)
        except UserWarning:
            return True
        return False

    with warnings.catch_warnings():
        warnings.filterwarnings(action, "from a task")
        assert anywhere(raises) == [raised] * 4


@pytest.mark.parametrize(("action", "count"), [("always", 4), ("default", 1)])
def test_warnings_of_tasks_reach_the_caller(anywhere, action, count):
    with warnings.catch_warnings(record=True, action="ignore") as caught:
        warnings.filterwarnings(action, category=RuntimeWarning)
        anywhere(lambda _: np.log(np.zeros(1)))
    assert [str(each.message) for each in caught] == ["divide by zero encountered in log"] * count


def test_our_warnings_in_tasks_come_once_a_fit(anywhere):
    with pytest.warns(UserWarning, match="In regimes 0, 1, 2 and 3: a") as caught, once_a_fit():
        anywhere(lambda regime: warn_in(regime))
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    "config", [{"backend": "threading"}, {"prefer": "threads"}, {"require": "sharedmem"}]
)
def test_threads_need_no_pickling(config):
    lock = threading.Lock()
    with joblib.parallel_config(**config):
        found = Workers(2).map(lambda _: (lock, threading.get_ident()), range(4), "")
    assert all(seen is lock and thread != threading.get_ident() for seen, thread in found)


def blas_threads(_=None):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    """Two threads, with no limit in force: threadpoolctl would let no other thread change that."""
    if not blas_threads():
        pytest.skip("threadpoolctl cannot control this BLAS")
    before = max(blas_threads())

    def set_threads(count):
        thread = threading.Thread(target=threadpool_limits, args=(count, "blas"))
        thread.start()
        thread.join()

    set_threads(2)
    if blas_threads() != {2}:
        pytest.skip("this BLAS has no threads that the process shares")
    yield
    set_threads(before)


@pytest.mark.usefixtures("two_blas_threads")
def test_tasks_use_one_blas_thread(anywhere):
    assert anywhere(blas_threads) == [{1}] * 4
    assert blas_threads() == {2}


@pytest.mark.usefixtures("two_blas_threads")
def test_overlapping_calls_give_blas_its_threads_back():
    second_began = threading.Event()
    first_ended = threading.Event()

    def second_task(_):
        second_began.set()
        return first_ended.wait(60)

    def first_task(_):
        assert blas_threads() == {1}
        second = pool.submit(Workers().map, second_task, [0], "")
        assert second_began.wait(60)
        return second

    with ThreadPoolExecutor(1) as pool:
        [second] = Workers().map(first_task, [0], "")
        first_ended.set()
        assert second.result() == [True]
    assert blas_threads() == {2}


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_dask_gives_identical_results(serial, client):
    with joblib.parallel_config("dask"):
        assert os.getpid() not in Workers(None).map(lambda _: os.getpid(), range(4), "")
        assert_identical(results(None), serial)


def test_dask_is_sent_the_data_once(client, monkeypatch):
    from distributed import Client, Future

    data, scattered, submitted = np.arange(200_000.0), [], []
    scatter, submit = Client.scatter, Client.submit

    def counting_scatter(self, what, **options):
        scattered.append(what)
        return scatter(self, what, **options)

    def counting_submit(self, function, **options):
        submitted.extend(arguments[0] for _, arguments, _ in options["tasks"])
        return submit(self, function, **options)

    monkeypatch.setattr(Client, "scatter", counting_scatter)
    monkeypatch.setattr(Client, "submit", counting_submit)
    with joblib.parallel_config("dask"):
        assert Workers(None).map(partial(np.take, data), range(20), "") == list(range(20))
    assert len(scattered) == 1
    assert scattered[0].nbytes > data.nbytes
    assert len(submitted) == 20
    assert all(isinstance(reference, Future) for reference in submitted)


def test_dask_sees_the_config_and_returns_warnings(client):
    def task(_):
        warnings.warn("from a task", stacklevel=1)
        return sklearn.get_config()["working_memory"]

    with (
        joblib.parallel_config("dask"),
        sklearn.config_context(working_memory=7),
        pytest.warns(UserWarning, match="from a task"),
    ):
        assert Workers(None).map(task, range(4), "") == [7] * 4


def test_many_series_on_dask(client):
    series = [RNG.normal(size=100) + 9 * (np.arange(100) >= k) for k in (30, 50, 70)]
    with joblib.parallel_config("dask"):
        fits = joblib.Parallel()(joblib.delayed(BreakDetector().fit)(each) for each in series)
    assert [list(fit.breakpoints_) for fit in fits] == [[30], [50], [70]]


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_progress(has_tqdm, capsys, monkeypatch):
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    BreakDetector(n_bootstrap=39, random_state=0).fit(X, Y)
    assert capsys.readouterr() == ("", "")
    BreakDetector(n_bootstrap=39, random_state=0, verbose=1).fit(X, Y)
    shown = capsys.readouterr().err
    assert "Rows 0 to 119: dating" in shown
    assert "Rows 0 to 119: p =" in shown
    assert ("Bootstrap: 100%" if has_tqdm else "Bootstrap: 5/5") in shown


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_abandons_the_remaining_tasks(n_jobs, tmp_path):
    def task(index):
        (tmp_path / str(index)).touch()
        time.sleep(0.01)
        if index == 2:
            raise KeyboardInterrupt

    with joblib.parallel_config("loky"), pytest.MonkeyPatch.context() as patch:
        patch.setattr(workers, "SECONDS_WORTH_PROCESSES", -1.0)
        with pytest.raises(KeyboardInterrupt):
            Workers(n_jobs).map(task, range(2000), "")
    assert len(list(tmp_path.iterdir())) < 1000


def warn_in(regime):
    with in_regime(regime):
        warn("a", UserWarning)
