"""The four estimator classes, and the kinds through which any model becomes a moment model."""

from sklearn_breaks._estimators.function import GEL, GMM
from sklearn_breaks._estimators.kinds.protocol import FittedModel, ModelKind, Part
from sklearn_breaks._estimators.kinds.table import (
    find_kind,
    is_moment_estimator,
    kind_of,
    kind_or_default,
)
from sklearn_breaks._estimators.linear import GELRegressor, GMMRegressor

__all__ = [
    "GEL",
    "GMM",
    "FittedModel",
    "GELRegressor",
    "GMMRegressor",
    "ModelKind",
    "Part",
    "find_kind",
    "is_moment_estimator",
    "kind_of",
    "kind_or_default",
]
