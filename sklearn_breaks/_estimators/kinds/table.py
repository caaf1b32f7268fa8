"""The one place that asks what kind an estimator is."""

from collections.abc import Callable
from typing import Any

from sklearn_breaks._estimators.function import FunctionEstimator
from sklearn_breaks._estimators.kinds.function import FunctionKind
from sklearn_breaks._estimators.kinds.linear import LinearKind
from sklearn_breaks._estimators.kinds.means import MeansKind
from sklearn_breaks._estimators.kinds.protocol import ModelKind
from sklearn_breaks._estimators.linear import GMMRegressor, LinearEstimator
from sklearn_breaks._estimators.means import ColumnMeans

# The first class that an estimator is an instance of decides.
KINDS: dict[type, Callable[[Any], ModelKind]] = {
    ColumnMeans: MeansKind,
    LinearEstimator: LinearKind,
    FunctionEstimator: FunctionKind,
}


def find_kind(estimator: Any) -> ModelKind | None:
    """Return the estimator's kind, or None if it has none."""
    for family, kind in KINDS.items():
        if isinstance(estimator, family):
            return kind(estimator)
    return None


def kind_of(estimator: Any) -> ModelKind:
    """Return the estimator's kind, or say which estimators have one."""
    kind = find_kind(estimator)
    if kind is None:
        raise TypeError(
            "estimator must be a GMMRegressor, GELRegressor, GMM or GEL instance; got "
            f"{estimator!r}. To fit any other regressor by regime, use SegmentedRegressor."
        )
    return kind


def kind_or_default(estimator: Any, y: Any, missing: str) -> ModelKind:
    """As `kind_of`, where None is least squares, or with no y the means of X's columns."""
    if estimator is not None:
        return kind_of(estimator)
    if y is None:
        return kind_of(ColumnMeans.unnamed(missing))
    return kind_of(GMMRegressor(missing=missing))
