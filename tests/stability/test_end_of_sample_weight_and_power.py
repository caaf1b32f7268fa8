"""A weight of the user's, and the warning where a variant has no power."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_breaks import GMM, GMMRegressor, end_of_sample_test
from sklearn_breaks.exceptions import RankWarning, ShortSampleWarning

N, M = 70, 7
FIXED = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, 0.1], [0.0, 0.1, 0.03]])


def instruments(X):
    return np.column_stack([np.ones(len(X)), X[:, 1:]])


def moments(theta, X, y):
    return instruments(X) * (y - theta[0] - theta[1] * X[:, 0])[:, None]


def own_outer_product(theta, X, y):
    """Equation 5.6."""
    return np.linalg.inv(moments(theta, X, y).T @ moments(theta, X, y))


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, 3)) * [1, 1, 10] + 1
    X[:, 0] += X[:, 1] + X[:, 2] / 10
    return X, X[:, 0] + rng.normal(size=N)


@pytest.mark.parametrize("weight", [FIXED, own_outer_product], ids=["fixed", "function"])
@pytest.mark.parametrize("variant", "abcd")
def test_equation_5_4(data, weight, variant):
    X, y = data

    def two_stage(rows):
        z = instruments(X[rows])
        x = np.column_stack([np.ones(len(z)), X[rows, 0]])
        return np.linalg.lstsq(z @ np.linalg.lstsq(z, x)[0], y[rows])[0]

    def value(first, theta):
        window = X[first : first + M], y[first : first + M]
        total = moments(theta, *window).sum(axis=0)
        return total @ (weight(theta, *window) if callable(weight) else weight) @ total

    history = np.arange(N - M)
    is_b = variant in "bd"
    left_out = 4 if is_b else M
    reference = [
        value(j, two_stage(np.delete(history, slice(j, j + left_out))))
        for j in range(N - 2 * M + 1)
    ]
    model = GMMRegressor(endog=[0], instruments=[1, 2])
    result = end_of_sample_test(model, X, y, window=M, weight=weight, variant=variant)
    assert_allclose(result.statistic, value(N - M, two_stage(np.arange(N) if is_b else history)))
    assert_allclose(result.reference, reference)
    assert result.variant == ("b" if is_b else "a")


def test_the_weight_is_in_the_units_of_a_users_moments(data):
    X, y = data
    model = GMM(lambda theta, X, y: np.c_[X[:, 2] - theta[0], 5 * (y - np.exp(theta[1]))], [0, 0])
    result = end_of_sample_test(model, X, y, window=M, weight=np.diag([0.0, 2.0]))
    assert_allclose(result.statistic, 2 * np.sum(5 * (y[-M:] - y.mean())) ** 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": np.eye(2)}, r"shape \(4, 4\).*got shape \(2, 2\)"),
        ({"weight": -np.eye(4)}, "negative eigenvalue"),
        ({"weight": np.tri(4)}, "asymmetric"),
        ({"weight": np.zeros((4, 4))}, "zero or not finite"),
        ({"weight": "optimal"}, "got 'optimal'"),
        ({"weight": lambda theta, X, y: 1.0}, "The weight function must return"),
        ({"weight": np.eye(4), "statistic": "P"}, "weight is for statistic='S'"),
    ],
)
def test_bad_weights(data, options, message):
    with pytest.raises(ValueError, match=message):
        end_of_sample_test(None, *data, window=M, **options)


@pytest.mark.parametrize("variant", "cd")
def test_a_long_window_passes_for_serial_correlation(variant):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(350, 3))
    y = rng.normal(size=350) + 3 * (np.arange(350) >= 200)
    with pytest.warns(ShortSampleWarning, match=f"Variant {variant} has little or no power"):
        assert not end_of_sample_test(None, X, y, window=150, variant=variant).alarm
    assert end_of_sample_test(None, X, y, window=150, variant="b").alarm


@pytest.mark.parametrize("variant", "abcd")
def test_a_new_flag_absorbs_a_shift(data, variant):
    X, y = data
    flag = np.arange(N) >= N - M
    with pytest.warns(RankWarning, match="the window alone decides some coefficient"):
        result = end_of_sample_test(None, np.c_[X, flag], y + 10 * flag, window=M, variant=variant)
    assert not result.alarm
