"""Intervals for break dates from the likelihood of every other date (Siegmund, 1988).

Bai's intervals assume long regimes, stationary regressors and short memory. These assume none of
that, so they also serve a short regime, a bend in a trend, and a jump in persistent noise.
"""

from typing import NamedTuple

import numpy as np

from sklearn_breaks._scans.bound_model import BoundModel
from sklearn_breaks._scans.short_panel import ShortPanelScan
from sklearn_breaks._scans.splitter import Partition, Segment
from sklearn_breaks._segmentation.any_scale import AnyScaleScanner
from sklearn_breaks._segmentation.intervals import Reach, Stretch, Widest, date_errors
from sklearn_breaks._typing import Array

_DEEPEST_FALL = 40.0  # enough for any level up to 1 - 4e-9
_MOST_STEPS = 200  # kept on each side


class DateProfile(NamedTuple):
    """For each side, how far the date can move before the fit falls by more than some amount."""

    falls: tuple[Array, Array]  # increasing, on the scale of a chi-square
    distances: tuple[Array, Array]

    def reach(self, level: float) -> Array:
        """Return how many rows the interval extends before and after the estimate."""
        critical = -2 * np.log1p(-np.sqrt(level))
        pairs = zip(self.falls, self.distances, strict=True)
        return np.array([rows[falls <= critical].max(initial=0) for falls, rows in pairs])


def date_reaches(
    bound: BoundModel,
    partition: Partition,
    scanner: AnyScaleScanner,
    held: list[int],
    profiled: bool,
) -> list[Reach]:
    """Return each break's interval: Bai's, widened to its profile's if `profiled`.

    A break that a limit may have kept from one of the `held` places reaches that place too.
    """
    dates = partition.edges[1:-1]
    if not dates:
        return []
    # Dates by generalised least squares are closer than Bai's limit for least squares allows.
    is_whitened = profiled and scanner.dates_by_whitening and scanner.noise.fitted.is_dependent
    bai = [] if is_whitened else date_errors(bound, partition.edges)
    stretches: list[list[Reach]] = [[] for _ in dates]
    for place in held:
        nearest = int(np.abs(np.subtract(dates, place)).argmin())
        stretches[nearest].append(Stretch(place - dates[nearest]))
    reaches: list[Reach] = []
    for index, segment in enumerate(partition.neighbourhoods):
        parts: list[Reach] = [*bai[index : index + 1], *stretches[index]]
        if (profiled or stretches[index]) and bound.model.is_affine:
            parts += filter(None, [date_profile(scanner, segment, dates[index])])
        reaches.append(Widest(tuple(parts)) if parts else Stretch(0))
    return reaches


def date_profile(scanner: AnyScaleScanner, segment: Segment, date: int) -> DateProfile | None:
    """Return the profile of a break between its neighbours, if they can be scanned."""
    if scanner.date(segment) is None:
        return None
    splits, path = scanner.path(segment)
    # The path has the shape of the likelihood, and the contrast test has its robust scale.
    height = scanner.clearest_changes(segment)[0][0].wald
    falls = height * (1 - path / max(path.max(), 1e-300))
    return _profile(falls, splits - date)


def short_panel_reaches(bound: BoundModel, partition: Partition) -> list[Reach]:
    """Return each break's profile over every period between its neighbours, whatever the limits."""
    panel = bound.model.short_panel
    assert panel is not None
    reaches: list[Reach] = []
    for (start, stop), date in zip(partition.neighbourhoods, partition.edges[1:], strict=False):
        splits = np.arange(1, stop - start)
        path = ShortPanelScan(panel.take(slice(start, stop)), splits).likelihood()
        reaches.append(_profile(path.max() - path, start + splits - date))
    return reaches


def _profile(falls: Array, offsets: Array) -> DateProfile:
    before = _envelope(falls[offsets < 0], -offsets[offsets < 0])
    after = _envelope(falls[offsets > 0][::-1], offsets[offsets > 0][::-1])
    return DateProfile((before[0], after[0]), (before[1], after[1]))


def _envelope(falls: Array, distances: Array) -> tuple[Array, Array]:
    """Keep the dates, listed farthest first, that fit better than all those farther away."""
    least = np.minimum.accumulate(np.round(falls * (_MOST_STEPS / _DEEPEST_FALL)))
    records = (np.diff(least, prepend=np.inf) < 0) & (least <= _MOST_STEPS)
    return least[records][::-1] * (_DEEPEST_FALL / _MOST_STEPS), distances[records][::-1]
