"""The one place that asks what kind an estimator is."""

from collections.abc import Callable
from typing import Any

from sklearn.pipeline import Pipeline

from sklearn_breaks._estimators.any_model.capabilities import is_predictor, last_step
from sklearn_breaks._estimators.function import FunctionEstimator
from sklearn_breaks._estimators.kinds.function import FunctionKind
from sklearn_breaks._estimators.kinds.linear import LinearKind
from sklearn_breaks._estimators.kinds.means import MeansKind
from sklearn_breaks._estimators.kinds.predictor import PredictorKind
from sklearn_breaks._estimators.kinds.protocol import ModelKind
from sklearn_breaks._estimators.kinds.transformed import TransformedKind
from sklearn_breaks._estimators.linear import GMMRegressor, LinearEstimator
from sklearn_breaks._estimators.means import ColumnMeans


def _pipeline_kind(pipeline: Pipeline) -> ModelKind | None:
    if is_moment_estimator(last_step(pipeline)):
        return TransformedKind(pipeline, kind_of(pipeline.steps[-1][1]))
    return _predictor_kind(pipeline)


def _predictor_kind(estimator: Any) -> ModelKind | None:
    return PredictorKind(estimator) if is_predictor(estimator) else None


# The first class that an estimator is an instance of decides. Any other that predicts is judged by
# its held-out errors.
KINDS: dict[type, Callable[[Any], ModelKind | None]] = {
    ColumnMeans: MeansKind,
    LinearEstimator: LinearKind,
    FunctionEstimator: FunctionKind,
    Pipeline: _pipeline_kind,
}


def is_moment_estimator(estimator: Any) -> bool:
    """Whether the estimator states its own moment conditions, and has coefficients."""
    kind = find_kind(estimator)
    return kind is not None and not isinstance(kind, PredictorKind | TransformedKind)


def find_kind(estimator: Any) -> ModelKind | None:
    """Return the estimator's kind, or None if it has none."""
    for family, kind in KINDS.items():
        if isinstance(estimator, family):
            return kind(estimator)
    return _predictor_kind(estimator)


def kind_of(estimator: Any) -> ModelKind:
    """Return the estimator's kind, or say which estimators have one."""
    kind = find_kind(estimator)
    if kind is None:
        raise TypeError(
            "estimator must be an instance of a scikit-learn regressor or classifier, or of GMM "
            f"or GEL; got {estimator!r}."
        )
    return kind


def kind_or_default(estimator: Any, y: Any, missing: str) -> ModelKind:
    """As `kind_of`, where None is least squares, or with no y the means of X's columns."""
    if estimator is not None:
        return kind_of(estimator)
    if y is None:
        return kind_of(ColumnMeans.unnamed(missing))
    return kind_of(GMMRegressor(missing=missing))
