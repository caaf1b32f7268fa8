"""The private state of the public classes, and what their pickles record.

A public class keeps all that it learns, beyond its documented attributes, in one object. These
two functions are the only way to it from outside the class.
"""

import sys
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sklearn_breaks._warn import warn

_VERSION_KEY = "_sklearn_breaks_version"


def set_state(estimator: Any, state: Any) -> None:
    estimator._state = state


def state_of(estimator: Any) -> Any:
    """Return the state of a fitted estimator, or raise NotFittedError."""
    if not hasattr(estimator, "_state"):
        check_is_fitted(estimator, "_state")
    return estimator._state


class VersionedEstimator(BaseEstimator):
    """An estimator whose pickle records this package's version."""

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), _VERSION_KEY: _version()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        saved_by = state.pop(_VERSION_KEY, "0.1.0")  # the one release that recorded none
        if saved_by != _version():
            warn(
                f"This estimator was saved by sklearn_breaks version {saved_by} and is being "
                f"loaded by version {_version()}, so it may fail or give wrong results. Fit it "
                "again, or install the version that saved it."
            )
        super().__setstate__(state)


def _version() -> str:
    return str(sys.modules["sklearn_breaks"].__version__)
