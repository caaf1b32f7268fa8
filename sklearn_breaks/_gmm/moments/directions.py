"""Finite differences, and a basis of the parameters in which they are well conditioned."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

# A direction is orthogonalised if earlier ones leave less than this share of its effect.
_COLLINEAR = 0.02
_HUGE = 1e160


def root_mean_square(values: Array) -> Array:
    """Return the root mean square over the n rows of shape (n,) or (..., n, q)."""
    axis = max(values.ndim - 2, 0)
    with np.errstate(all="ignore"):
        found = np.sqrt(np.mean(values**2, axis=axis))
        if np.isinf(found).any():  # a far start can make values whose squares overflow
            rescaled = np.sqrt(np.mean((values / _HUGE) ** 2, axis=axis)) * _HUGE
            return np.where(np.isinf(found), rescaled, found)
    return found


def difference_step(amplification: float) -> float:
    """Return the best step for central differences, given how much rounding is amplified."""
    return float(np.clip(np.cbrt(np.finfo(float).eps * amplification), 6e-6, 0.03))


@dataclass(frozen=True)
class FiniteDifferences:
    """Central differences of a function at `params`, with steps clipped to the bounds `limits`.

    Direction j may move unbounded parameters too, but no bounded one other than j.
    """

    function: Callable[[Array], Array]
    params: Array
    limits: tuple[Array, Array]

    def difference(self, j: int, move: Array) -> tuple[Array, float]:
        """Return the function's change from ``-move`` to ``+move``, and that of parameter j."""
        low = self.limits[0][j]
        high = self.limits[1][j]
        below = self.params - move * min(1.0, (self.params[j] - low) / move[j])
        above = self.params + move * min(1.0, (high - self.params[j]) / move[j])
        below[j] = max(below[j], low)
        above[j] = min(above[j], high)
        return self.function(above) - self.function(below), above[j] - below[j]

    def slope(self, j: int, direction: Array, step: float) -> Array:
        """Return the derivative along `direction`, the j-th of a basis."""
        change, distance = self.difference(j, step * direction)
        return change * (direction[j] / distance)

    def slopes(self, basis: Array, step: float) -> Array:
        """Return the derivatives along the columns of `basis`, stacked on a new first axis."""
        with np.errstate(all="ignore"):
            return np.array([self.slope(j, direction, step) for j, direction in enumerate(basis.T)])

    def natural_scales(self, sizes: Array) -> Array:
        """Return, for each parameter, the move that changes some moment by its own size."""
        scales = np.where(self.params == 0, 1.0, np.abs(self.params))
        for j, axis in enumerate(np.eye(len(scales))):
            step = 1e-3 * scales[j]
            for _ in range(12):
                change, distance = self.difference(j, step * axis)
                share = np.max(root_mean_square(change) / sizes)
                if 1e-5 < share < 1e-1:
                    scales[j] = distance / share
                    break
                step *= np.clip(1e-3 / max(share, TINY), 1e-6, 1e6) if share < np.inf else 1e-3
        return scales

    def decorrelated(
        self, basis: Array, slopes: Array, sizes: Array, order: Array, step: float
    ) -> Array:
        """Return a basis with no nearly collinear columns, such as a constant and Unix time.

        `slopes`, of shape (p, n, q), are those along `basis`. Each column is only mixed with
        those earlier in `order`, so parameters that may break keep a subspace of their own.
        """
        lengths = root_mean_square(slopes / sizes).max(1)
        mixed = (np.count_nonzero(basis, axis=0) > 1) & (lengths > 0)
        lengths = np.where(mixed, lengths, 1.0)
        basis = basis / lengths
        effects = (slopes / sizes).reshape(len(basis), -1) / lengths[:, None]
        unbounded = np.isinf(self.limits[0]) & np.isinf(self.limits[1])
        earlier: list[int] = []
        for j in order:
            whole = np.linalg.norm(effects[j])
            if not 0 < whole < np.inf:
                continue
            overlap = np.linalg.lstsq(effects[earlier].T, effects[j])[0]
            own = effects[j] - overlap @ effects[earlier]
            share = np.linalg.norm(own) / whole
            if share < 10 * step**2:  # the error of the differences: the parameter is redundant
                continue
            if share < _COLLINEAR:
                direction = (basis[:, j] - basis[:, earlier] @ overlap) / share
                effect = (self.slope(j, direction, 1e-3) / sizes).ravel()
                if not np.linalg.norm(effect - own / share) < whole / 2:
                    continue
                basis[:, j] = direction
                effects[j] = effect
            if unbounded[j]:
                earlier.append(j)
        return basis
