"""What a scikit-learn estimator is and can take, asked without fitting it."""

from typing import Any

from sklearn import get_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from sklearn_breaks._adapters.logged import LoggedModel
from sklearn_breaks._utils.typing import Array


def is_predictor(estimator: Any) -> bool:
    """Whether it is a regressor or a classifier, or predicts and claims to be nothing else."""
    if isinstance(estimator, type) or not hasattr(estimator, "__sklearn_tags__"):
        return False
    tags = get_tags(estimator)
    if tags.estimator_type is None:
        return hasattr(estimator, "predict") and tags.transformer_tags is None
    return tags.estimator_type in ("regressor", "classifier")


def is_frozen(estimator: Any) -> bool:
    """Whether fitting leaves its predictions as they are."""
    return isinstance(estimator, FrozenEstimator | LoggedModel)


def last_step(estimator: Any) -> Any:
    while isinstance(estimator, Pipeline) and estimator.steps:
        estimator = estimator.steps[-1][1]
    return estimator


def takes_missing(estimator: Any) -> bool:
    """Whether X may hold NaN. A Pipeline's own tags do not say."""
    if isinstance(estimator, FrozenEstimator):
        return takes_missing(estimator.estimator)
    parts = [estimator, *estimator.get_params(deep=True).values()]
    if any("Imputer" in type(part).__name__ for part in parts):
        return True
    return get_tags(last_step(estimator)).input_tags.allow_nan


def weight_params(estimator: Any, weights: Array | None) -> dict[str, Array]:
    """Return the arguments of `fit` that give the estimator, or its last step, these weights."""
    if weights is None or is_frozen(estimator):
        return {}
    if get_config()["enable_metadata_routing"]:
        return {"sample_weight": weights}
    return {_weights_name(estimator): weights}


def _weights_name(estimator: Any) -> str:
    if isinstance(estimator, Pipeline):
        name, step = estimator.steps[-1]
        return f"{name}__{_weights_name(step)}"
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    if not any(has_fit_parameter(estimator, name) for name in ("params", "fit_params", "kwargs")):
        raise TypeError(
            f"{type(estimator).__name__}.fit takes no sample_weight, so its rows cannot be "
            "weighted. Use an estimator that does, or fit without weights."
        )
    # A search or a target's transformer hands its parameters on, under the names they came by.
    inner = getattr(estimator, "estimator", getattr(estimator, "regressor", None))
    return "sample_weight" if inner is None else _weights_name(inner)


def requests_weights(estimator: Any) -> bool:
    """Whether metadata routing is on, and some part of the estimator has asked for weights."""
    if not get_config()["enable_metadata_routing"]:
        return False
    return bool(get_routing_for_object(estimator).consumes("fit", ["sample_weight"]))


def seeded_clone(estimator: Any) -> Any:
    """Return an unfitted copy whose fit is repeatable."""
    copy = clone(estimator)
    unseeded = [
        name
        for name, value in copy.get_params(deep=True).items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return copy.set_params(**dict.fromkeys(unseeded, 0))
