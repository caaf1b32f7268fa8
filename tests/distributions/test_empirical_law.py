import pickle

import numpy as np
import pytest

from sklearn_breaks.distributions._empirical import Empirical


def test_tail_counts_ties():
    assert Empirical([3, 1, 2, 2]).sf([0, 2, 2.5, 4]).tolist() == [1, 0.75, 0.25, 0]
    assert Empirical([3, 1, 2, 2], add_one=True).sf([0, 2, 4]).tolist() == [1, 0.8, 0.2]
    assert Empirical([1]).logsf(2) == -np.inf


@pytest.mark.parametrize("add_one", [False, True])
@pytest.mark.parametrize("size", [1, 19, 99, 100])
def test_critical_values_agree_with_pvalues(size, add_one):
    law = Empirical(np.random.default_rng(0).integers(0, 60, size), add_one=add_one)
    statistics = np.arange(-1, 61, 0.5)[:, None]
    levels = np.arange(101) / 100
    np.testing.assert_array_equal(statistics > law.isf(levels), law.sf(statistics) <= levels)


def test_a_level_finer_than_the_resampling_never_rejects():
    assert Empirical(range(18), add_one=True).isf(0.05) == np.inf
    assert Empirical(range(19), add_one=True).isf(0.05) == 18


def test_quantiles_are_order_statistics():
    assert Empirical(range(1, 11)).ppf([0.1, 0.7, 0.9, 0.91]).tolist() == [1, 7, 9, 10]


def test_values_are_copied():
    values = np.array([2.0, 1.0])
    law = Empirical(values)
    values[0] = 9
    assert law.values.tolist() == [2, 1]
    assert pickle.loads(pickle.dumps(law)) == law


def test_missing_values_are_refused():
    with pytest.raises(ValueError, match="values"):
        Empirical([1.0, np.nan])
