"""Detecting discontinuities in a moment function."""

from collections.abc import Callable

import numpy as np

from sklearn_breaks._utils.typing import Array

# In standardised moments, a smaller jump than this hardly disturbs a derivative.
_SMALLEST_JUMP = 0.02
_HALVINGS = 24


def has_jump(function: Callable[[float], Array]) -> bool:
    """Whether some entry of a function is discontinuous between 0 and 1.

    The interval is bisected towards the larger change. The change of a continuous function
    shrinks with the interval, whereas that across a jump does not.
    """
    low = 0.0
    high = 1.0
    below = function(low)
    above = function(high)
    changes = [np.abs(above - below).max()]
    for _ in range(_HALVINGS):
        if not _SMALLEST_JUMP < changes[-1] < np.inf:
            return False
        middle = (low + high) / 2
        between = function(middle)
        first = np.abs(between - below).max()
        second = np.abs(above - between).max()
        if first >= second:
            high = middle
            above = between
        else:
            low = middle
            below = between
        changes.append(np.maximum(first, second))
    return bool(changes[-1] > 0.9 * changes[-3])
