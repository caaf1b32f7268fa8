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
from sklearn_breaks._utils.warn import in_regime, once_a_fit, warn
from sklearn_breaks.exceptions import RankWarning


def issued(*placed):
    """Return what one line's warnings, each with its regime, come to in a fit."""
    with warnings.catch_warnings(record=True, action="always") as caught, once_a_fit():
        for regime, message in placed:
            with in_regime(regime):
                warn(message, RankWarning)
        assert not caught
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("placed", "expected"),
    [
        ([(None, "a"), (None, "b"), (None, "a")], ["a", "b"]),
        ([(1, "a"), (1, "a")], ["In regime 1: a"]),
        ([(10, "a"), (0, "a"), (2, "a")], ["In regimes 0, 2 and 10: a"]),
        ([(0, "F = 9"), (1, "F = 2")], ["In regime 0: F = 9\nIn regime 1: F = 2"]),
        (
            list(enumerate("abcde")),
            ["In regime 0: a\nIn regime 1: b\nIn regime 2: c\nThe like holds in regimes 3 and 4."],
        ),
    ],
)
def test_warnings_of_one_kind_become_one(placed, expected):
    assert issued(*placed) == expected


def test_an_error_names_its_regime():
    with pytest.raises(ValueError, match="In regime 3: a"), in_regime(3):
        raise ValueError("a")


def test_inner_blocks_leave_their_warnings_to_the_outermost():
    @once_a_fit()
    def fit(regime):
        with in_regime(regime):
            warn("a", RankWarning)
            warn("a", UserWarning)

    with pytest.warns(UserWarning, match="In regimes 0 and 1: a") as caught, once_a_fit():
        list(map(fit, range(2)))
    assert [each.category for each in caught] == [RankWarning, UserWarning]


def test_an_error_keeps_its_warnings_and_is_not_replaced_by_them():
    @once_a_fit()
    def fit():
        warn("a", RankWarning)
        raise ValueError("b")

    with pytest.warns(UserWarning, match="a"), pytest.raises(ValueError, match="b"):
        fit()
    with warnings.catch_warnings(action="error"), pytest.raises(ValueError, match="b"):
        fit()


def test_a_fit_does_not_hold_the_warnings_of_another_thread():
    with warnings.catch_warnings(record=True, action="always") as caught, once_a_fit():
        thread = threading.Thread(target=warn, args=("a", RankWarning))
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
