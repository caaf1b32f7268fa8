"""Telling a gradual change from a break."""

from dataclasses import replace

import numpy as np

from sklearn_breaks._search.noise_model import NoiseModel
from sklearn_breaks._search.options import SearchOptions
from sklearn_breaks._search.pilot_penalty import break_penalty
from sklearn_breaks._search.problem import BreakProblem
from sklearn_breaks._search.searches.multiscale import unlimited_search
from sklearn_breaks._search.skewed import is_skewed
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


def steps_taken_for_trend(trending: BreakProblem, level: BreakProblem) -> list[int]:
    """Return the breaks of a skewed series that its trend absorbs, though they fit better.

    The two problems are the same but for the trend.
    """
    if not trending.has_noise_model or not is_skewed(trending.noise.regression.errors).any():
        return []
    steps = level.noise.dates_in_skewed
    if steps and unlimited_search(trending, SearchOptions.alpha).significant.n_breaks:
        return []
    return steps
