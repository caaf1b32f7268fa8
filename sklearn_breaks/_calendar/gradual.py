"""Telling a gradual change from a break."""

from dataclasses import replace

import numpy as np

from sklearn_breaks._search.noise_model import NoiseModel
from sklearn_breaks._search.pilot_penalty import break_penalty
from sklearn_breaks._utils.typing import Array

# A trend has no date to choose, so it costs this share of a break.
_TREND_COST = 0.5


def prefers_trend(noise: NoiseModel, time: Array) -> bool:
    """Whether the pilot has a better penalised likelihood with a trend in each regime."""
    if noise.is_absent:
        return False
    # Without a level of its own in each regime, a trend would stand in for one.
    level = noise.regression.with_column(np.ones(len(time)))
    trending = level.with_column(time - time[0])
    if trending is level:
        return False
    steps = noise.series if level is noise.regression else noise.noise_of(level)
    price = _TREND_COST * break_penalty(len(level.errors), len(time))
    gain = 0.0
    for each in steps:
        with_trend = replace(trending, errors=each.regression.errors)
        gain += max(each.pilot.cost - each.chooser.choose(with_trend).cost, 0.0)
    return gain > price
