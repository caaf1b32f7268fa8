"""Whether two estimators describe the same model."""

import io
import pickle
from types import FunctionType
from typing import Any

from sklearn.base import clone


def is_same_model(first: Any, second: Any) -> bool:
    """Whether they have the same class and parameters, so that cloning cannot change the answer.

    Parameters are compared by value, however deeply nested; functions and classes, which a
    clone shares with its original, by identity.
    """
    if type(first) is not type(second):
        return False
    try:
        return first is second or _describe(first) == _describe(second)
    except (pickle.PicklingError, TypeError, ValueError, RecursionError):
        return False  # a parameter that contains itself, or has no value to compare


class _ByValue(pickle.Pickler):
    def persistent_id(self, obj: Any) -> int | None:
        return id(obj) if isinstance(obj, FunctionType | type) else None


def _describe(estimator: Any) -> bytes:
    written = io.BytesIO()
    pickler = _ByValue(written)
    pickler.fast = True  # writes equal values alike, whether or not they are one object
    pickler.dump(clone(estimator).get_params(deep=False))
    return written.getvalue()
