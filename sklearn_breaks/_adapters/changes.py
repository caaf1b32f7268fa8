"""What changed: the slopes of a model's errors in each regime, and which one a break moved most."""

import numpy as np
import pandas as pd

from sklearn_breaks._adapters.cross_fit import CALIBRATION, LEVEL, ErrorBasis, Errors
from sklearn_breaks._adapters.moments import fitted, slopes
from sklearn_breaks._gmm.estimators.reporting import coefficient_table
from sklearn_breaks._utils.typing import Array

# A feature is named if it adds this share to what the level explains. A change in one of two
# equally common categories adds as much again, and should not be a toss-up.
_BEYOND_THE_LEVEL = 0.5
# What each fitted slope must earn, in variances of the errors.
_SLOPE_PENALTY = 4.0
# Where one feature is the whole prediction, it is the better answer. Seen through its rank, it
# explains a little less than the prediction does: 95% as much, if it is normal.
_CALIBRATIONS_SHARE = 0.9


def slope_table(errors: Errors, basis: ErrorBasis, shown: Array) -> pd.DataFrame:
    """Return the mean error, and its slope along each direction taken alone.

    The calibration is the slope on the prediction, in the prediction's own units.
    """
    residuals, directions, _ = errors
    constant = directions[:, :1]

    def centred(series: Array) -> Array:
        means = (series * constant).sum(-1, keepdims=True) / (constant**2).sum(-1, keepdims=True)
        return series - means * constant

    design = np.concatenate([constant, centred(directions[:, 1:])], axis=1)
    sizes = (design**2).sum(-1)
    sizes[sizes < 1e-9] = np.nan  # a direction that does not vary in this regime
    estimates = (design * residuals[:, None]).sum(-1) / sizes
    left = centred(residuals[:, None] - estimates[..., None] * design)
    spreads = np.sqrt(((design * left) ** 2).sum(-1)) / sizes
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
    residuals, directions, _ = errors
    after = np.arange(residuals.shape[1]) >= split
    pooled = _squares(residuals, directions)
    apart = _squares(residuals, np.concatenate([directions, directions * after], axis=1))
    shares = np.maximum(pooled - apart, 0.0) / np.maximum(pooled, 1e-300)
    return float(np.sqrt(len(after) * shares.sum()))


def _squares(residuals: Array, design: Array) -> Array:
    return ((residuals - fitted(slopes(residuals, design), design)) ** 2).sum(1)


def largest_change(errors: Errors, split: int, names: list[str], changing: Array) -> str:
    """Name what best explains the difference between the rows before `split` and the rest."""
    residuals, directions, _ = errors
    after = np.arange(residuals.shape[1]) >= split

    def squares(moving: Array) -> Array:
        design = np.concatenate([directions, directions[:, moving] * after], axis=1)
        return _squares(residuals, design)

    about = np.array(names)
    level = np.arange(len(names)) == 0
    variances = np.maximum(squares(changing) / len(after), 1e-300)
    with_level = squares(level)
    level_gain = np.sum((squares(np.zeros_like(level)) - with_level) / variances)
    gains = {LEVEL: _BEYOND_THE_LEVEL * level_gain} if changing[0] else {}
    for name in dict.fromkeys(about[changing & ~level]):
        moving = about == name
        gain = np.sum((with_level - squares(level | moving)) / variances)
        if name == CALIBRATION:
            gain *= _CALIBRATIONS_SHARE
        gains[str(name)] = gain - _SLOPE_PENALTY * moving.sum() * len(residuals)
    return max(gains, key=gains.__getitem__)
