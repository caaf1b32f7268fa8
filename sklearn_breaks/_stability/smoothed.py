"""The higher critical values that scans with smoothed GEL need."""

from sklearn_breaks._gmm.solvers import Method
from sklearn_breaks._utils.typing import Array

# Set so that the smoothed tests of `benchmarks/stability_size_and_power.py size` keep their level.
_EXCESS_ROWS = 6.0


def bartlett_factor(method: Method, splits: Array, n_rows: int) -> float:
    """Return how far a scan's statistic exceeds its limit, as in a Bartlett correction.

    Smoothing leaves the shortest side few independent rows from which to estimate its variance.
    A test at one date keeps its chi-square: the excess is in the far tail that a scan reaches.
    """
    if method.has_weights or method.independent_share == 1 or len(splits) == 1:
        return 1.0
    shortest = min(splits[0], n_rows - splits[-1])
    return 1 + _EXCESS_ROWS / (method.independent_share * shortest)
