"""Warnings that point at the caller's line, however deep they arise."""

import sys
import warnings

# Frames of these packages stand between the user's call and the warning.
_PASSED_THROUGH = ("sklearn_breaks", "sklearn", "joblib", "functools", "contextlib")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_THROUGH:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
