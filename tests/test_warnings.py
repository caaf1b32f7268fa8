"""Warnings point at the caller's line, and come once a fit."""

import inspect
import threading
import warnings

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_breaks import GMMRegressor
from sklearn_breaks._warn import once_a_fit, warn
from sklearn_breaks.exceptions import RankWarning


def issued(*messages):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with once_a_fit():
            for message in messages:
                warn(message)
            assert not caught
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("messages", "expected"),
    [
        (["a", "b", "a"], ["a", "b"]),
        (["In regime 1: a", "In regime 1: a"], ["In regime 1: a"]),
        ([f"In regime {i}: a" for i in (10, 0, 2)], ["In regimes 0, 2 and 10: a"]),
        (
            ["In regime 0: F = 9.5, below 10.", "b", "In regime 1: F = 1e-05, below 10."],
            ["In regimes 0 and 1: F = 1e-05 to 9.5, below 10.", "b"],
        ),
        (["In regime 0: n=12", "In regime 0: n=3"], ["In regime 0: n=3 to 12"]),
    ],
)
def test_alike_warnings_become_one(messages, expected):
    assert issued(*messages) == expected


@pytest.mark.parametrize(
    "messages",
    [
        ["In regime 0: 'x1' is constant", "In regime 1: 'x2' is constant"],
        ["In regime 0: 'lag 1' is constant", "In regime 1: 'lag 2' is constant"],
        ["In regime 0: from 2020-01-02", "In regime 1: from 2021-03-01"],
        ["3 refits failed", "4 refits failed"],
    ],
)
def test_different_warnings_stay_apart(messages):
    assert issued(*messages) == messages


def test_inner_blocks_leave_their_warnings_to_the_outermost():
    @once_a_fit()
    def fit(regime):
        warn(f"In regime {regime}: a", RankWarning)
        warn(f"In regime {regime}: a", UserWarning)

    with pytest.warns(UserWarning, match="In regimes 0 and 1: a") as caught, once_a_fit():
        list(map(fit, range(2)))
    assert [each.category for each in caught] == [RankWarning, UserWarning]


def test_an_error_keeps_its_warnings_and_is_not_replaced_by_them():
    @once_a_fit()
    def fit():
        warn("a")
        raise ValueError("b")

    with pytest.warns(UserWarning, match="a"), pytest.raises(ValueError, match="b"):
        fit()
    with warnings.catch_warnings(action="error"), pytest.raises(ValueError, match="b"):
        fit()


def test_a_fit_does_not_hold_the_warnings_of_another_thread():
    with warnings.catch_warnings(record=True, action="always") as caught, once_a_fit():
        thread = threading.Thread(target=warn, args=("a",))
        thread.start()
        thread.join()
        assert len(caught) == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda X, y: GMMRegressor().fit(X, y),
        lambda X, y: once_a_fit()(GMMRegressor().fit)(X, y),
        lambda X, y: make_pipeline(StandardScaler(), GMMRegressor()).fit(X, y),
        lambda X, y: cross_val_score(make_pipeline(StandardScaler(), GMMRegressor()), X, y),
        lambda X, y: GridSearchCV(GMMRegressor(), {"fit_intercept": [True]}).fit(X, y),
    ],
)
def test_warnings_point_at_the_callers_line(call):
    x, y = np.random.default_rng(0).normal(size=(2, 50))
    with pytest.warns(RankWarning) as caught:
        call(np.column_stack([x, x]), y)
    line = inspect.getsourcelines(call)[1]
    assert {(each.filename, each.lineno) for each in caught} == {(__file__, line)}
