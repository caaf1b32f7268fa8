"""The private state of the public classes, and what their pickles record.

A public class keeps all that it learns, beyond its documented attributes, in one object. These
two functions are the only way to it from outside the class.
"""

import sys
from contextvars import ContextVar
from typing import Any, SupportsIndex

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sklearn_breaks._utils.portable import portable
from sklearn_breaks._utils.warn import warn
from sklearn_breaks.exceptions import VersionWarning

_is_pickling = ContextVar("is_pickling", default=False)


def set_state(estimator: BaseEstimator, state: object) -> None:
    estimator._state = state


def state_of(estimator: BaseEstimator) -> Any:
    """Return the state of a fitted estimator, or raise NotFittedError."""
    if not hasattr(estimator, "_state"):
        check_is_fitted(estimator, "_state")
    return estimator._state


class VersionedEstimator(BaseEstimator):
    """An estimator whose pickle names this package's version before anything else.

    The version is then checked before any private class is looked up, which a later version may
    have moved. `_VersionStamp` says which two names must stay where they are.
    """

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple:
        token = _is_pickling.set(True)
        try:
            return _new_estimator, (_VersionStamp(), type(self)), self.__getstate__()
        finally:
            _is_pickling.reset(token)

    def __getstate__(self) -> dict[str, Any]:
        """Return the attributes. skops asks for them directly, and cannot save pandas' objects."""
        state = super().__getstate__()
        return state if _is_pickling.get() else portable(state)


class _VersionStamp:
    """Loads as a call of `_check_version`. Never move that function, or `_new_estimator`."""

    def __reduce__(self) -> tuple:
        return _check_version, (_version(),)


def _new_estimator(stamp: None, family: type) -> object:
    return object.__new__(family)


def _check_version(saved_by: str) -> None:
    if saved_by != _version():
        warn(
            f"This estimator was saved by sklearn_breaks version {saved_by} and is being "
            f"loaded by version {_version()}, so it may fail or give wrong results. Fit it "
            "again, or install the version that saved it.",
            VersionWarning,
        )


def _version() -> str:
    return str(sys.modules["sklearn_breaks"].__version__)
