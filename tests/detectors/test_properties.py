"""Properties that hold on any data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_breaks import BreakDetector, GMMRegressor

# Random regimes may be too many, too short or too faint for the options, and weaken instruments.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.BreakLimitWarning",
    "ignore::sklearn_breaks.exceptions.DoubtfulBreakWarning",
    "ignore::sklearn_breaks.exceptions.DriftWarning",
    "ignore::sklearn_breaks.exceptions.WeakInstrumentWarning",
)
SIZES = st.floats(-9, 12).map(lambda power: 10.0**power)


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    n = draw(st.integers(60, 200))
    X = rng.normal(size=(n, 3))
    X[:, 0] += X[:, 1] + X[:, 2]
    regimes = np.sort(rng.integers(0, n, draw(st.integers(0, 4)))).searchsorted(np.arange(n))
    y = rng.normal(0, 2, 5)[regimes] + rng.normal(0, 1, 5)[regimes] * X[:, 0] + rng.standard_t(5, n)
    options = {
        "estimator": draw(st.sampled_from([None, GMMRegressor([0], [1, 2])])),
        "search": draw(st.sampled_from(["sequential", "global", "binary"])),
        "criterion": draw(st.sampled_from(["test", "bic"])),
        "min_size": draw(st.integers(12, 25)),
    }
    return BreakDetector(**options), X, y


@given(problems(), SIZES, SIZES, st.floats(-1e5, 1e5))
def test_scale_and_shift_change_nothing(problem, x_scale, y_scale, shift):
    detector, X, y = problem
    breakpoints, pvalues = detector.fit(X, y).breakpoints_, detector.pvalues_
    detector.fit((X - shift) * [x_scale, 1, -1 / x_scale], -y_scale * (y + shift))
    np.testing.assert_array_equal(detector.breakpoints_, breakpoints)
    np.testing.assert_allclose(detector.pvalues_, pvalues, rtol=1e-5)


@given(problems())
def test_reversing_time_mirrors_the_breaks(problem):
    detector, X, y = problem
    forward = detector.fit(X, y).breakpoints_
    np.testing.assert_array_equal(
        len(y) - detector.fit(X[::-1], y[::-1]).breakpoints_[::-1], forward
    )


@given(problems())
def test_regimes_are_long_enough_and_pvalues_are_probabilities(problem):
    detector, X, y = problem
    assert np.bincount(detector.fit(X, y).predict(X)).min() >= detector.min_size
    pvalues = np.r_[detector.pvalues_, detector.segment_tests_["pvalue"]]
    assert np.all((pvalues >= 0) & (pvalues <= 1))
