"""Reading `min_change`."""

import numpy as np
import pytest

from sklearn_breaks._utils.min_change import read_min_change


def test_an_amount_or_a_share_of_the_level():
    values = np.array([-190.0, -210.0])
    assert read_min_change(3).amount(values) == 3
    assert read_min_change("5%").amount(values) == pytest.approx(10)
    assert read_min_change(" 2.5 % ").amount(values) == pytest.approx(5)
    assert [read_min_change(option) for option in (None, 0, "0%")] == [None] * 3


@pytest.mark.parametrize("option", [-1, "-5%", "5", "%", "nan%", np.inf, np.nan, True, [1]])
def test_other_values_are_refused(option):
    with pytest.raises(ValueError, match="min_change must be a number"):
        read_min_change(option)


def test_a_share_needs_a_level():
    share = read_min_change("10%")
    for values in (np.random.default_rng(0).normal(0.1, 1, 500), np.zeros(9)):
        with pytest.raises(ValueError, match=r"'10%' is a share of the level of y.*near zero"):
            share.amount(values, "y")
    rare_events = np.arange(1000) < 10
    assert share.amount(rare_events) == pytest.approx(0.001)
