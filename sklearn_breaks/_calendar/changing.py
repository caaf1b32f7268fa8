"""Which of the trend and the season may break, and whether a shared season did."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_breaks._calendar.seasons import (
    MANY_CYCLES,
    SHORT_SEASON,
    Season,
    harmonics,
    refit_season,
    wave_evidence,
    waves,
)
from sklearn_breaks._gmm.estimators.protocol import ModelKind
from sklearn_breaks._input import Table, resolve
from sklearn_breaks._input.columns import as_list
from sklearn_breaks._noise.regression import ErrorRegression
from sklearn_breaks._search.pilot_penalty import break_penalty
from sklearn_breaks._utils.tolerances import TINY
from sklearn_breaks._utils.typing import Array

_MAX_WAVES = 12  # that each regime has to itself
# A change of pattern matters if its mean square is this share of the noise's.
_MATERIAL = 0.5


class Changing(NamedTuple):
    """The option `changing`, with the trend and the season set apart from the model's own."""

    parameters: Any = None
    trend: bool = True
    season: bool = False

    @classmethod
    def read(cls, changing: Any, kind: ModelKind, table: Table, trend: Any, season: Any) -> Self:
        """Read the option. A column called "trend" or "season" keeps its name."""
        if changing is None:
            return cls()
        keys = as_list(resolve(changing, table.source))
        in_use = {"trend": bool(trend), "season": season is not None}
        named = [key for key in in_use if in_use[key] and key in keys and key not in table.names]
        if not named:
            return cls(changing, trend=False)
        keys = [key for key in keys if key not in named]
        # A line that bends has a new level at time zero, and a new pattern has a new mean.
        has_level = kind.target == "required" and getattr(kind.estimator, "fit_intercept", True)
        if has_level or not keys:
            keys.append("intercept" if "level" in table.names and has_level else "level")
        return cls(keys, "trend" in named, "season" in named)


def changeable_frequencies(season: Season, periods: Sequence[float], time: Array) -> Array:
    """Return the waves that may break: the shortest period's, and those of any with many cycles.

    A regime may be shorter than the other periods, whose waves would then stand in for its level.
    """
    periods = [
        each for each in periods if each == min(periods) or np.ptp(time) > MANY_CYCLES * each
    ]
    if max(periods) <= SHORT_SEASON:
        return np.concatenate(harmonics(periods, time))
    return season.strongest(periods, _MAX_WAVES)


def row_of_new_pattern(frequencies: Array, time: Array, regression: ErrorRegression) -> int | None:
    """Return the row from which the errors' seasonal pattern clearly differs, if there is one."""
    n = len(time)
    shortest = 2 / frequencies.min()  # two cycles, or a side's pattern is its noise
    splits = np.flatnonzero((time >= time[0] + shortest) & (time <= time[-1] + 1 - shortest))
    splits = splits[np.minimum(splits, n - splits) > 3 * len(frequencies)]
    errors = regression.errors
    if not len(splits) or not errors.any():
        return None
    terms = waves(frequencies, time)
    scaled = errors / (errors.std(1, keepdims=True) + TINY)
    squares = sum(((terms * each).cumsum(1)[:, splits - 1] ** 2).sum(0) for each in scaled)
    row = int(splits[np.argmax(squares / (splits * (n - splits)))])

    sides = [slice(row), slice(row, n)]
    fits = [
        refit_season(frequencies, time[rows], regression.take(*rows.indices(n)[:2]), (0, n))
        for rows in sides
    ]
    change = Season(frequencies, fits[1][0].effects - fits[0][0].effects)
    left = np.hstack([each for _, each in fits])
    # The change is as uncertain as each side's own noise makes it.
    noise = np.mean(left**2, axis=1) + TINY
    spread = sum(
        max(((each**2).mean(1) / noise).max(), 1) / (each.shape[1] - 2 * len(frequencies))
        for _, each in fits
    )
    sizes = np.mean(change(time) ** 2, axis=1) / noise
    # Fitting few cycles leaves holes in the spectrum, so the noise counts as white at least.
    evidence = min(wave_evidence(change, left, time).sum() / n, sizes.sum()) / spread
    is_clear = evidence > break_penalty(change.effects.size, n)
    return row if is_clear and sizes.max() > _MATERIAL else None
