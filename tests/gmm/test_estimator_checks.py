"""scikit-learn's own checks, with no expected failures."""

import numpy as np
import pytest
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from sklearn_breaks import GEL, GMM, GELRegressor, GMMRegressor

# The checks' samples are tiny or collinear on purpose, and the estimators rightly say so.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_breaks.exceptions.RankWarning",
    "ignore::sklearn_breaks.exceptions.ShortSampleWarning",
)


class Named:
    """A function that prints as its name. Addresses in test ids would differ between workers."""

    def __init__(self, function):
        self.function = function

    def __call__(self, *arguments):
        return self.function(*arguments)

    def __repr__(self):
        return self.function.__name__


def mean_of_first_column(theta, X, y):
    return X[:, :1] - theta


def mean_and_variance(theta, X, y):
    centred = X[:, 0] - theta[0]
    return np.column_stack([centred, centred**2 - theta[1]])


def line(theta, X):
    return theta[0] + theta[1] * X[:, 0]


def normal_equations(theta, X, y):
    residual = (X[:, -1] if y is None else y) - line(theta, X)
    return np.column_stack([residual, residual * X[:, 0]])


ESTIMATORS = [GMMRegressor(), GELRegressor()]
for family in (GMM, GEL):
    ESTIMATORS += [
        family(Named(mean_of_first_column), [0.0]),
        family(Named(mean_and_variance), [0.0, 1.0], predictor=Named(line)),
        family(Named(normal_equations), [0.0, 0.0], predictor=Named(line)),
    ]


@parametrize_with_checks(ESTIMATORS)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda each: type(each).__name__)
def test_column_names_are_checked(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)
