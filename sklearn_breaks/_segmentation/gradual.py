"""Telling a gradual change from a break."""

import numpy as np

from sklearn_breaks._scans.noise.model import Noise
from sklearn_breaks._scans.noise.pilot import break_penalty
from sklearn_breaks._scans.splitter import Partition, Segment
from sklearn_breaks._segmentation.any_scale import AnyScaleScanner
from sklearn_breaks._typing import Array

# A trend has no date to choose, so it costs this share of a break.
_TREND_COST = 0.5
# The widths of ramps, as shares of the rows between a break's neighbours. The last is a line.
_RAMP_SHARES = (0.5, 2.0)
# The most that a trend's step gains on a ramp by luck, as a chi-square. Its date was chosen for it.
_LUCK_OF_THE_DATE = 7.0


def prefers_trend(noise: Noise, time: Array) -> bool:
    """Whether the pilot has a better penalised likelihood with a trend in each regime."""
    if noise.is_absent:
        return False
    # Without a level of its own in each regime, a trend would stand in for one.
    level = noise.regression.with_column(np.ones(len(time)))
    trending = level.with_column(time - time[0])
    if trending is level:
        return False
    steps = noise.pilot if level is noise.regression else noise.pilot_of(level)
    price = _TREND_COST * break_penalty(len(level.errors), len(time))
    return noise.pilot_of(trending).cost + price < steps.cost


def has_doubtful_step(scanner: AnyScaleScanner, partition: Partition) -> bool:
    """Whether a long ramp fits about as well as the step at one of the breaks."""
    pairs = zip(partition.neighbourhoods, partition.edges[1:], strict=False)
    return any(_lead_of_step(scanner, *pair) < _LUCK_OF_THE_DATE for pair in pairs)


def _lead_of_step(scanner: AnyScaleScanner, segment: Segment, date: int) -> float:
    """Return the chi-square by which the step at a date beats the best ramp about it."""
    if scanner.date(segment) is None:
        return np.inf
    start, stop = segment
    widths = [share * (stop - start) for share in _RAMP_SHARES]
    ramp = max(scanner.plain_evidence(segment, date, width) for width in widths)
    return scanner.plain_evidence(segment, date, 1) - ramp
