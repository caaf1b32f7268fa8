"""What a scikit-learn estimator is and can take, asked without fitting it."""

import inspect
from typing import Any

from sklearn import get_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, get_routing_for_object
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
    """Whether its tags, or those of all a Pipeline's steps, promise that X may hold NaN."""
    if isinstance(estimator, FrozenEstimator):
        return takes_missing(estimator.estimator)
    if isinstance(estimator, Pipeline):
        steps = [step for _, step in estimator.steps if step not in (None, "passthrough")]
        return all(map(takes_missing, steps))
    return hasattr(estimator, "__sklearn_tags__") and get_tags(estimator).input_tags.allow_nan


def weight_params(estimator: Any, weights: Array | None) -> dict[str, Array]:
    """Return the arguments of `fit` that give the estimator, or its last step, these weights."""
    if weights is None or is_frozen(estimator):
        return {}
    if get_config()["enable_metadata_routing"]:
        return {requested_weights(estimator) or "sample_weight": weights}
    return {_weights_name(estimator): weights}


def _weights_name(estimator: Any) -> str:
    if isinstance(estimator, Pipeline):
        name, step = estimator.steps[-1]
        return f"{name}__{_weights_name(step)}"
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    parameters = inspect.signature(estimator.fit).parameters.values()
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        raise TypeError(
            f"{type(estimator).__name__}.fit takes no sample_weight, so its rows cannot be "
            "weighted. Use an estimator that does, or fit without weights."
        )
    # A search or a target's transformer hands its parameters on, under the names they came by.
    inner = list(filter(is_predictor, estimator.get_params(deep=False).values()))
    return _weights_name(inner[0]) if inner else "sample_weight"


def requested_weights(estimator: Any) -> str | None:
    """Return the name under which `fit` takes routed weights, if any part has asked for them."""
    if not get_config()["enable_metadata_routing"]:
        return None
    routing = get_routing_for_object(estimator)
    if not (names := _requests_for_weights(routing)):
        return None
    return names[-1] if isinstance(routing, MetadataRouter) else "sample_weight"


def _requests_for_weights(routing: Any) -> list[str]:
    """Return the name by which each part asks for its `sample_weight`, the last step's last."""
    if isinstance(routing, MetadataRouter):
        return [name for _, route in routing for name in _requests_for_weights(route.router)]
    request = routing.fit.requests.get("sample_weight")
    if request is True:
        return ["sample_weight"]
    return [request] if isinstance(request, str) and request.isidentifier() else []


def seeded_clone(estimator: Any) -> Any:
    """Return an unfitted copy whose fit is repeatable."""
    copy = clone(estimator)
    unseeded = [
        name
        for name, value in copy.get_params(deep=True).items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return copy.set_params(**dict.fromkeys(unseeded, 0))
