"""The one place that asks what kind an estimator is."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sklearn.pipeline import Pipeline

from sklearn_breaks._adapters.capabilities import is_predictor, last_step
from sklearn_breaks._adapters.pipeline import PipelineKind
from sklearn_breaks._adapters.predictor import PredictorKind
from sklearn_breaks._gmm.estimators.function import FunctionEstimator
from sklearn_breaks._gmm.estimators.function_kind import FunctionKind
from sklearn_breaks._gmm.estimators.linear import GMMRegressor, LinearEstimator
from sklearn_breaks._gmm.estimators.linear_kind import LinearKind
from sklearn_breaks._gmm.estimators.means import ColumnMeans
from sklearn_breaks._gmm.estimators.means_kind import MeansKind
from sklearn_breaks._gmm.estimators.protocol import ModelKind
from sklearn_breaks._input.columns import listing
from sklearn_breaks._input.sample import Sample


def _pipeline_kind(pipeline: Pipeline) -> ModelKind | None:
    if is_moment_estimator(last_step(pipeline)):
        return PipelineKind(pipeline, kind_of(pipeline.steps[-1][1]))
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
    return kind is not None and not isinstance(kind, PredictorKind | PipelineKind)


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


@contextmanager
def fitting_with(kind: ModelKind, params: Mapping[str, Any]) -> Iterator[None]:
    """Give the estimator's `fit` these parameters in a block. They may be data: keep none."""
    if isinstance(kind, PredictorKind):
        kind.params = params
    elif params:
        raise TypeError(
            f"fit got the parameters {listing(params)}, but it can hand them on only to a "
            "scikit-learn regressor or classifier. Leave them out."
        )
    yield
    if isinstance(kind, PredictorKind):
        kind.params = {}


def read_for(
    estimator: Any, X: Any, y: Any, *, missing: str = "raise", **columns: Any
) -> tuple[ModelKind, Sample]:
    """Return the estimator's kind and sample. None is least squares, or with no y, X's means.

    The `columns` are `time` and `unit`.
    """
    kind = kind_or_default(estimator, y, missing)
    has_intercept = isinstance(kind, LinearKind | MeansKind | PredictorKind)
    if columns.get("unit") is not None and not has_intercept:
        raise ValueError(
            "unit= cannot give each unit an intercept in a moment function, or inside a "
            "Pipeline that ends in one of this package's estimators. Use GMMRegressor or "
            "GELRegressor by itself, or leave unit out: rows that share a time are one "
            "cluster even so."
        )
    return kind, kind.read(X, y, missing=missing, **columns)
