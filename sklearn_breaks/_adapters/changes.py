"""What changed: the slopes of a model's errors in each regime, and which one a break moved most."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_breaks._adapters.cross_fit import CALIBRATION, LEVEL, ErrorBasis, Errors
from sklearn_breaks._adapters.moments import fitted, slopes
from sklearn_breaks._gmm.estimators.reporting import coefficient_table
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

# A feature is named if it adds this share to what the level explains. A change in one of two
# equally common categories adds as much again, and should not be a toss-up.
_BEYOND_THE_LEVEL = 0.5
# What each fitted slope must earn, in variances of the errors.
_SLOPE_PENALTY = 4.0
# Where one feature is the whole prediction, it is the better answer. Seen through its rank, it
# explains a little less than the prediction does: 95% as much, if it is normal.
CALIBRATIONS_SHARE = 0.9


def single_slopes(errors: Errors) -> tuple[Array, Array]:
    """Return the mean error and its slope along each direction alone, and their influence values.

    The shapes are (k, q) and (k, q, n). A direction that does not vary has NaN.
    """
    residuals, directions, _ = errors
    constant = directions[:, :1]

    def centred(series: Array) -> Array:
        means = np.vecdot(series, constant) / np.sum(constant[0] ** 2)
        return series - means[..., None] * constant

    design = np.concatenate([constant, centred(directions[:, 1:])], axis=1)
    sizes = np.vecdot(design, design)
    sizes[sizes < 1e-9] = np.nan
    estimates = np.vecdot(design, residuals[:, None]) / sizes
    left = centred(residuals[:, None] - estimates[..., None] * design)
    return estimates, design * left / sizes[..., None]


def slope_table(errors: Errors, basis: ErrorBasis, shown: Array) -> pd.DataFrame:
    """Return the `single_slopes`, with the calibration in the prediction's own units."""
    estimates, influences = single_slopes(errors)
    spreads = np.linalg.norm(influences, axis=-1)
    estimates[:, 1:2] /= basis.scale
    spreads[:, 1:2] /= basis.scale
    labels = np.array(basis.labels)[shown]
    if basis.classes is not None:
        owners = [f"P({label}): " for label in basis.classes[: basis.n_series]]
    else:
        owners = [f"y{k}: " for k in range(basis.n_series)] if basis.n_series > 1 else [""]
    names = np.array([owner + label for owner in owners for label in labels], dtype=object)
    return coefficient_table(names, estimates[:, shown].ravel(), spreads[:, shown].ravel())


def break_size(errors: Errors, split: int) -> float:
    """Return the square root of the chi-square for a change in every slope at this row."""
    pooled = _squares(errors, split, [])
    apart = _squares(errors, split, slice(None))
    shares = (pooled - apart).clip(0.0) / pooled.clip(TINY)
    return float(np.sqrt(len(errors.losses) * shares.sum()))


def _squares(errors: Errors, split: int, moving: Any) -> Array:
    """Return each series' sum of squares, if the `moving` directions' slopes change at a row."""
    residuals, directions, losses = errors
    after = np.arange(len(losses)) >= split
    design = np.concatenate([directions, directions[:, moving] * after], axis=1)
    return ((residuals - fitted(slopes(residuals, design), design)) ** 2).sum(1)


def largest_change(errors: Errors, split: int, names: list[str], changing: Array) -> str:
    """Name what best explains the difference between the rows before `split` and the rest."""
    squares = partial(_squares, errors, split)
    about = np.array(names)
    level = np.arange(len(names)) == 0
    variances = np.maximum(squares(changing) / len(errors.losses), TINY)
    with_level = squares(level)
    level_gain = np.sum((squares([]) - with_level) / variances)
    gains = {LEVEL: _BEYOND_THE_LEVEL * level_gain} if changing[0] else {}
    for name in dict.fromkeys(about[changing & ~level]):
        moving = about == name
        gain = np.sum((with_level - squares(level | moving)) / variances)
        if name == CALIBRATION:
            gain *= CALIBRATIONS_SHARE
        gains[str(name)] = gain - _SLOPE_PENALTY * moving.sum() * len(variances)
    return max(gains, key=gains.__getitem__)
