"""Checks of options, with messages that say what would work."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np


def suggest(name: Any, known: Iterable[Any]) -> str:
    """Return a sentence offering the known name nearest to `name`, or nothing."""
    by_lower_case = {str(option).lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def check_choice(name: str, value: Any, choices: Iterable[str]) -> None:
    """Raise unless `value` is one of the strings in `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.{suggest(value, choices)}")


def is_integer(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_count(name: str, value: Any, minimum: int = 1, *, optional: bool = False) -> Any:
    """Return `value` as an int of at least `minimum`, or None where that is allowed."""
    if optional and value is None:
        return None
    if not (is_integer(value) and value >= minimum):
        or_none = " or None" if optional else ""
        raise ValueError(f"{name} must be an integer >= {minimum}{or_none}; got {value!r}.")
    return int(value)


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def check_between(name: str, value: Any, low: float, high: float) -> None:
    """Raise unless `value` is a number strictly between `low` and `high`."""
    if not (is_number(value) and low < value < high):
        raise ValueError(f"{name} must be a number between {low} and {high}; got {value!r}.")


def missing_target(estimator: Any) -> ValueError:
    """Return the error for a `y` of None, in the words that scikit-learn's checks look for."""
    name = type(estimator).__name__
    return ValueError(f"{name} requires y to be passed, but the target y is None.")
