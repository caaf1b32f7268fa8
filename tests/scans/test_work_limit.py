"""The limit on refits, with a clock that only the work moves."""

import numpy as np
import pandas as pd
import pytest

from sklearn_breaks import GELRegressor, stability_test
from sklearn_breaks._parallel import Workers
from sklearn_breaks._scans import work_limit

CHUNKS = [[np.array([2 * i]), np.array([2 * i + 1])] for i in range(50)]


@pytest.fixture
def check(monkeypatch):
    """Check 100 batches that take the seconds given in turn, and return how many were timed."""

    def run(*seconds, n_jobs=1):
        spent = []
        monkeypatch.setattr(work_limit, "perf_counter", lambda: sum(spent))
        costs = iter(np.resize(seconds, 100))
        work_limit.check_work(lambda chunk: spent.append(next(costs)), CHUNKS, Workers(n_jobs))
        return len(spent)

    return run


def test_quick_work_is_timed_once(check):
    assert check(0.01) == 1


def test_the_limit_is_ten_minutes(check):
    assert check(5.9) == 5
    with pytest.raises(ValueError, match=r"about 12 minutes for these 100 candidates.* is 10\."):
        check(7.2)


def test_workers_share_the_time(check):
    assert check(7.2, n_jobs=2) == 5


def test_one_pause_does_not_refuse(check):
    assert check(1000, 1, 1, 1, 1) == 5


def test_hopeless_work_is_refused_after_two_batches(check):
    with pytest.raises(ValueError, match="about 167 minutes"):
        check(100, 100, 0, 0, 0)


def test_the_clock_does_not_change_the_result(monkeypatch):
    X = np.random.default_rng(0).normal(size=(1500, 2))
    paths = []
    for tick in (1e-6, 15.0):  # one batch is timed, or five
        monkeypatch.setattr(work_limit, "perf_counter", iter(tick * np.arange(10)).__next__)
        paths.append(
            stability_test(GELRegressor(), X[:, :1], X[:, 1], statistic="wald", trim=0.35).path
        )
    pd.testing.assert_series_equal(*paths, check_exact=True)
