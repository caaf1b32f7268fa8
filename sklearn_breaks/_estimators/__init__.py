"""The four estimator classes: validation, then a solver."""

from sklearn_breaks._estimators.base import MomentEstimator, check_estimator
from sklearn_breaks._estimators.function import GEL, GMM
from sklearn_breaks._estimators.linear import GELRegressor, GMMRegressor

__all__ = ["GEL", "GMM", "GELRegressor", "GMMRegressor", "MomentEstimator", "check_estimator"]
