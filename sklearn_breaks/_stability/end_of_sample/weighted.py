"""A window's sum of moments under a weight of the user's (Andrews, 2002, equation 5.4)."""

import numpy as np
from numpy.typing import ArrayLike

from sklearn_breaks._gmm.moments import MomentModel
from sklearn_breaks._gmm.moments.user_functions import RowFunction
from sklearn_breaks._input import Sample
from sklearn_breaks._stability.end_of_sample.short_windows import moment_sums
from sklearn_breaks._utils.linalg import quadratic_form
from sklearn_breaks._utils.typing import Array


def weighted_statistics(
    model: MomentModel,
    sample: Sample,
    thetas: Array,
    starts: Array,
    size: int,
    weight: ArrayLike | RowFunction,
) -> Array:
    """Return ``A' W A`` for each window, where A sums the moments in the user's own units."""
    width = len(model.loadings)
    sums = moment_sums(model, thetas, starts, size) @ model.loadings.T
    if not callable(weight):
        return quadratic_form(sums, _checked(weight, width, "weight must be"))
    values = np.empty(len(starts))
    for index, params in enumerate(model.to_params(thetas)):
        window = sample.take(starts[index], starts[index] + size)
        given = weight(params, window.X, window.y)
        matrix = _checked(given, width, "The weight function must return")
        values[index] = quadratic_form(sums[index], matrix)
    return values


def _checked(given: object, width: int, subject: str) -> Array:
    demand = (
        f"{subject} a finite, symmetric, positive semi-definite matrix of shape {(width, width)}, "
        "a row and a column for each moment"
    )
    try:
        matrix = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{demand}; got {given!r}.") from None
    if matrix.shape != (width, width):
        raise ValueError(f"{demand}; got shape {matrix.shape}.")
    if not np.isfinite(matrix).all() or not matrix.any():
        raise ValueError(f"{demand}; got one that is zero or not finite.")
    # Scaled to a unit diagonal, so that the moments' units do not matter.
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    sizes[sizes == 0] = 1.0
    scaled = matrix / np.outer(sizes, sizes)
    if np.abs(scaled - scaled.T).max() > 1e-6 or np.linalg.eigvalsh(scaled)[0] < -1e-6:
        raise ValueError(f"{demand}; got one that is asymmetric or has a negative eigenvalue.")
    return matrix
