"""The option `min_change`: the least change worth reporting, as an amount or a share."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sklearn_breaks._utils.options import is_number
from sklearn_breaks._utils.typing import Array

# A level is near zero if it is under this many standard deviations of values of both signs.
_NEAR_ZERO = 0.5


class MinChange(NamedTuple):
    """An amount in the target's units, or a share of its level, such as 0.05 for "5%"."""

    value: float
    is_share: bool

    def amount(self, values: Array, name: str = "the target") -> float:
        """Return the least change in the units of `values`, whose mean is the level.

        A share of a level near zero is an error, in which the values are called `name`.
        """
        if not self.is_share:
            return self.value
        level = float(np.mean(values))
        spread = float(np.std(values))
        has_both_signs = np.min(values) < 0 < np.max(values)
        if level == 0 or (has_both_signs and abs(level) < _NEAR_ZERO * spread):
            raise ValueError(
                f"min_change='{100 * self.value:g}%' is a share of the level of {name}, which is "
                f"near zero: its mean is {level:.3g} and its standard deviation {spread:.3g}. "
                "Give min_change as a number in its units."
            )
        return self.value * abs(level)


def read_min_change(option: Any) -> MinChange | None:
    """Return the user's option, checked. None and zero, which set no least change, give None."""
    if option is None:
        return None
    is_share = isinstance(option, str) and option.strip().endswith("%")
    value = float(option) if is_number(option) else math.nan
    if is_share:
        with suppress(ValueError):
            value = float(option.strip()[:-1]) / 100
    if not 0 <= value < math.inf:
        raise ValueError(
            "min_change must be a number >= 0 in the target's units, a share such as '5%', or "
            f"None; got {option!r}."
        )
    return MinChange(value, is_share) if value else None
