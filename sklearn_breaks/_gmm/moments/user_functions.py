"""The functions that users write, and the shapes that they must return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_breaks._utils.typing import Array

RowFunction = Callable[[Array, Array, Array | None], Any]


@dataclass(frozen=True)
class ResidualMoments:
    """A moment function declared as instruments times one residual.

    Pass it as `moments` to `GMM` or `GEL`. Declaring the form makes available the 2SLS
    weight, ``cov="homoskedastic"``, and the end-of-sample statistics that use residuals.

    Parameters
    ----------
    residual : callable
        ``residual(theta, X, y)`` returns shape (n_samples,).
    instruments : callable
        ``instruments(theta, X, y)`` returns shape (n_samples, n_moments).

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_breaks import GMM, ResidualMoments
    >>> poisson = ResidualMoments(
    ...     residual=lambda theta, X, y: y - np.exp(X @ theta),
    ...     instruments=lambda theta, X, y: X,
    ... )
    >>> GMM(poisson, [0.0]).fit(np.ones((4, 1)), [1, 2, 2, 3]).params_.round(4)
    array([0.6931])
    """

    residual: RowFunction
    instruments: RowFunction

    def __call__(self, theta: Array, X: Array, y: Array | None) -> Array:
        instruments = checked("instruments", self.instruments(theta, X, y), (len(X), None))
        return instruments * checked("residual", self.residual(theta, X, y), (len(X),))[:, None]


def checked(name: str, result: Any, shape: tuple[int | None, ...]) -> Array:
    """Return the result of a user's function as floats, after checking its shape.

    None in `shape` stands for any length.
    """
    result = np.asarray(result)
    if result.dtype.kind == "c":
        raise ValueError(
            f"The {name} function returned complex numbers. Return the real and imaginary parts "
            "as separate moments."
        )
    result = result.astype(float, copy=False)
    if result.ndim != len(shape) or any(
        wanted not in (None, found) for wanted, found in zip(shape, result.shape, strict=True)
    ):
        wanted = str(shape).replace("None", "n_moments")
        raise ValueError(
            f"The {name} function returned shape {result.shape}, but must return shape "
            f"{wanted}: one row for each of the {shape[0]} rows of X it is given. It is also "
            "called on parts of the sample, so it should read data from its arguments only."
        )
    return result
