"""The chance that a stationary squared Ornstein-Uhlenbeck radius reaches a level.

The process has the generator ``2 q f'' + (df - q) f'``. The chance of starting below ``x``
and reaching it within a time ``T`` is a series over the eigenvalues of that generator on
``(0, x)``. The eigenvalues are the poles of the series' Laplace transform in ``T``,

    2 pdf(x) y(p) / p**2,    y(p) = z M'(p, df/2, z) / M(p, df/2, z),    z = x/2,

with ``M`` Kummer's function. A contour integral around the poles sums the series without
finding them, and keeps its relative accuracy in the tail because the density is a factor.
"""

import math
from typing import Any

import numpy as np

from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array
from sklearn_breaks.distributions._chi2 import chi2_logpdf, chi2_logsf


def _talbot_rule(n_nodes: int) -> tuple[Array, Array]:
    """Return the upper half of a Talbot contour, with weights that include ``1/p**2``."""
    angle = (np.arange(n_nodes) + 0.5) * np.pi / n_nodes
    cot = 1 / np.tan(0.6407 * angle)
    nodes = 2 * n_nodes * (0.5017 * angle * cot - 0.6122 + 0.2645j * angle)
    slope = 0.5017 * (cot - 0.6407 * angle * (1 + cot**2)) + 0.2645j
    return nodes, -2j * np.exp(nodes) * slope / nodes**2


_NODES, _WEIGHTS = _talbot_rule(8)
_RULE = list(zip(_NODES.tolist(), _WEIGHTS.tolist(), strict=True))
# A chance of staying below that is smaller than this is lost in the rule's error.
_RESOLUTION = 1e-6


def log_passage_probability(df: int, duration: float, x: Array) -> Array:
    """Return the log probability that the maximum over ``duration`` exceeds each ``x``."""
    shape = df / 2
    # Beyond the cap the factor computed here is below the rounding of the log density.
    half = np.minimum(x / 2, 1e100)
    shapes = [shape + k for k in range(18 + int(6 * math.sqrt(shape)), -1, -1)]
    if x.size == 1:
        # Python's complex numbers are several times quicker than tiny arrays.
        z = half.item()
        total = sum(weight * _kummer_slope(node / duration, shapes, z) for node, weight in _RULE)
    else:
        total = _kummer_slope(_NODES / duration, shapes, half[:, None]) @ _WEIGHTS
    crossing = chi2_logpdf(df, x) + np.log(np.maximum(2 * duration * total.real, TINY))
    result = np.logaddexp(chi2_logsf(df, x), crossing)
    return np.where(result < -_RESOLUTION, result, 0.0)


def _kummer_slope(p: Any, shapes: list[float], z: Any) -> Any:
    """Return ``z M'/M`` at the last of ``shapes`` by the recurrence that lowers the shape."""
    gap = z - (shapes[0] + 0.5)
    slope = (gap + (gap * gap + 4 * z * p) ** 0.5) / 2  # the recurrence's fixed point
    for shape in shapes:
        slope = z * (p + slope) / (shape + slope)
    return slope
