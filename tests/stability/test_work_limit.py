"""Long work is refused by a count of it, whatever the machine."""

import numpy as np
import pytest

from sklearn_breaks import GELRegressor, stability_test
from sklearn_breaks._stability import work_limit


def regression(n):
    X = np.random.default_rng(0).normal(size=(n, 2))
    return X[:, :1], X[:, 1]


def test_quadratic_refits_are_refused_with_a_remedy():
    with pytest.raises(ValueError, match=r"140,001 fits to 200,000 rows.*statistic='auto'"):
        stability_test(GELRegressor(), *regression(200_000), statistic="wald")


def test_the_bootstrap_counts_too():
    with pytest.raises(ValueError, match="Lower n_bootstrap"):
        stability_test(GELRegressor(), *regression(300), statistic="wald", n_bootstrap=10**6)


def test_workers_raise_the_limit(monkeypatch):
    # 71 splits of 100 rows, with 2 moments and 2 parameters, count 42,600.
    monkeypatch.setattr(work_limit, "MAX_WORK", 30_000)
    with pytest.raises(ValueError, match=r"1\.4 times the limit"):
        stability_test(GELRegressor(), *regression(100), statistic="wald")
    assert stability_test(GELRegressor(), *regression(100), statistic="wald", n_jobs=2).df == 2
