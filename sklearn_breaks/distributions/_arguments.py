"""Checks on the arguments of the laws."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from sklearn_breaks._utils.options import check_count
from sklearn_breaks._utils.typing import Array

Trim = float | tuple[float, float]


def check_sowell_df(bridge_df: object, motion_df: object) -> tuple[int, int]:
    """Return the dimensions of the bridge and of the motion, one of which may be zero."""
    dimensions = check_count("bridge_df", bridge_df, 0), check_count("motion_df", motion_df, 0)
    if not any(dimensions):
        raise ValueError("bridge_df and motion_df are both 0; at least one must be positive.")
    return dimensions


def check_trim(trim: object) -> tuple[float, float]:
    """Return the first and last candidate break as fractions of the sample."""
    ends = trim.tolist() if isinstance(trim, np.ndarray) else trim
    if isinstance(trim, Real):
        # One minus a very small trim rounds to one, where the statistic is undefined.
        ends = trim, min(1 - float(trim), 1 - 2**-53)
    match ends:
        case (Real() as first, Real() as last) if 0 < float(first) <= float(last) < 1:
            return float(first), float(last)
    raise ValueError(
        "trim must be a fraction in (0, 0.5] or a pair (first, last) with "
        f"0 < first <= last < 1; got {trim!r}."
    )


def as_points(x: ArrayLike, name: str = "x") -> Array:
    """Return ``x`` as an array of floats with no NaN."""
    points = np.asarray(x)
    if points.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be a real number or an array of them; got {x!r}.")
    if np.isnan(points).any():
        raise ValueError(f"{name} contains NaN; check the computation that produced it.")
    return points.astype(float)


def as_probabilities(p: ArrayLike, name: str) -> Array:
    """Return ``p`` as an array of floats in [0, 1]."""
    probabilities = as_points(p, name)
    if ((probabilities < 0) | (probabilities > 1)).any():
        raise ValueError(f"{name} must lie in [0, 1], such as 0.05 for 5%; got {p!r}.")
    return probabilities
